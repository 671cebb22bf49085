"""Takes the large matrices out of an AnnData or a MuData, and copies them to the output block by block.

anndata writes a matrix in one step. Blocks let a matrix stay on disk, and let the write stop between any two of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._input.arguments.container import is_mudata
from .._io import chunking
from .._io.chunking import block_shape, blocks, chunk_shape
from .._io.stores import size_in_memory
from .._matrix import scratch
from .._matrix.damage import reading_stored, require_within, sparse_arrays


def take_out(data: Any, *, from_memory_too: bool) -> dict[str, Any]:
    """Remove the large matrices from `data`, in place, and give them by their paths in the file, such as "raw/X".

    These are the matrices on disk, and embeddings so large that they may lie in temporary files. `from_memory_too` adds
    every other numeric matrix of more than a chunk.
    """

    def is_large(matrix: Any) -> bool:
        return _is_on_disk(matrix) or (from_memory_too and _n_bytes(matrix) >= chunking.CHUNK_BYTES)

    modalities = data.mod if is_mudata(data) else {}
    large = {}
    for slot in ("layers", "obsm", "obsp", "varm", "varp"):
        matrices = getattr(data, slot, None) or {}
        for key, matrix in list(matrices.items()):
            # Newer anndata lists `X` under None, anndata judges odd names itself, and mudata needs its masks.
            if not key or "/" in key or key in modalities:
                continue
            is_embedding = slot == "obsm" and type(matrix) is np.ndarray
            if is_large(matrix) or (is_embedding and _n_bytes(matrix) >= scratch.MIN_BYTES):
                large[f"{slot}/{key}"] = matrix
                del matrices[key]

    for name, modality in modalities.items():
        for path, matrix in take_out(modality, from_memory_too=from_memory_too).items():
            large[f"mod/{name}/{path}"] = matrix
    if is_mudata(data):
        return large

    if is_large(data.X):
        large["X"] = data.X
        data.X = None
    if data.raw is not None and is_large(data.raw.X):
        from anndata import AnnData

        large["raw/X"] = data.raw.X
        stand_in = sparse.csc_matrix(data.raw.X.shape)  # a `raw` must have a matrix
        data.raw = AnnData(stand_in, obs=data.obs[[]], var=data.raw.var, varm=dict(data.raw.varm))
    return large


def _is_on_disk(matrix: Any) -> bool:
    import h5py
    import zarr
    from anndata.abc import CSCDataset, CSRDataset

    return isinstance(matrix, CSRDataset | CSCDataset | h5py.Dataset | zarr.Array)


def _is_sparse(matrix: Any) -> bool:
    """Detect a CSR or CSC matrix, in memory or on disk."""
    layout = getattr(matrix, "format", None)  # a DataFrame may have a column of that name
    return isinstance(layout, str) and layout in ("csr", "csc")


def _arrays_of(matrix: Any) -> list[Any]:
    return list(sparse_arrays(matrix).values()) if _is_sparse(matrix) else [matrix]


def _n_bytes(matrix: Any) -> int:
    """Give the size of a CSR or CSC matrix, or of a numeric NumPy or dense Dask array. Anything else counts as 0."""
    is_dense = type(getattr(matrix, "_meta", matrix)) is np.ndarray  # Dask's `_meta` has the type of its chunks
    if not (is_dense or _is_sparse(matrix)) or matrix.dtype.kind not in "biuf":
        return 0
    return sum(map(size_in_memory, _arrays_of(matrix)))


def copy(matrices: dict[str, Any], root: Any, progress: Callable[[int, int], None]) -> None:
    """Add matrices, by their paths, to an HDF5 file or a zarr store that holds the rest.

    Each is read once, and keeps its dtypes. After every block, `progress` gets the bytes that are done and the total,
    and may raise an error to stop the copy.
    """
    total_bytes = sum(size_in_memory(array) for matrix in matrices.values() for array in _arrays_of(matrix))
    done_bytes = 0
    for name, matrix in matrices.items():
        for path, array in _write_stand_in(root, name, matrix).items():
            target = _replace_array(root, path, array, of_sparse_matrix=_is_sparse(matrix))
            for block in blocks(array):
                with reading_stored(f"`{name}`"):
                    values = np.ascontiguousarray(array[block])
                if path == f"{name}/indices":
                    n_minor = matrix.shape[1] if matrix.format == "csr" else matrix.shape[0]
                    require_within(values, n_minor, f"`{name}`")
                target[block] = values
                scratch.release(array, is_unchanged=True)
                done_bytes += values.nbytes
                progress(done_bytes, total_bytes)


def _write_stand_in(root: Any, name: str, matrix: Any) -> dict[str, Any]:
    """Let anndata write a tiny matrix of the same kind, so that the encoding is its own.

    Give the arrays of `matrix`, by the paths of the tiny ones that they are to replace.
    """
    from anndata.io import write_elem

    slot, _, key = name.rpartition("/")
    parent = root[slot] if slot else root
    if not _is_sparse(matrix):
        write_elem(parent, key, np.zeros((1, 1)))
        return {name: matrix}
    write_elem(parent, key, sparse.csr_matrix((1, 1)).asformat(matrix.format))
    root[name].attrs["shape"] = [int(length) for length in matrix.shape]
    return {f"{name}/{part}": array for part, array in sparse_arrays(matrix).items()}


def _replace_array(root: Any, path: str, like: Any, *, of_sparse_matrix: bool) -> Any:
    """Replace the array at `path` by an empty one with the same attributes, and the shape and dtype of `like`."""
    import h5py

    options: dict[str, Any] = {"shape": like.shape, "dtype": like.dtype, "chunks": chunk_shape(like)}
    if isinstance(root, h5py.Group):
        if of_sparse_matrix:
            options["maxshape"] = (None,)  # anndata can append to a sparse matrix
            if isinstance(like, np.ndarray):
                options["chunks"] = True  # h5py's choice, as when anndata writes it
        elif block_shape(like)[1:] == like.shape[1:] or not all(like.shape):
            del options["chunks"]  # HDF5 needs chunks only if the blocks are not whole rows

    attributes = dict(root[path].attrs)
    del root[path]
    create = root.create_array if hasattr(root, "create_array") else root.create_dataset  # zarr 3; h5py and zarr 2
    array = create(path, **options)
    array.attrs.update(attributes)
    return array
