"""Cuts columns out of a block of rows."""

from typing import Any

import numpy as np
from scipy import sparse

from .compiled import compiled


@compiled
def _copy_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    to_indptr: np.ndarray,
    to_indices: np.ndarray,
    to: np.ndarray,
) -> None:
    """Write every entry, and move on only past those that have a place. A branch would mostly be guessed wrong."""
    end = np.uintp(0)
    for row in range(len(indptr) - 1):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            to_indices[end], to[end] = place, _ = places[np.uintp(indices[entry])], values[entry]
            end += np.uintp(place >= 0)
        to_indptr[row + 1] = end


def take_columns(block: Any, columns: np.ndarray | None) -> Any:
    """Give `block[:, columns]`, or the block itself if they are None or all. It is several times as fast as scipy."""
    if columns is None or np.array_equal(columns, np.arange(block.shape[1])):
        return block
    if isinstance(block, np.ndarray) or (np.diff(columns) <= 0).any():
        return block[:, columns]
    places = np.full(block.shape[1], -1, np.int32)
    places[columns] = np.arange(len(columns))
    indptr, indices, values = np.zeros_like(block.indptr), np.empty_like(block.indices), np.empty_like(block.data)
    _copy_columns(block.indptr, block.indices, block.data, places, indptr, indices, values)
    return sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), (block.shape[0], len(columns)))
