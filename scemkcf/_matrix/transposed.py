"""Reads rows from a sparse matrix that lies on disk by columns, without holding it whole."""

import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np
from scipy import sparse

from .blocks import numeric
from .scratch import writing_scratch

# Columns are read in at most this many blocks, each of at least so many values. Rows are copied in bands.
_MOST_BLOCKS, _LEAST_VALUES, _BAND_ROWS = 64, 2**19, 8_192


def is_stored_by_column(data: Any) -> bool:
    """Detect a CSC matrix in a file, or a Dask array of CSC chunks that each span all rows."""
    if hasattr(data, "__dask_graph__"):
        return getattr(data._meta, "format", "") == "csc" and data.numblocks[0] == 1
    return getattr(data, "format", "") == "csc"


class Transposed:
    """Scattered rows cost one pass. The first slice of rows costs another, which copies all to a temporary file."""

    def __init__(self, data: Any, name: str) -> None:
        self._data, self._name = data, name
        self._file: IO[bytes] | None = None
        self._places: list[list[int]] = [[] for _ in range(0, data.shape[0], _BAND_ROWS)]
        self._widths: list[int] = []
        self._held: dict[int, sparse.csr_matrix] = {}

    def _column_blocks(self) -> Iterator[sparse.csr_matrix]:
        data = self._data
        if hasattr(data, "__dask_graph__"):
            yield from (numeric(data.blocks[0, i], self._name) for i in range(data.numblocks[1]))
            return
        ends = np.asarray(data.group["indptr"], np.int64)
        step = max(_LEAST_VALUES, int(ends[-1]) // _MOST_BLOCKS)
        cuts = np.unique([0, *np.searchsorted(ends, np.arange(step, ends[-1], step)), data.shape[1]]).tolist()
        yield from (numeric(data[:, start:stop], self._name) for start, stop in pairwise(cuts))

    def _copy(self) -> IO[bytes]:
        what = f"A copy of {self._name} by rows"
        with writing_scratch(what):
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  it lives as long as this object
        weakref.finalize(self, file.close)
        for block in self._column_blocks():
            self._widths.append(block.shape[1])
            for band, places in enumerate(self._places):
                piece = block[band * _BAND_ROWS : (band + 1) * _BAND_ROWS]
                places.append(file.tell())
                with writing_scratch(what):
                    for array in (piece.data, piece.indices, piece.indptr):
                        np.save(file, array)
        return file

    def _band(self, band: int) -> sparse.csr_matrix:
        if band not in self._held:
            self._file = file = self._file or self._copy()
            pieces = []
            for place, width in zip(self._places[band], self._widths, strict=True):
                file.seek(place)
                values, columns, ends = (np.load(file) for _ in range(3))
                pieces.append(sparse.csr_matrix((values, columns, ends), (len(ends) - 1, width)))
            # Threads ask for neighbouring rows slightly out of order, so the band before is kept too.
            self._held = {band - 1: self._held[band - 1]} if band - 1 in self._held else {}
            self._held[band] = sparse.hstack(pieces, "csr")
        return self._held[band]

    def take(self, rows: np.ndarray | slice) -> sparse.csr_matrix:
        """Read a slice of rows, or rows given in rising order."""
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self._data.shape[0]))
        elif self._file is None:
            return sparse.hstack([block[rows] for block in self._column_blocks()], "csr")
        bands, within = np.divmod(rows, _BAND_ROWS)
        return sparse.vstack([self._band(band)[within[bands == band]] for band in np.unique(bands).tolist()], "csr")
