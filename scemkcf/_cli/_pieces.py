"""Takes the large matrices out of an AnnData, and passes them to the output piece by piece."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from .._io.chunking import Shape, block_shape, blocks, chunk_shape
from .._io.errors import ReadError
from .._matrix import scratch

_SPARSE_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True)
class Group:
    """The start of a sparse matrix."""

    name: str
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Array:
    """The start of a dense matrix, or of a part of a sparse one. It is `tiled` if its blocks are not whole rows."""

    name: str
    attrs: dict[str, Any]
    shape: Shape
    dtype: np.dtype
    chunks: Shape
    tiled: bool


@dataclass(frozen=True)
class Values:
    """A block of the array that was started last."""

    place: tuple[slice, ...]
    values: np.ndarray


Piece = Group | Array | Values


def _is_on_disk(matrix: Any) -> bool:
    import h5py
    import zarr
    from anndata.abc import CSCDataset, CSRDataset

    return isinstance(matrix, CSRDataset | CSCDataset | h5py.Dataset | zarr.Array)


def _is_large_array(matrix: Any) -> bool:
    return type(matrix) is np.ndarray and matrix.dtype.kind in "biuf" and matrix.nbytes >= scratch.LEAST_BYTES


def split(adata: Any) -> tuple[Any, dict[str, Any]]:
    """Give an AnnData for anndata to write, and the matrices that it lacks, by their names in the file."""
    from anndata import AnnData

    large: dict[str, Any] = {}
    rest: dict[str, Any] = {slot: {} for slot in ("layers", "obsm", "obsp")}
    for slot, kept in rest.items():
        for key, matrix in getattr(adata, slot).items():
            if key is None:  # newer anndata lists `X` among the layers
                continue
            is_large = _is_on_disk(matrix) or (slot == "obsm" and _is_large_array(matrix))
            if is_large and key and "/" not in key:  # anndata judges the names that a file may not hold
                large[f"{slot}/{key}"] = matrix
            else:
                kept[key] = matrix
    if _is_on_disk(adata.X):
        large["X"] = adata.X
    else:
        rest["X"] = adata.X
    if (raw := adata.raw) is not None:
        rest["raw"] = {"X": raw.X, "var": raw.var, "varm": dict(raw.varm)}
        if _is_on_disk(raw.X):
            large["raw/X"], rest["raw"]["X"] = raw.X, sparse.csc_matrix(raw.X.shape)  # a `raw` must have a matrix
    if not large:
        return adata, large
    rest |= {"varm": dict(adata.varm), "varp": dict(adata.varp), "uns": adata.uns}
    return AnnData(obs=adata.obs, var=adata.var, **rest), large


def read(matrices: dict[str, Any], progress: Callable[[str, int, int], None]) -> Iterator[Piece]:
    """Read each matrix once, with its own dtypes and layout."""
    try:
        yield from _read(matrices, progress)
    except Exception as error:
        raise ReadError from error


def _read(matrices: dict[str, Any], progress: Callable[[str, int, int], None]) -> Iterator[Piece]:
    arrays: list[tuple[str, Any, dict[str, Any]]] = []
    for name, matrix in matrices.items():
        if hasattr(matrix, "format"):
            shape = [int(length) for length in matrix.shape]
            yield Group(name, {"encoding-type": f"{matrix.format}_matrix", "encoding-version": "0.1.0", "shape": shape})
            arrays += [(f"{name}/{part}", matrix.group[part], {}) for part in _SPARSE_PARTS]
        else:
            arrays.append((name, matrix, {"encoding-type": "array", "encoding-version": "0.2.0"}))
    done, total = 0, sum(prod(array.shape) * array.dtype.itemsize for _, array, _ in arrays)
    for name, array, attrs in arrays:
        is_tiled = block_shape(array)[1:] != array.shape[1:]
        yield Array(name, attrs, array.shape, array.dtype, chunk_shape(array), is_tiled)
        for place in blocks(array):
            values = np.ascontiguousarray(array[place])
            yield Values(place, values)
            if isinstance(array, np.ndarray):
                scratch.release(array)
            done += values.nbytes
            progress("Writing", done, total)


def write(pieces: Iterable[Piece], root: Any) -> None:
    """Add the matrices to an HDF5 file or a zarr store that holds the rest."""
    array: Any = None
    for piece in pieces:
        if isinstance(piece, Values):
            array[piece.place] = piece.values
            continue
        if piece.name in root:
            del root[piece.name]
        array = root.create_group(piece.name) if isinstance(piece, Group) else _create(piece, root)
        if piece.attrs:
            array.attrs.update(piece.attrs)


def _create(array: Array, root: Any) -> Any:
    import h5py

    options: dict[str, Any] = {"shape": array.shape, "dtype": array.dtype, "chunks": array.chunks}
    if not isinstance(root, h5py.Group):
        create = root.create_array if hasattr(root, "create_array") else root.create_dataset  # zarr 2
        return create(array.name, **options)
    if len(array.shape) == 1 and not array.attrs:
        options["maxshape"] = (None,)  # anndata can append to a sparse matrix
    elif not (array.tiled and all(array.shape)):  # HDF5 is slow to write tiles without chunks
        del options["chunks"]
    return root.create_dataset(array.name, **options)
