"""Reads the rows (cells) of a matrix that may lie in memory, in a file or in Dask, in as few passes as can be."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.compute.arrays import row_blocks, row_view
from .._core.compute.columns import take_columns
from .._core.compute.workers import SERIAL, Result, Workers
from .blocks import Block, as_floats, numeric
from .damage import reading_stored
from .on_dask import map_row_chunks, rows_by_chunk
from .transposed import Transposed, is_stored_by_column

SUBSAMPLE_ROWS = 512
# Beyond this many rows, the subsample is taken in runs of consecutive rows, so that it touches few of a file's chunks.
_MANY_ROWS = 100_000
_SUBSAMPLE_RUN = 4
# A sparse matrix in a file is read this many rows at a time, or several chunks if they hold more, within a limit.
_READ_ROWS = 4_096
_READ_CHUNKS = 8
_MAX_READ_VALUES = 2**24
_SUBSAMPLING_STAGE = "sampling cells"
_FILE_LOCK = threading.Lock()

OnBlock = Callable[[slice, Block], Result]
"""A function of a block of rows. It gets the block's place in the whole matrix, and the block's values."""


def stacked(blocks: list[Block]) -> Block:
    """Join blocks of rows into one. A single block is not copied."""
    if len(blocks) == 1:
        return blocks[0]
    return sparse.vstack(blocks, "csr") if sparse.issparse(blocks[0]) else np.concatenate(blocks)


def tidy(block: Block) -> sparse.csr_matrix:
    """Give a block as canonical CSR: with sorted indices, no duplicates and no stored zeros. `block` is not changed."""
    if isinstance(block, np.ndarray):
        return sparse.csr_matrix(block)
    if not block.has_canonical_format or (block.data == 0).any():
        block = block.copy()
        block.sum_duplicates()
        block.eliminate_zeros()
    return block


def _block_slices(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks that are small even when dense."""
    return row_blocks(n_rows, max(64, min(1024, 2**23 // n_columns)))


def _is_canonical(block: sparse.csr_matrix) -> bool:
    """Tell whether each row's column indices are sorted and distinct. scipy's own test takes several times as long."""
    steps_back = block.indices[1:] <= block.indices[:-1]
    row_starts = block.indptr[1:-1]
    steps_back[row_starts[(row_starts > 0) & (row_starts < len(block.indices))] - 1] = False
    return not steps_back.any()


def _slice_rows(block: Block, rows: slice) -> Block:
    """Give consecutive rows, as a view where that is safe. scipy may sort a CSR that is not canonical in place."""
    if rows.indices(block.shape[0])[:2] == (0, block.shape[0]):
        return block
    if getattr(block, "format", "") == "csr":
        view = row_view(block, rows)
        if _is_canonical(view):
            view.has_canonical_format = True
            return view
    return block[rows]


def _subsample_rows(n_rows: int) -> np.ndarray:
    """Choose up to `SUBSAMPLE_ROWS` evenly spread rows, in rising order."""
    run_length = _SUBSAMPLE_RUN if n_rows > _MANY_ROWS else 1
    n_runs = min(SUBSAMPLE_ROWS // run_length, n_rows)
    starts = np.linspace(0, n_rows - run_length, n_runs).astype(np.intp)
    return np.unique(starts[:, None] + np.arange(run_length))


def _rows_in_a_read(stored: Any) -> int:
    """Choose how many rows of a sparse matrix in a file to read at once.

    A chunk is read whole, so one on the border between two reads is read twice. Long reads make those few.
    """
    values = stored.group["data"]
    chunk_values = values.chunks[0] if values.chunks and stored.format == "csr" else 0
    wanted_values = min(_READ_CHUNKS * chunk_values, _MAX_READ_VALUES)
    return max(_READ_ROWS, wanted_values * stored.shape[0] // max(values.shape[0], 1))


def _blocks_of_chunk(start: int, chunk: Block) -> Iterator[tuple[slice, Block]]:
    """Cut the rows that begin at row `start` into blocks, each with its place in the whole matrix."""
    for rows in _block_slices(*chunk.shape):
        yield slice(start + rows.start, start + rows.stop), _slice_rows(chunk, rows)


def _map_chunk(function: OnBlock[Result], start: int, chunk: Block) -> list[Result]:
    return [function(rows, block) for rows, block in _blocks_of_chunk(start, chunk)]


def _map_dask_chunk(function: OnBlock[Result], name: str, start: int, chunk: Any) -> list[Result]:
    return _map_chunk(function, start, numeric(chunk, name))


def _take_from_dask_chunk(
    convert: Callable[[Block], Block], name: str, rows: np.ndarray, start: int, chunk: Any
) -> Block:
    return convert(numeric(chunk, name)[rows - start])


class _Source:
    """A whole matrix, with what has been read of it. One in memory has been checked for damage already."""

    def __init__(self, data: Any, name: str) -> None:
        self.data = data
        self.name = name
        self.in_memory = isinstance(data, np.ndarray) or sparse.issparse(data)
        self._transposed = Transposed(data, name) if not self.in_memory and is_stored_by_column(data) else None
        self.on_dask = hasattr(data, "__dask_graph__") and self._transposed is None
        self.subsample_rows = _subsample_rows(data.shape[0])

    @cached_property
    def subsample(self) -> sparse.csr_matrix:
        """All columns of the `subsample_rows`."""
        return self.take(self.subsample_rows, tidy)

    @cached_property
    def _row_major(self) -> Any:
        """The matrix in memory, converted to CSR if it is sparse in another format."""
        return as_floats(self.data, self.name) if getattr(self.data, "format", "csr") != "csr" else self.data

    def _read(self, rows: np.ndarray | slice) -> Block:
        if self.in_memory:
            return as_floats(self._rows_in_memory(rows), self.name)
        with _FILE_LOCK:
            if self._transposed:
                return self._transposed.take(rows)
            with reading_stored(self.name):
                values = self.data[rows]
            return numeric(values, self.name)

    def _rows_in_memory(self, rows: np.ndarray | slice) -> Any:
        if isinstance(rows, slice):
            return _slice_rows(self._row_major, rows)
        if sparse.issparse(self.data) and len(rows) == self.data.shape[0]:
            return self.data  # rising rows that are all of them need no copy
        if getattr(self.data, "format", "csr") in ("csr", "csc"):
            return self.data[rows]
        return self._row_major[rows]

    def take(self, rows: np.ndarray | slice, convert: Callable[[Block], Block], workers: Workers = SERIAL) -> Any:
        """Read rows in rising order. `convert` shrinks each block as it is read, so they are never all held in full."""
        if self.on_dask:
            chunk_rows = rows_by_chunk(self.data, np.arange(self.data.shape[0])[rows])
            take_from_chunk = partial(_take_from_dask_chunk, convert, self.name)
            readers = [partial(take_from_chunk, wanted) if len(wanted) else None for wanted in chunk_rows]
            return stacked(map_row_chunks(self.data, readers, workers, _SUBSAMPLING_STAGE))
        if isinstance(rows, slice) or sparse.issparse(self.data) or self._transposed:
            return convert(self._read(rows))
        parts = _block_slices(len(rows), self.data.shape[1])
        return stacked(workers.map(lambda part: convert(self._read(rows[part])), parts, _SUBSAMPLING_STAGE))

    def map(self, function: OnBlock[Result], workers: Workers, stage: str, keep: Callable[[Result], Any]) -> list[Any]:
        """Do as `Matrix.map` does, on all columns."""

        def keep_each(results: list[Result]) -> list[Any]:
            return [keep(result) for result in results]

        def map_rows(rows: slice) -> list[Any]:
            return keep_each(_map_chunk(function, rows.start, self._read(rows)))

        if self.on_dask:
            functions = [partial(_map_dask_chunk, function, self.name)] * self.data.numblocks[0]
            results_by_chunk = map_row_chunks(self.data, functions, workers, stage, keep_each)
        else:
            if self.in_memory:
                self._row_major  # noqa: B018  converted once, before the threads start
            results_by_chunk = workers.map(map_rows, self.row_slices(), stage)
        return list(chain.from_iterable(results_by_chunk))

    def row_slices(self) -> list[slice]:
        """Cut the rows into the pieces that are cheapest to read."""
        if self.on_dask:
            borders = np.cumsum([0, *self.data.chunks[0]]).tolist()
            return [slice(start, stop) for start, stop in pairwise(borders) if start < stop]
        if not self.in_memory and hasattr(self.data, "format"):
            return row_blocks(self.data.shape[0], _rows_in_a_read(self.data))
        return _block_slices(*self.data.shape)


def _tidy_columns(columns: np.ndarray | None, block: Block) -> sparse.csr_matrix:
    return tidy(take_columns(block, columns))


def _call_on_columns(function: OnBlock[Result], columns: np.ndarray | None, rows: slice, block: Block) -> Result:
    return function(rows, take_columns(block, columns))


def _block_itself(rows: slice, block: Block) -> Block:
    return block


@dataclass(frozen=True)
class Matrix:
    """A cells × features matrix in any storage, or some of its `columns`, read as float arrays or CSR.

    Selections of columns share one `source`, and so share what has been read of it.
    """

    source: _Source
    columns: np.ndarray | None = None

    @classmethod
    def of(cls, data: Any, name: str) -> "Matrix":
        """Wrap a matrix without reading it. Messages call it by `name`."""
        return cls(_Source(data, name))

    def of_columns(self, columns: np.ndarray) -> "Matrix":
        """Select columns by their positions in this selection, in the order given."""
        if np.array_equal(columns, np.arange(self.shape[1])):
            return self
        return replace(self, columns=self.positions[columns])

    @property
    def positions(self) -> np.ndarray:
        """The position of each selected column in the whole matrix."""
        return np.arange(self.shape[1]) if self.columns is None else self.columns

    @property
    def name(self) -> str:
        """The matrix as the user knows it, such as `X`."""
        return self.source.name

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and of selected columns."""
        n_rows, n_columns = self.source.data.shape
        return n_rows, n_columns if self.columns is None else len(self.columns)

    @property
    def subsample_rows(self) -> np.ndarray:
        """The positions of up to `SUBSAMPLE_ROWS` cells from all over the matrix, in rising order."""
        return self.source.subsample_rows

    @cached_property
    def subsample(self) -> sparse.csr_matrix:
        """The values of the `subsample_rows`, from which the matrix is judged to hold counts or else. Read once."""
        return tidy(self.columns_of(self.source.subsample))

    def columns_of(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Cut the selected columns out of rows that have all columns."""
        return take_columns(block, self.columns)

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Give each block of rows in turn, with its place, in this process and in one pass."""
        for rows in self.source.row_slices():
            yield from _blocks_of_chunk(rows.start, self.take(rows))

    def take(self, rows: np.ndarray | slice) -> Block:
        """Read a slice of rows, or rows given in rising order, in at most one pass."""
        return self.source.take(rows, partial(take_columns, columns=self.columns))

    def take_sparse(self, rows: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Read rows given in rising order as canonical CSR, without holding them all dense."""
        return self.source.take(rows, partial(_tidy_columns, self.columns), workers)

    def map(
        self,
        function: OnBlock[Result],
        workers: Workers,
        stage: str = "",
        keep: Callable[[Result], Any] = lambda result: result,
    ) -> list[Any]:
        """Apply a function to every block of rows in one pass, and list `keep(result)` for each, in the rows' order.

        For a Dask array the function runs on the active scheduler, and `keep` in this process. `stage` labels the
        progress bar.
        """
        return self.source.map(partial(_call_on_columns, function, self.columns), workers, stage, keep)

    def whole(self, workers: Workers) -> Any:
        """Give the matrix as it is stored, or, if columns are selected, those columns in memory."""
        return self.source.data if self.columns is None else stacked(self.map(_block_itself, workers))
