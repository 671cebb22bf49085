"""Cuts an array into blocks that follow its chunks, so that a copy reads and writes each chunk once.

A *chunk* is the unit in which HDF5, zarr or Dask holds an array. A *block* is the unit in which we copy it.
"""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

CHUNK_BYTES = 2**21
BLOCK_BYTES = 2**24

Shape = tuple[int, ...]


def _enlarged(unit: Shape, array: Any, n_bytes: int) -> Shape:
    """Give the shape of as many whole units of `array` as fill about `n_bytes`, joined along the last axis first."""
    sizes = list(unit)
    for axis in reversed(range(len(sizes))):
        n_units = max(1, n_bytes // (prod(sizes) * array.dtype.itemsize))
        sizes[axis] = max(1, min(sizes[axis] * n_units, array.shape[axis]))
    return tuple(sizes)


def _stored_chunk(array: Any) -> Shape:
    """Give the shape of the least that can be read. An array without chunks is read by rows."""
    # Dask's `chunks` lists every chunk, and its `chunksize` is the shape.
    chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1, *array.shape[1:])
    return tuple(max(1, min(size, length)) for size, length in zip(chunk, array.shape, strict=True))


def block_shape(array: Any) -> Shape:
    """Give the shape that is copied at a time: whole chunks of the array, and whole chunks of its copy."""
    return _enlarged(_enlarged(_stored_chunk(array), array, CHUNK_BYTES), array, BLOCK_BYTES)


def chunk_shape(array: Any) -> Shape:
    """Give the chunks for a copy: several of the array's own, or smaller ones if those are larger than a block."""
    unit = _stored_chunk(array)
    if prod(unit) * array.dtype.itemsize > BLOCK_BYTES:
        unit = (1,) * len(unit)
    return _enlarged(unit, array, CHUNK_BYTES)


def blocks(array: Any) -> Iterator[tuple[slice, ...]]:
    """List all blocks, each as a slice for every axis."""
    slices_by_axis = []
    for length, step in zip(array.shape, block_shape(array), strict=True):
        slices_by_axis.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return product(*slices_by_axis)
