"""A shared nearest neighbour (SNN) graph for each view, all cut from one list of candidate neighbours."""

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks
from ..compute.compiled import compiled
from ..compute.workers import Workers
from .constants import CANDIDATES_PER_NEIGHBOR
from .formula import sparse_kernel


def n_neighbors_and_candidates(n_cells: int, n_neighbors: int) -> tuple[int, int]:
    """Give the number of neighbours that a view keeps, and of the candidates they are cut from: fewer for few cells."""
    k = min(n_neighbors, max(1, (n_cells - 1) // 2))
    return k, min(CANDIDATES_PER_NEIGHBOR * k, n_cells - 1)


def closest_in_views(
    points: np.ndarray, queries: np.ndarray, candidates: np.ndarray, columns: list[slice], k: int, workers: Workers
) -> list[np.ndarray]:
    """Let each view keep the `k` candidate neighbours of highest cosine similarity in that view.

    Parameters
    ----------
    points : (n_points, n_joint_columns)
    queries : (n_queries, n_joint_columns)
    candidates : (n_queries, n_candidates)
        Indices of points.
    columns
        Each view's columns in the joint coordinates.

    Returns
    -------
    For each view, indices of points, (n_queries, k), nearest first.
    """
    neighbors = [np.empty((len(queries), k), np.int32) for _ in columns]

    def keep_closest(rows: slice) -> None:
        gathered = points.take(candidates[rows], axis=0)
        for view_columns, out in zip(columns, neighbors, strict=True):
            cosines = (gathered[:, :, view_columns] @ queries[rows, view_columns, None])[:, :, 0]
            out[rows] = np.take_along_axis(candidates[rows], np.argsort(-cosines, axis=1)[:, :k], axis=1)

    block_rows = max(1, 2**20 // (candidates.shape[1] * points.shape[1]))
    workers.map(keep_closest, row_blocks(len(queries), block_rows), "building kernels")
    return neighbors


@compiled
def _count_shared(query_neighbors: np.ndarray, first_row: int, neighbors: np.ndarray, out: np.ndarray) -> None:
    """Count the cells that each query's neighbourhood shares with that of each of its neighbours.

    A neighbourhood includes the cell itself. The queries are the rows of `neighbors` from `first_row` on, or new cells
    if that is −1.
    """
    is_marked = np.zeros(len(neighbors) + 1, np.uint8)
    k = query_neighbors.shape[1]
    for row in range(len(query_neighbors)):
        itself = first_row + row if first_row >= 0 else len(neighbors)
        is_marked[itself] = 1
        for j in range(k):
            is_marked[query_neighbors[row, j]] = 1
        for j in range(k):
            neighbor = query_neighbors[row, j]
            n_shared = np.intp(1)  # the neighbour itself; uncompiled, a plain 1 would add up as uint8
            for i in range(k):
                n_shared += is_marked[np.uintp(neighbors[neighbor, i])]
            out[row, j] = n_shared
        is_marked[itself] = 0
        for j in range(k):
            is_marked[query_neighbors[row, j]] = 0


def snn_weights(neighbors: np.ndarray, query_neighbors: np.ndarray | None = None) -> np.ndarray:
    """Compute the Jaccard index of each cell's neighbourhood with that of each of its neighbours.

    Parameters
    ----------
    neighbors : (n_cells, k)
        Each cell's nearest other cells.
    query_neighbors : (n_queries, k)
        New cells' nearest among those. If given, the weights are for these.

    Returns
    -------
    Weights from 0 to 1, shape (n_cells, k) or (n_queries, k).
    """
    lists = neighbors if query_neighbors is None else query_neighbors
    n_shared = np.empty(lists.shape, np.float32)
    for rows in row_blocks(len(lists), 65_536):
        first_row = rows.start if query_neighbors is None else -1
        _count_shared(lists[rows], first_row, neighbors, n_shared[rows])
    return n_shared / (2 * (lists.shape[1] + 1) - n_shared)


def snn_kernel(neighbors: np.ndarray) -> sparse.csr_matrix:
    """Build the sparse kernel of the shared nearest neighbour graph, from each cell's neighbours, (n_cells, k)."""
    return sparse_kernel(neighbors, snn_weights(neighbors))
