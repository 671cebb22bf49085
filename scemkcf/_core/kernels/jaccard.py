"""One sparse kernel for each view, all cut from one list of candidate neighbours."""

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks
from ..compute.compiled import compiled
from ..compute.workers import Workers
from .constants import CANDIDATES_PER_NEIGHBOR
from .formula import sparse_kernel


def neighbor_counts(n_cells: int, n_neighbors: int) -> tuple[int, int]:
    """Give the neighbours in a kernel row and the candidates they are cut from, fewer if there are few cells."""
    k = min(n_neighbors, max(1, (n_cells - 1) // 2))
    return k, min(CANDIDATES_PER_NEIGHBOR * k, n_cells - 1)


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
def _count_shared(asking: np.ndarray, first: int, known: np.ndarray, out: np.ndarray) -> None:
    """Count the cells that each asking neighbourhood shares with each of its members' own, the member included.

    If the asking cells are known cells too, from row `first` on, each counts as part of its neighbourhood.
    """
    marked = np.zeros(len(known) + 1, np.uint8)
    k = asking.shape[1]
    for row in range(len(asking)):
        itself = first + row if first >= 0 else len(known)
        marked[itself] = 1
        for j in range(k):
            marked[asking[row, j]] = 1
        for j in range(k):
            other, shared = asking[row, j], np.intp(1)  # uncompiled, a plain 1 would add up as uint8
            for i in range(k):
                shared += marked[np.uintp(known[other, i])]
            out[row, j] = shared
        marked[itself] = 0
        for j in range(k):
            marked[asking[row, j]] = 0


def jaccard_overlaps(known: np.ndarray, new: np.ndarray | None = None) -> np.ndarray:
    """Compute the overlap of each cell's neighbourhood with each neighbour's, for the known cells or for `new` ones."""
    asking = known if new is None else new
    shared = np.empty(asking.shape, np.float32)
    for rows in row_blocks(len(asking), 65_536):
        _count_shared(asking[rows], rows.start if new is None else -1, known, shared[rows])
    return shared / (2 * (asking.shape[1] + 1) - shared)


def jaccard_kernel(neighbors: np.ndarray) -> sparse.csr_matrix:
    """Build the sparse kernel whose base kernel is the Jaccard overlap of neighbourhoods."""
    return sparse_kernel(neighbors, jaccard_overlaps(neighbors))
