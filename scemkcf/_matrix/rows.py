"""Reads the rows of a matrix that may lie in memory, in a file or in Dask, in as few passes as can be."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.compute.arrays import row_blocks, row_view
from .._core.compute.columns import take_columns
from .._core.compute.workers import SERIAL, Result, Workers
from .blocks import Block, as_floats, numeric
from .on_dask import map_row_chunks, rows_by_chunk
from .transposed import Transposed, is_stored_by_column

SUBSAMPLE_ROWS = 512
# Beyond this many rows, the probe is taken in runs, so that it touches few of a file's chunks.
_MANY_ROWS, _PROBE_RUN = 100_000, 4
# A sparse matrix in a file is read this many rows at a time, or several chunks if they hold more, within a limit.
_READ_ROWS, _READ_CHUNKS, _MOST_READ_VALUES = 4_096, 8, 2**24
_SAMPLING = "sampling cells"
_READING_FILE = threading.Lock()

OnBlock = Callable[[slice, Block], Result]
"""Work on a block, which is told its rows among all."""


def stacked(blocks: list[Block]) -> Block:
    """Join blocks of rows."""
    if len(blocks) == 1:
        return blocks[0]
    return sparse.vstack(blocks, "csr") if sparse.issparse(blocks[0]) else np.concatenate(blocks)


def tidy(block: Block) -> sparse.csr_matrix:
    """Give a block as CSR that stores each nonzero value once, in order, and nothing else."""
    if isinstance(block, np.ndarray):
        return sparse.csr_matrix(block)
    if not block.has_canonical_format or (block.data == 0).any():
        block = block.copy()
        block.sum_duplicates()
        block.eliminate_zeros()
    return block


def _cut(n_rows: int, width: int) -> list[slice]:
    return row_blocks(n_rows, max(64, min(1024, 2**23 // width)))


def _has_rising_columns(block: sparse.csr_matrix) -> bool:
    """Tell whether each row's columns are sorted and distinct. scipy's own test takes several times as long."""
    steps_back, starts = block.indices[1:] <= block.indices[:-1], block.indptr[1:-1]
    steps_back[starts[(starts > 0) & (starts < len(block.indices))] - 1] = False
    return not steps_back.any()


def _slice(block: Block, rows: slice) -> Block:
    """Give consecutive rows. Untidy ones are copied, since scipy may sort them in place."""
    if rows.indices(block.shape[0])[:2] == (0, block.shape[0]):
        return block
    if getattr(block, "format", "") == "csr" and _has_rising_columns(view := row_view(block, rows)):
        view.has_canonical_format = True
        return view
    return block[rows]


def _subsample_rows(n_rows: int) -> np.ndarray:
    run = _PROBE_RUN if n_rows > _MANY_ROWS else 1
    starts = np.linspace(0, n_rows - run, min(SUBSAMPLE_ROWS // run, n_rows)).astype(np.intp)
    return np.unique(starts[:, None] + np.arange(run))


def _rows_in_a_read(stored: Any) -> int:
    """Choose enough rows of a sparse matrix in a file that few chunks, which are read whole, lie on a border."""
    values = stored.group["data"]
    chunk = values.chunks[0] if values.chunks and stored.format == "csr" else 0
    wanted = min(_READ_CHUNKS * chunk, _MOST_READ_VALUES)
    return max(_READ_ROWS, wanted * stored.shape[0] // max(values.shape[0], 1))


def _on_dask_chunk(function: OnBlock[Result], name: str, start: int, chunk: Any) -> list[Result]:
    return _on_chunk(function, start, numeric(chunk, name))


def _on_chunk(function: OnBlock[Result], start: int, chunk: Block) -> list[Result]:
    blocks = _cut(*chunk.shape)
    return [function(slice(start + rows.start, start + rows.stop), _slice(chunk, rows)) for rows in blocks]


def _pick(reduce: Callable[[Block], Block], name: str, rows: np.ndarray, start: int, chunk: Any) -> Block:
    return reduce(numeric(chunk, name)[rows - start])


class _Source:
    """A whole matrix, with what has been read of it. One in memory has been checked for damage already."""

    def __init__(self, data: Any, name: str) -> None:
        self.data, self.name = data, name
        self.in_memory = isinstance(data, np.ndarray) or sparse.issparse(data)
        self._by_column = Transposed(data, name) if not self.in_memory and is_stored_by_column(data) else None
        self.on_dask = hasattr(data, "__dask_graph__") and self._by_column is None
        self.subsample_rows = _subsample_rows(data.shape[0])

    @cached_property
    def subsample(self) -> sparse.csr_matrix:
        return self.take(self.subsample_rows, tidy)

    @cached_property
    def _by_row(self) -> Any:
        return as_floats(self.data, self.name) if getattr(self.data, "format", "csr") != "csr" else self.data

    def _read(self, rows: np.ndarray | slice) -> Block:
        if self.in_memory:
            if isinstance(rows, slice):
                return as_floats(_slice(self._by_row, rows), self.name)
            if sparse.issparse(self.data) and len(rows) == self.data.shape[0]:
                return as_floats(self.data, self.name)  # rising rows that are all of them need no copy
            is_quick = getattr(self.data, "format", "csr") in ("csr", "csc")
            return as_floats((self.data if is_quick else self._by_row)[rows], self.name)
        with _READING_FILE:
            return self._by_column.take(rows) if self._by_column else numeric(self.data[rows], self.name)

    def take(self, rows: np.ndarray | slice, reduce: Callable[[Block], Block], workers: Workers = SERIAL) -> Any:
        if self.on_dask:
            parts = rows_by_chunk(self.data, np.arange(self.data.shape[0])[rows])
            picks = [partial(_pick, reduce, self.name, part) if len(part) else None for part in parts]
            return stacked(map_row_chunks(self.data, picks, workers, _SAMPLING))
        if isinstance(rows, slice) or sparse.issparse(self.data) or self._by_column:
            return reduce(self._read(rows))
        cuts = _cut(len(rows), self.data.shape[1])
        return stacked(workers.map(lambda part: reduce(self._read(rows[part])), cuts, _SAMPLING))

    def map(self, function: OnBlock[Result], workers: Workers, stage: str, keep: Callable[[Result], Any]) -> list[Any]:
        if self.on_dask:
            work = [partial(_on_dask_chunk, function, self.name)] * self.data.numblocks[0]
            chunks = map_row_chunks(self.data, work, workers, stage, lambda results: list(map(keep, results)))
            return [result for chunk in chunks for result in chunk]
        if self.in_memory:
            self._by_row  # noqa: B018  converted once, before the threads start

        def work_on(rows: slice) -> list[Any]:
            return list(map(keep, _on_chunk(function, rows.start, self._read(rows))))

        return [result for part in workers.map(work_on, self.row_slices(), stage) for result in part]

    def row_slices(self) -> list[slice]:
        """Cut the rows into the pieces that are cheapest to read."""
        if self.on_dask:
            return [
                slice(*ends) for ends in pairwise(np.cumsum([0, *self.data.chunks[0]]).tolist()) if ends[0] < ends[1]
            ]
        if not self.in_memory and hasattr(self.data, "format"):
            return row_blocks(self.data.shape[0], _rows_in_a_read(self.data))
        return _cut(*self.data.shape)


def _tidy_columns(columns: np.ndarray | None, block: Block) -> sparse.csr_matrix:
    return tidy(take_columns(block, columns))


def _on_columns(function: OnBlock[Result], columns: np.ndarray | None, rows: slice, block: Block) -> Result:
    return function(rows, take_columns(block, columns))


@dataclass(frozen=True)
class Matrix:
    """Some columns of a matrix, or all."""

    source: _Source
    columns: np.ndarray | None = None

    @classmethod
    def of(cls, data: Any, name: str) -> "Matrix":
        """Wrap a matrix, and name it for messages."""
        return cls(_Source(data, name))

    def of_columns(self, columns: np.ndarray) -> "Matrix":
        """Keep some of these columns, in the order given."""
        if np.array_equal(columns, np.arange(self.shape[1])):
            return self
        return replace(self, columns=self.positions[columns])

    @property
    def positions(self) -> np.ndarray:
        """Where these columns are in the whole matrix."""
        return np.arange(self.shape[1]) if self.columns is None else self.columns

    @property
    def name(self) -> str:
        """The matrix as the user knows it."""
        return self.source.name

    @property
    def shape(self) -> tuple[int, int]:
        """Cells by the chosen columns."""
        n_rows, width = self.source.data.shape
        return n_rows, width if self.columns is None else len(self.columns)

    @property
    def subsample_rows(self) -> np.ndarray:
        """A few rows from all over the matrix."""
        return self.source.subsample_rows

    @cached_property
    def subsample(self) -> sparse.csr_matrix:
        """The values in those rows, by which the matrix is judged. They are read once."""
        return tidy(self.columns_of(self.source.subsample))

    def columns_of(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Cut these columns out of whole rows."""
        return take_columns(block, self.columns)

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Read all rows in turn, in this process and in one pass."""
        for rows in self.source.row_slices():
            block = self.take(rows)
            for part in _cut(*block.shape):
                yield (slice(rows.start + part.start, rows.start + part.stop), _slice(block, part))

    def take(self, rows: np.ndarray | slice) -> Block:
        """Read a slice of rows, or rows given in rising order, in at most one pass."""
        return self.source.take(rows, partial(take_columns, columns=self.columns))

    def take_sparse(self, rows: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Read rows as `tidy` CSR, without holding them dense."""
        return self.source.take(rows, partial(_tidy_columns, self.columns), workers)

    def map(
        self,
        function: OnBlock[Result],
        workers: Workers,
        stage: str = "",
        keep: Callable[[Result], Any] = lambda result: result,
    ) -> list[Any]:
        """Apply a function to every block of rows, in one pass, and `keep` what is wanted of each result.

        For a Dask array the function runs on the active scheduler, and `keep` in this process.
        """
        return self.source.map(partial(_on_columns, function, self.columns), workers, stage, keep)

    def whole(self, workers: Workers) -> Any:
        """Give the matrix as it is stored, or its chosen columns in memory."""
        return self.source.data if self.columns is None else stacked(self.map(_itself, workers))


def _itself(rows: slice, block: Block) -> Block:
    return block
