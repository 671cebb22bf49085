"""Cuts an array into blocks that follow its chunks, so that a copy reads and writes each chunk once."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

CHUNK_BYTES, BLOCK_BYTES = 2**21, 2**24

Shape = tuple[int, ...]


def _enlarged(unit: Shape, array: Any, n_bytes: int) -> Shape:
    """Join whole units up to about `n_bytes`, along the last axis first."""
    sizes = list(unit)
    for axis in reversed(range(len(sizes))):
        times = max(1, n_bytes // (prod(sizes) * array.dtype.itemsize))
        sizes[axis] = max(1, min(sizes[axis] * times, array.shape[axis]))
    return tuple(sizes)


def _stored_chunk(array: Any) -> Shape:
    """Give the least that can be read. An array without chunks is read by rows."""
    chunk = getattr(array, "chunks", None) or (1, *array.shape[1:])
    return tuple(max(1, min(size, length)) for size, length in zip(chunk, array.shape, strict=True))


def block_shape(array: Any) -> Shape:
    """Give the shape that is copied at a time."""
    return _enlarged(_enlarged(_stored_chunk(array), array, CHUNK_BYTES), array, BLOCK_BYTES)


def chunk_shape(array: Any) -> Shape:
    """Give the chunks for a copy. They fit into its blocks, unless the array's own are too large to pass on."""
    unit = _stored_chunk(array)
    return _enlarged(unit if prod(unit) * array.dtype.itemsize <= BLOCK_BYTES else (1,) * len(unit), array, CHUNK_BYTES)


def blocks(array: Any) -> Iterator[tuple[slice, ...]]:
    """List the places of all blocks."""
    axes = zip(array.shape, block_shape(array), strict=True)
    return product(*([slice(at, min(at + step, length)) for at in range(0, length, step)] for length, step in axes))
