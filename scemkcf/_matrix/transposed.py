"""Reads rows of a CSC matrix that lies on disk, without holding the matrix whole."""

import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np
from scipy import sparse

from .blocks import numeric
from .damage import reading_stored
from .scratch import writing_scratch

# Columns are read in at most this many blocks, each of at least so many stored values.
_MAX_BLOCKS = 64
_MIN_VALUES = 2**19
# The temporary copy is read back in bands of this many consecutive rows.
_BAND_ROWS = 8_192


def is_stored_by_column(data: Any) -> bool:
    """Detect a CSC matrix in a file, or a Dask array of CSC chunks that each span all rows."""
    if hasattr(data, "__dask_graph__"):
        return getattr(data._meta, "format", "") == "csc" and data.numblocks[0] == 1
    return getattr(data, "format", "") == "csc"


class Transposed:
    """Gives rows, as CSR, of a matrix that is stored by columns.

    Any choice of rows costs a pass over the whole matrix. A request for a slice means that all rows will be read in
    turn, so the first one copies the matrix to a temporary file, in tiles of one band of rows by one block of columns.
    All later requests read that copy.
    """

    def __init__(self, data: Any, name: str) -> None:
        self._data = data
        self._name = name
        self._file: IO[bytes] | None = None
        # For each band of rows, where the tile of each block of columns starts in the file.
        self._tile_offsets: list[list[int]] = [[] for _ in range(0, data.shape[0], _BAND_ROWS)]
        self._block_widths: list[int] = []
        self._cached_bands: dict[int, sparse.csr_matrix] = {}

    def take(self, rows: np.ndarray | slice) -> sparse.csr_matrix:
        """Read a slice of rows, or rows given in rising order."""
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self._data.shape[0]))
        elif self._file is None:
            return sparse.hstack([block[rows] for block in self._column_blocks()], "csr")
        bands, rows_in_band = np.divmod(rows, _BAND_ROWS)
        pieces = [self._band(band)[rows_in_band[bands == band]] for band in np.unique(bands).tolist()]
        return sparse.vstack(pieces, "csr")

    def _column_blocks(self) -> Iterator[sparse.csr_matrix]:
        """Read the matrix from left to right, in blocks of all rows by some columns."""
        data = self._data
        if hasattr(data, "__dask_graph__"):
            for block in range(data.numblocks[1]):
                yield numeric(data.blocks[0, block], self._name)
            return
        indptr = np.asarray(data.group["indptr"], np.int64)
        n_values = int(indptr[-1])
        block_values = max(_MIN_VALUES, n_values // _MAX_BLOCKS)
        inner_borders = np.searchsorted(indptr, np.arange(block_values, n_values, block_values))
        borders = np.unique([0, *inner_borders, data.shape[1]]).tolist()
        for start, stop in pairwise(borders):
            yield numeric(self._read_columns(start, stop), self._name)

    def _read_columns(self, start: int, stop: int) -> Any:
        with reading_stored(self._name):
            return self._data[:, start:stop]

    def _copy_to_file(self) -> IO[bytes]:
        description = f"A copy of {self._name} by rows"
        with writing_scratch(description):
            file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  it lives as long as this object
        weakref.finalize(self, file.close)
        for block in self._column_blocks():
            self._block_widths.append(block.shape[1])
            for band, offsets in enumerate(self._tile_offsets):
                tile = block[band * _BAND_ROWS : (band + 1) * _BAND_ROWS]
                offsets.append(file.tell())
                with writing_scratch(description):
                    for array in (tile.data, tile.indices, tile.indptr):
                        np.save(file, array)
        return file

    def _band(self, band: int) -> sparse.csr_matrix:
        """Give all columns of one band of rows, from the temporary copy."""
        if band in self._cached_bands:
            return self._cached_bands[band]
        if self._file is None:
            self._file = self._copy_to_file()
        tiles = []
        for offset, width in zip(self._tile_offsets[band], self._block_widths, strict=True):
            self._file.seek(offset)
            values, indices, indptr = (np.load(self._file) for _ in range(3))
            tiles.append(sparse.csr_matrix((values, indices, indptr), (len(indptr) - 1, width)))
        # Threads ask for neighbouring rows slightly out of order, so the band before is kept too.
        self._cached_bands = {number: rows for number, rows in self._cached_bands.items() if number == band - 1}
        self._cached_bands[band] = sparse.hstack(tiles, "csr")
        return self._cached_bands[band]
