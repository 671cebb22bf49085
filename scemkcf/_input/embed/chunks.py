"""Embeddings as chunks of rows: blocks on our threads, or the chunks of a Dask array on the active scheduler."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.compute.arrays import row_blocks
from ..._core.compute.chunks import ChunkedCells
from ..._core.compute.workers import Result, Workers, start_workers
from ..._matrix.blocks import read_embedding
from ..._matrix.damage import require_intact
from ..._matrix.on_dask import Opaque, compute, has_cluster
from ..._matrix.scratch import release, scratch_array
from .embedding import Embedding

_BLOCK_ROWS = 32_768
_MAX_CHUNK_ROWS = 250_000


@dataclass(frozen=True)
class _LocalChunks:
    """Arrays in memory or in scratch files. If they came from a Dask cluster, the work may go back there."""

    arrays: list[np.ndarray]
    workers: Workers
    on_cluster: bool = False

    def __len__(self) -> int:
        return len(self.arrays[0])

    def _release(self, result: Result) -> Result:
        """Give back the pages that were read from scratch files, and pass the result on."""
        for array in self.arrays:
            release(array)
        return result

    def take(self, rows: np.ndarray) -> list[np.ndarray]:
        parts = np.split(rows, np.searchsorted(rows, np.arange(_BLOCK_ROWS, len(self), _BLOCK_ROWS)))
        return [np.concatenate([self._release(array[part]) for part in parts]) for array in self.arrays]

    def map(self, function: Callable[[list[np.ndarray]], Result], stage: str) -> list[Result]:
        chunks = [[array[rows] for array in self.arrays] for rows in row_blocks(len(self), _BLOCK_ROWS)]
        if self.on_cluster:
            return compute([(function, chunk) for chunk in chunks], _BLOCK_ROWS, self.workers, stage, self._release)
        return self.workers.map(lambda chunk: self._release(function(chunk)), chunks, stage)


def _on_chunk(function: Callable[[list[np.ndarray]], Result], labels: list[str], blocks: list[Any]) -> Result:
    return function([read_embedding(block, label) for block, label in zip(blocks, labels, strict=True)])


def _pick(rows: np.ndarray, chunk: list[np.ndarray]) -> list[np.ndarray]:
    return [block[rows] for block in chunk]


def _in_equal_chunks(arrays: list[Any]) -> list[Any]:
    """Make Dask arrays of whole rows, all cut as the first lazy one is."""
    import dask.array

    lazy = next(array for array in arrays if not isinstance(array, np.ndarray))
    sizes = tuple(block.stop - block.start for size in lazy.chunks[0] for block in row_blocks(size, _MAX_CHUNK_ROWS))
    return [dask.array.asarray(array).rechunk((sizes, -1)) for array in arrays]


def _labels(embeddings: list[Embedding]) -> list[str]:
    return [f'`obsm["{embedding.rep}"]`' for embedding in embeddings]


class _DaskChunks:
    """Dask arrays, whose chunks are checked and worked on by the active scheduler. `labels` name them in messages."""

    def __init__(self, arrays: list[Any], labels: list[str], workers: Workers) -> None:
        arrays = _in_equal_chunks(arrays)
        self._sizes = arrays[0].chunks[0]
        columns = [array.to_delayed().ravel() for array in arrays]
        self._chunks = [list(blocks) for blocks in zip(*columns, strict=True)]
        self._labels = labels
        self._workers = workers

    def __len__(self) -> int:
        return sum(self._sizes)

    def _compute(self, functions: list[Any], stage: str) -> list[Any]:
        calls = [(function, chunk) for function, chunk in zip(functions, self._chunks, strict=True)]
        return compute(calls, max(self._sizes), self._workers, stage)

    def take(self, rows: np.ndarray) -> list[np.ndarray]:
        starts = np.cumsum([0, *self._sizes[:-1]])
        parts = np.split(rows, np.searchsorted(rows, starts[1:]))
        picks = [
            partial(_on_chunk, partial(_pick, part - start), self._labels)
            for part, start in zip(parts, starts, strict=True)
        ]
        return [np.concatenate(blocks) for blocks in zip(*self._compute(picks, "fetching cells"), strict=True)]

    def map(self, function: Callable[[list[np.ndarray]], Result], stage: str) -> list[Result]:
        return self._compute([partial(_on_chunk, function, self._labels)] * len(self._chunks), stage)


def chunked(
    embeddings: list[Embedding], rows: np.ndarray | None, workers: Workers, *, is_light: bool = False
) -> ChunkedCells:
    """Offer the cells at `rows`, or all, chunk by chunk. Work that `is_light` is not worth sending to a cluster."""
    arrays = [embedding.values if rows is None else embedding.values[rows] for embedding in embeddings]
    if not all(isinstance(array, np.ndarray) for array in arrays):
        return _DaskChunks(arrays, _labels(embeddings), workers)
    on_cluster = not is_light and any(embedding.from_dask for embedding in embeddings) and has_cluster()
    return _LocalChunks(arrays, workers, on_cluster)


def map_to_scratch(
    function: Callable[[list[np.ndarray], np.ndarray], list[np.ndarray]],
    arrays: list[np.ndarray],
    codes: np.ndarray,
    workers: Workers,
    stage: str,
) -> list[np.ndarray]:
    """Apply a function, which keeps shapes, to each block of the arrays and its `codes`, with little in memory."""
    results = [scratch_array(array.shape, array.dtype) for array in arrays]

    def fill(rows: slice) -> None:
        for out, values in zip(results, function([array[rows] for array in arrays], codes[rows]), strict=True):
            out[rows] = values
        for array in (*arrays, *results):
            release(array)

    workers.map(fill, row_blocks(len(codes), _BLOCK_ROWS), stage)
    return results


def _densely(block: Any) -> np.ndarray:
    require_intact(block, "a Dask embedding")
    return block.toarray()


def _map_block(function: Any, labels: list[str], ends: np.ndarray, block: np.ndarray, codes: np.ndarray) -> np.ndarray:
    blocks = np.split(block, ends[:-1], axis=1)
    with start_workers(1):
        return np.hstack(_on_chunk(lambda chunk: function(chunk, codes[:, 0]), labels, blocks)).astype(block.dtype)


def map_rows(
    function: Callable[[list[np.ndarray], np.ndarray], list[np.ndarray]], embeddings: list[Embedding], codes: np.ndarray
) -> list[Any]:
    """Make Dask arrays that apply a function, which keeps shapes, to each chunk of the embeddings and its `codes`."""
    import dask.array

    arrays = [
        array
        if isinstance(array._meta, np.ndarray)
        else array.map_blocks(_densely, dtype=array.dtype, meta=np.empty((0, 0), array.dtype))
        for array in _in_equal_chunks([embedding.values for embedding in embeddings])
    ]
    chunks = (arrays[0].chunks[0], -1)
    ends = np.cumsum([array.shape[1] for array in arrays])  # of each embedding's columns, once they are side by side
    whole = dask.array.hstack(arrays).rechunk(chunks)
    whole = whole.astype(np.result_type(whole.dtype, np.float32))
    mapped = dask.array.map_blocks(
        Opaque(partial(_map_block, function, _labels(embeddings), ends)),
        whole,
        dask.array.from_array(codes[:, None], chunks),
        name=f"scemkcf-{uuid.uuid4().hex}",
        chunks=whole.chunks,
        meta=np.empty((0, 0), whole.dtype),
    )
    return [mapped[:, end - array.shape[1] : end] for array, end in zip(arrays, ends, strict=True)]
