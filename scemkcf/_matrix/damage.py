"""Detects damaged matrices: stored values that cannot be read, and sparse indices that do not fit the shape.

Compiled code trusts a sparse matrix's `indices` and `indptr`, so one flipped bit there could end the process.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse


class DamagedError(ValueError):
    """A sparse matrix whose `data`, `indices` and `indptr` do not fit together. Its argument names the matrix."""

    def __str__(self) -> str:
        return (
            f"The sparse matrix in {self.args[0]} is damaged: its positions do not fit its shape. "
            "Download or copy its file again."
        )


class UnreadableError(OSError):
    """Values in a file or store cannot be read. The storage library's own error is the `__cause__`."""


@contextmanager
def reading_stored(name: str) -> Iterator[None]:
    """Turn a failure to read the stored matrix `name` into an `UnreadableError`.

    HDF5, zarr and their decompressors raise errors of many types, so put nothing but the read itself in this block.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise UnreadableError(f"{name} cannot be read from its file, which may be damaged: {error}") from error


def require_within(indices: np.ndarray, length: int, name: str) -> None:
    """Refuse indices outside `range(length)`, as damage to the matrix `name`."""
    # Read without their sign, negative numbers are huge, so one pass finds both kinds.
    unsigned = indices.dtype.str.replace("i", "u")
    if indices.size and indices.view(unsigned).max() >= length:
        raise DamagedError(name)


def _require_valid_indptr(indptr: np.ndarray, n_major: int, n_values: int, name: str) -> None:
    """Refuse an `indptr` unless it cuts the stored values into `n_major` consecutive rows (CSR) or columns (CSC)."""
    if indptr.shape != (n_major + 1,) or indptr[0] != 0 or indptr[-1] > n_values:
        raise DamagedError(name)
    if (indptr[1:] < indptr[:-1]).any():
        raise DamagedError(name)


def require_intact(matrix: Any, name: str) -> None:
    """Raise `DamagedError` if a sparse matrix's indices do not fit its shape. Anything that is not sparse passes.

    A matrix in memory is checked whole. Of one in a file only `indptr` is read; its blocks are checked as they come.
    """
    layout = getattr(matrix, "format", None)
    if not isinstance(layout, str):  # a DataFrame may have a column of that name
        return
    in_memory = sparse.issparse(matrix)
    if layout == "coo" and in_memory:
        for coordinates, length in zip(matrix.coords, matrix.shape, strict=True):
            require_within(coordinates, length, name)
        return
    if layout not in ("csr", "csc") or not (in_memory or hasattr(matrix, "group")) or len(matrix.shape) != 2:
        return

    n_major, n_minor = matrix.shape if layout == "csr" else matrix.shape[::-1]
    arrays = sparse_arrays(matrix)
    values = arrays["data"]
    if values.shape != arrays["indices"].shape or len(values.shape) != 1:
        raise DamagedError(name)
    indptr = arrays["indptr"][:]
    _require_valid_indptr(indptr, n_major, values.shape[0], name)
    if in_memory:
        require_within(arrays["indices"][: indptr[-1]], n_minor, name)


def sparse_arrays(matrix: Any) -> dict[str, Any]:
    """Give the `data`, `indices` and `indptr` of a CSR or CSC matrix, in memory or in a file, without reading them."""
    names = ("data", "indices", "indptr")
    if sparse.issparse(matrix):
        return {name: getattr(matrix, name) for name in names}
    return {name: matrix.group[name] for name in names}
