"""Selects features from a block of cells."""

from typing import Any

import numpy as np
from scipy import sparse

from .compiled import compiled


@compiled
def _copy_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    new_columns: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Copy a CSR matrix, moving column j to `new_columns[j]`, or dropping it if that is −1."""
    end = np.uintp(0)
    for row in range(len(indptr) - 1):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            # A dropped entry is written too, and then overwritten: a branch would mostly be mispredicted.
            column = new_columns[np.uintp(indices[entry])]
            out_values[end] = values[entry]
            out_indices[end] = column
            end += np.uintp(column >= 0)
        out_indptr[row + 1] = end


def take_columns(block: Any, columns: np.ndarray | None) -> Any:
    """Give `block[:, columns]` of a dense or CSR matrix, or the block itself if `columns` is None or all of them."""
    if columns is None or np.array_equal(columns, np.arange(block.shape[1])):
        return block
    if isinstance(block, np.ndarray) or (np.diff(columns) <= 0).any():
        return block[:, columns]
    new_columns = np.full(block.shape[1], -1, np.int32)
    new_columns[columns] = np.arange(len(columns))
    indptr = np.zeros_like(block.indptr)
    indices = np.empty_like(block.indices)
    values = np.empty_like(block.data)
    _copy_columns(block.indptr, block.indices, block.data, new_columns, indptr, indices, values)
    return sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), (block.shape[0], len(columns)))
