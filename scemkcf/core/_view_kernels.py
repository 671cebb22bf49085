"""One sparse kernel for each view, all cut from one list of candidate neighbours."""

import numpy as np
from scipy import sparse

from ._arrays import row_blocks
from ._compiled import compiled
from ._kernels import sparse_kernel
from ._products import BLOCK_ROWS
from ._workers import Workers

CANDIDATES_PER_NEIGHBOR = 2


def closest_in_views(
    points: np.ndarray, queries: np.ndarray, candidates: np.ndarray, columns: list[slice], k: int, workers: Workers
) -> list[np.ndarray]:
    """Let each view keep the `k` candidates that are closest to the query in its own columns."""
    kept = [np.empty((len(queries), k), np.int32) for _ in columns]

    def keep(rows: slice) -> None:
        gathered = points.take(candidates[rows], axis=0)
        for part, out in zip(columns, kept, strict=True):
            cosines = (gathered[:, :, part] @ queries[rows, part, None])[:, :, 0]
            out[rows] = np.take_along_axis(candidates[rows], np.argsort(-cosines, axis=1)[:, :k], axis=1)

    size = max(1, 2**20 // (candidates.shape[1] * points.shape[1]))
    workers.map(keep, row_blocks(len(queries), size), "building kernels")
    return kept


@compiled
def _count_shared(neighbors: np.ndarray, start: int, out: np.ndarray) -> None:
    """Count the cells that the neighbourhoods of a cell and of each neighbour share, the two cells included."""
    marked = np.zeros(len(neighbors), np.uint8)
    k = neighbors.shape[1]
    for row in range(len(out)):
        cell = start + row
        marked[cell] = 1
        for j in range(k):
            marked[neighbors[cell, j]] = 1
        for j in range(k):
            other, shared = neighbors[cell, j], 1
            for i in range(k):
                shared += marked[np.uintp(neighbors[other, i])]
            out[row, j] = shared
        marked[cell] = 0
        for j in range(k):
            marked[neighbors[cell, j]] = 0


def jaccard_kernel(neighbors: np.ndarray) -> sparse.csr_matrix:
    """Build the sparse kernel whose base kernel is the Jaccard overlap of neighbourhoods."""
    shared = np.empty(neighbors.shape, np.float32)
    for rows in row_blocks(len(neighbors), 8 * BLOCK_ROWS):
        _count_shared(neighbors, rows.start, shared[rows])
    return sparse_kernel(neighbors, shared / (2 * (neighbors.shape[1] + 1) - shared))
