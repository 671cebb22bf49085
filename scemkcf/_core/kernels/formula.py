"""The published sparse kernel: Nadaraya-Watson weights S, their symmetric part A, and the normalised K.

All three are float32 CSR matrices of shape (n_cells, n_cells). D is the diagonal matrix of A's row sums.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks, row_sums, to_entries
from ..compute.compiled import compiled
from ..compute.graphs import subgraph
from ..compute.order import CellOrder
from ..compute.ranking import Neighbors, Ranking, stack
from ..compute.workers import Workers


def nadaraya_watson(similarities: np.ndarray) -> np.ndarray:
    """Scale each cell's similarities to its neighbours, (n_cells, k), to sum to 1.

    Negative entries count as 0, and a row with nothing positive becomes uniform.
    """
    weights = np.maximum(similarities, 0)
    weights[~weights.any(axis=1)] = 1
    weights /= weights.max(axis=1, keepdims=True)  # so that the sum cannot overflow
    weights /= weights.sum(axis=1, keepdims=True)
    return weights.astype(np.float32, copy=False)


def neighbor_matrix(indices: np.ndarray, values: np.ndarray, n_columns: int | None = None) -> sparse.csr_matrix:
    """Convert neighbours' `indices` and `values`, each (n_cells, k), to a sparse matrix, which is square by default."""
    n_cells, k = indices.shape
    shape = (n_cells, n_cells if n_columns is None else n_columns)
    return sparse.csr_matrix((values.ravel(), indices.ravel(), np.arange(n_cells + 1) * k), shape=shape, copy=True)


def scale_both_sides(matrix: sparse.csr_matrix, scale: np.ndarray) -> sparse.csr_matrix:
    """Compute diag(scale) · matrix · diag(scale) in place. A symmetric matrix stays so to the last bit."""
    scale = scale.astype(np.float32)
    matrix.data *= to_entries(scale, matrix) * scale[matrix.indices]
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
    """Recover A from K, whose diagonal is 1 / (1 + D). Empty rows stay empty."""
    diagonal = kernel.diagonal()
    return scale_both_sides(without_diagonal(kernel), np.where(diagonal > 0, diagonal, 1) ** -0.5)


@compiled
def _copy_edges(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_values: np.ndarray,
) -> None:
    end = np.uintp(0)
    for row in range(len(indptr) - 1):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            column = indices[entry]
            value = values[entry]
            out_indices[end] = column
            out_values[end] = value
            end += np.uintp((column != row) & (value != 0))
        out_indptr[row + 1] = end


def without_diagonal(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Copy a matrix, leaving out its diagonal and any stored zeros."""
    indptr = np.zeros_like(matrix.indptr)
    indices = np.empty_like(matrix.indices)
    values = np.empty_like(matrix.data)
    _copy_edges(matrix.indptr, matrix.indices, matrix.data, indptr, indices, values)
    return sparse.csr_matrix((values[: indptr[-1]], indices[: indptr[-1]], indptr), shape=matrix.shape)


def symmetric_part(weights: sparse.csr_matrix) -> sparse.csr_matrix:
    """Compute A = (S + Sᵀ) / 2."""
    transposed = weights.T.tocsr()
    adjacency = transposed + transposed.T.tocsr()  # transposing twice is the cheapest way to sort the indices
    adjacency.data *= 0.5
    return adjacency


def sparse_kernel(indices: np.ndarray, similarities: np.ndarray) -> sparse.csr_matrix:
    """Build K from each cell's neighbours and the base kernel's values at those, each (n_cells, k)."""
    return kernel_from_adjacency(symmetric_part(neighbor_matrix(indices, nadaraya_watson(similarities))))


def kernel_from_graph(graph: sparse.csr_matrix) -> sparse.csr_matrix:
    """Build K from a graph of non-negative edge weights, keeping all its edges."""
    weights = without_diagonal(graph.astype(np.float64))
    weights.data /= to_entries(row_sums(weights), weights)
    return kernel_from_adjacency(symmetric_part(weights.astype(np.float32)))


def arrange_kernel(kernel: sparse.csr_matrix, order: CellOrder) -> sparse.csr_matrix:
    """Bring a kernel over the input rows into the core's order, and normalise it again without the duplicate cells."""
    return kernel_from_adjacency(adjacency_from_kernel(kernel[order.rows][:, order.rows]))


def kernel_among(kernel: sparse.csr_matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Restrict a kernel to some cells, and normalise it by the edges that remain. Its diagonal must be positive."""
    restricted = subgraph(kernel, rows)
    old_root_degrees = restricted.diagonal() ** -0.5
    return scale_both_sides(restricted, np.sqrt(old_root_degrees / (restricted @ old_root_degrees)))


def restore_kernel(kernel: sparse.csr_matrix, order: CellOrder) -> sparse.csr_matrix:
    """Bring a kernel in the core's order back to the input rows."""
    if len(order.rows) == len(order.places):
        return order.restore_graph(kernel)
    # Duplicates divide one cell's worth of edge weight. Many at full weight would make the kernel indefinite.
    fractions = 1 / np.bincount(order.places)[order.places]
    fractions[order.rows] = 1
    adjacency = order.restore_graph(adjacency_from_kernel(kernel))
    return kernel_from_adjacency(scale_both_sides(adjacency, fractions))


def kernel_from_rows(
    read: Callable[[slice], np.ndarray | sparse.csr_matrix], n_cells: int, k: int, workers: Workers
) -> sparse.csr_matrix:
    """Build K from the `k` largest off-diagonal entries in each row of a precomputed similarity matrix.

    `read` gives a block of its rows, (n_rows, n_cells). Sparse blocks stay sparse. They must have sorted and distinct
    indices, and are overwritten.
    """

    def largest_entries(rows: slice) -> Neighbors:
        block = read(rows)
        ranking = Ranking(block.shape[0], k, excluded=np.arange(rows.start, rows.stop))
        # Rows are scaled to sum to 1 later, so each may be divided by its largest magnitude now, to fit in float32.
        tiny = np.finfo(block.dtype).tiny
        if isinstance(block, np.ndarray):
            magnitudes = np.maximum(np.abs(block).max(axis=1, keepdims=True), tiny)
            ranking.offer(block / magnitudes, np.arange(len(block)), np.arange(n_cells))
        else:
            magnitudes = np.maximum(abs(block).max(axis=1).toarray().ravel(), tiny)
            block.data /= to_entries(magnitudes, block)
            ranking.offer_sparse(block)
        return ranking.best

    is_sparse = sparse.issparse(read(slice(0, 1)))
    block_rows = 1024 if is_sparse else min(64, max(1, 2**21 // n_cells))
    neighbors = stack(workers.map(largest_entries, row_blocks(n_cells, block_rows), "reading a kernel"))
    return sparse_kernel(neighbors.indices, neighbors.scores)
