"""Reads a matrix of any container, as checked NumPy or CSR arrays. The user's own array is never written to."""

from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import row_blocks
from .damage import require_intact

Block: TypeAlias = np.ndarray | sparse.csr_matrix


class NotFiniteError(ValueError):
    """A matrix holds NaN or infinity."""


def is_lazy(matrix: Any) -> bool:
    """Detect a Dask or zarr array, without importing either library."""
    return type(matrix).__module__.partition(".")[0] in ("dask", "zarr") or hasattr(matrix, "__dask_graph__")


def can_stay_lazy(matrix: Any) -> bool:
    """Detect a lazy array that can be worked on as it is, which takes Dask."""
    return is_lazy(matrix) and find_spec("dask") is not None


def as_dask(array: Any) -> Any:
    """Wrap a zarr or xarray array in Dask."""
    try:
        import dask.array
    except ImportError:
        raise ImportError(
            "Reading an embedding chunk by chunk needs Dask. Install scemkcf with its `dask` extra."
        ) from None
    return dask.array.asarray(array) if hasattr(array, "__dask_graph__") else dask.array.from_zarr(array)


def numeric(values: Any, name: str) -> Block:
    """Read values, check them for damage, and convert them as `as_floats` does."""
    if hasattr(values, "compute"):
        values = values.compute()
    if hasattr(values, "to_memory"):
        values = values.to_memory()
    require_intact(values, name)
    return as_floats(values, name)


def as_floats(values: Any, name: str) -> Block:
    """Convert to float32, or to float64 where float32 could lose digits."""
    try:
        if isinstance(values, pd.DataFrame):
            if others := [column for column, dtype in values.dtypes.items() if dtype.kind not in "biuf"]:
                raise TypeError(f"its columns {others} do not")
            values = values.to_numpy(np.float64, na_value=np.nan)
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        values = values if sparse.issparse(values) else np.asarray(values)
        if values.dtype.kind not in "biufO":
            raise TypeError(f"it holds {values.dtype}")
        dtype = np.float32 if values.dtype.itemsize <= 2 or values.dtype == np.float32 else np.float64
        if sparse.issparse(values) and values.dtype != dtype:
            values = values.copy()  # scipy's `astype` sorts the original's indices in place
        values = values.astype(dtype, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers only, but {error}. Pass the numeric part alone.") from None
    return values if isinstance(values, Block) else sparse.csr_matrix(values)


def dense(block: Block) -> np.ndarray:
    """Make a block dense, in C order."""
    return np.ascontiguousarray(block) if isinstance(block, np.ndarray) else block.toarray()


def stored_values(block: Block) -> np.ndarray:
    """Give the entries of a block, leaving out the zeros that a sparse one does not store."""
    return block if isinstance(block, np.ndarray) else block.data


def largest_size(block: Block) -> float:
    """Give the largest absolute value, or NaN if there is one."""
    values = stored_values(block)
    return float(np.maximum(-values.min(initial=0), values.max(initial=0)))


def require_finite(block: Block, name: str) -> None:
    """Refuse NaN and infinity."""
    largest = largest_size(block)
    remedy = "Remove those cells or columns, or compute it again."
    if np.isnan(largest):
        raise NotFiniteError(
            f'{name} contains NaN. {remedy} If an outer join filled it in, concatenate with `join="inner"`.'
        )
    if np.isinf(largest):
        raise NotFiniteError(f"{name} contains infinite values (inf). {remedy}")


def are_whole_counts(block: Block) -> bool:
    """Tell whether all entries are whole numbers from 0 up."""
    values = stored_values(block)
    if not values.min(initial=0) >= 0:
        return False
    parts = row_blocks(len(values), 2**18 if values.ndim == 1 else 2**12)
    return all((values[part] == np.rint(values[part])).all() for part in parts)


def leading_columns(matrix: Any, name: str, n_pcs: int | None) -> Any:
    """Cut a matrix to its first `n_pcs` columns without reading it. One column of values may come as a vector."""
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    if len(shape) == 1:
        return np.asarray(matrix)[:, None]
    if len(shape) != 2 or not shape[1]:
        raise ValueError(f"{name} must be a table of cells by at least one column, but its shape is {shape}.")
    if not n_pcs or n_pcs >= shape[1]:
        return matrix
    if hasattr(matrix, "iloc"):  # a DataFrame, or a lazily read one
        return (matrix if isinstance(matrix, pd.DataFrame) else matrix.to_memory()).iloc[:, :n_pcs]
    return (matrix.tocsr() if sparse.issparse(matrix) else matrix)[:, :n_pcs]


def read_embedding(matrix: Any, name: str) -> np.ndarray:
    """Read a whole embedding as a finite dense array."""
    block = numeric(matrix, name)
    require_finite(block, name)
    if largest_size(block) > 1e300:
        raise ValueError(f"{name} has values beyond 1e300, too large to compute with. Scale it down.")
    return dense(block)
