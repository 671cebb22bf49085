"""The published sparse kernel: Nadaraya-Watson weights S, their symmetric part A, and the normalised K."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks, row_sums
from ..compute.compiled import compiled
from ..compute.graphs import subgraph
from ..compute.order import CellOrder
from ..compute.ranking import Neighbors, Ranking, stack
from ..compute.workers import Workers


def nadaraya_watson(similarities: np.ndarray) -> np.ndarray:
    """Scale each row to sum to 1. Negative entries count as 0, and a row with nothing positive becomes uniform."""
    weights = np.maximum(similarities, 0)
    weights[~weights.any(axis=1)] = 1
    weights /= weights.max(axis=1, keepdims=True)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights.astype(np.float32, copy=False)


def neighbor_matrix(indices: np.ndarray, values: np.ndarray, n_columns: int | None = None) -> sparse.csr_matrix:
    """Put each row's values in its neighbours' columns."""
    n, k = indices.shape
    shape = (n, n if n_columns is None else n_columns)
    return sparse.csr_matrix((values.ravel(), indices.ravel(), np.arange(n + 1) * k), shape=shape, copy=True)


def scale_both_sides(matrix: sparse.csr_matrix, scale: np.ndarray) -> sparse.csr_matrix:
    """Multiply rows and columns by `scale`, in place. A symmetric matrix stays so to the last bit."""
    scale = scale.astype(np.float32)
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return matrix


def kernel_from_adjacency(adjacency: sparse.csr_matrix) -> sparse.csr_matrix:
    """Compute K = (I + D)^(-1/2) (I + A) (I + D)^(-1/2).

    Its largest eigenvalue is 1. Its smallest is below 0 only if A has one below −1, which takes very few neighbours
    or a few hubs that most cells choose. The solver's updates lower the objective then too.
    """
    kernel = adjacency + sparse.identity(adjacency.shape[0], np.float32, "csr")
    kernel.sort_indices()
    return scale_both_sides(kernel, row_sums(kernel) ** -0.5)


def adjacency_from_kernel(kernel: sparse.csr_matrix) -> sparse.csr_matrix:
    """Undo `kernel_from_adjacency`, whose diagonal is 1 / (1 + D). Empty rows stay empty."""
    diagonal = kernel.diagonal()
    return scale_both_sides(without_diagonal(kernel), np.where(diagonal > 0, diagonal, 1) ** -0.5)


@compiled
def _copy_edges(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    to_indptr: np.ndarray,
    to_indices: np.ndarray,
    to: np.ndarray,
) -> None:
    place = np.uintp(0)
    for row in range(len(indptr) - 1):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            to_indices[place], to[place] = column, value = indices[entry], values[entry]
            place += np.uintp((column != row) & (value != 0))
        to_indptr[row + 1] = place


def without_diagonal(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Copy a matrix, leaving out its diagonal and any stored zeros."""
    indptr, indices, values = np.zeros_like(matrix.indptr), np.empty_like(matrix.indices), np.empty_like(matrix.data)
    _copy_edges(matrix.indptr, matrix.indices, matrix.data, indptr, indices, values)
    return sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), shape=matrix.shape)


def symmetric_part(weights: sparse.csr_matrix) -> sparse.csr_matrix:
    """Compute A = (S + Sᵀ) / 2."""
    transposed = weights.T.tocsr()
    adjacency = transposed + transposed.T.tocsr()  # transposing twice is the cheapest way to sort the indices
    adjacency.data *= 0.5
    return adjacency


def sparse_kernel(indices: np.ndarray, similarities: np.ndarray) -> sparse.csr_matrix:
    """Build K from each cell's neighbours and the base kernel's values there."""
    return kernel_from_adjacency(symmetric_part(neighbor_matrix(indices, nadaraya_watson(similarities))))


def kernel_from_graph(graph: sparse.csr_matrix) -> sparse.csr_matrix:
    """Build K from a graph of non-negative edge weights, keeping all its edges."""
    weights = without_diagonal(graph.astype(np.float64))
    weights.data /= np.repeat(row_sums(weights), np.diff(weights.indptr))
    return kernel_from_adjacency(symmetric_part(weights.astype(np.float32)))


def arrange_kernel(kernel: sparse.csr_matrix, order: CellOrder) -> sparse.csr_matrix:
    """Bring a kernel over the input rows into the core's order."""
    return kernel_from_adjacency(adjacency_from_kernel(kernel[order.rows][:, order.rows]))


def kernel_among(kernel: sparse.csr_matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Keep a kernel's edges among some rows, and normalise it anew. Its diagonal must be positive."""
    part = subgraph(kernel, rows)
    undo = part.diagonal() ** -0.5
    return scale_both_sides(part, np.sqrt(undo / (part @ undo)))


def restore_kernel(kernel: sparse.csr_matrix, order: CellOrder) -> sparse.csr_matrix:
    """Bring a kernel back to the input rows."""
    if len(order.rows) == len(order.places):
        return order.restore_graph(kernel)
    # Copies divide one cell's worth of edge weight. Many at full weight would make the kernel indefinite.
    fractions = 1 / np.bincount(order.places)[order.places]
    fractions[order.rows] = 1
    return kernel_from_adjacency(scale_both_sides(order.restore_graph(adjacency_from_kernel(kernel)), fractions))


def kernel_from_rows(
    read: Callable[[slice], np.ndarray | sparse.csr_matrix], n: int, k: int, workers: Workers
) -> sparse.csr_matrix:
    """Keep each row's `k` largest entries off the diagonal, and build K from them.

    Sparse blocks stay sparse. They must have sorted and distinct indices, and are written to.
    """

    def largest(rows: slice) -> Neighbors:
        block = read(rows)
        ranking = Ranking(block.shape[0], k, own=np.arange(rows.start, rows.stop))
        # Each row's weights are scaled to sum to 1 later, so any unit serves; its largest size fits in float32.
        least = np.finfo(block.dtype).tiny
        if isinstance(block, np.ndarray):
            units = np.maximum(np.abs(block).max(axis=1, keepdims=True), least)
            ranking.offer(block / units, np.arange(len(block)), np.arange(n))
        else:
            units = np.maximum(abs(block).max(axis=1).toarray().ravel(), least)
            block.data /= np.repeat(units, np.diff(block.indptr))
            ranking.offer_sparse(block)
        return ranking.best

    block_rows = 1024 if sparse.issparse(read(slice(0, 1))) else min(64, max(1, 2**21 // n))
    return sparse_kernel(*stack(workers.map(largest, row_blocks(n, block_rows), "reading a kernel")))
