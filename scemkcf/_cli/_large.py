"""Takes the large matrices out of an AnnData, and copies them to the output block by block."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._io.chunking import block_shape, blocks, chunk_shape
from .._io.stores import size_in_memory
from .._matrix import scratch
from .._matrix.damage import reading_stored, require_within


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


def _create(root: Any, name: str, like: Any, *, can_grow: bool) -> Any:
    import h5py

    options: dict[str, Any] = {"shape": like.shape, "dtype": like.dtype, "chunks": chunk_shape(like)}
    if not isinstance(root, h5py.Group):
        return (root.create_array if hasattr(root, "create_array") else root.create_dataset)(name, **options)  # zarr 2
    if can_grow:  # anndata can append to a sparse matrix
        options["maxshape"] = (None,)
    elif block_shape(like)[1:] == like.shape[1:] or not all(like.shape):  # HDF5 needs chunks only to write tiles
        del options["chunks"]
    return root.create_dataset(name, **options)


def copy(matrices: dict[str, Any], root: Any, progress: Callable[[int, int], None]) -> None:
    """Add the matrices to an HDF5 file or a zarr store that holds the rest. Each is read once, and keeps its dtypes."""
    from anndata.io import write_elem

    done, total = 0, sum(size_in_memory(getattr(matrix, "group", matrix)) for matrix in matrices.values())
    for name, matrix in matrices.items():
        slot, _, key = name.rpartition("/")
        parent = root[slot] if slot else root
        # anndata writes an empty matrix of the same kind, so the encoding is its own. Its arrays are then replaced.
        if is_sparse := hasattr(matrix, "group"):
            write_elem(parent, key, sparse.csr_matrix((1, 1)).asformat(matrix.format))
            root[name].attrs["shape"] = [int(length) for length in matrix.shape]
            arrays = {f"{name}/{part}": matrix.group[part] for part in root[name]}
        else:
            write_elem(parent, key, np.zeros((1, 1)))
            arrays = {name: matrix}
        for place, array in arrays.items():
            attributes = dict(root[place].attrs)
            del root[place]
            (target := _create(root, place, array, can_grow=is_sparse)).attrs.update(attributes)
            for block in blocks(array):
                with reading_stored(f"`{name}`"):
                    values = np.ascontiguousarray(array[block])
                if is_sparse and place.endswith("/indices"):
                    require_within(values, matrix.shape[matrix.format == "csr"], f"`{name}`")
                target[block] = values
                scratch.release(array, is_unchanged=True)
                progress(done := done + values.nbytes, total)
