"""The published sparse kernel: Nadaraya-Watson weights S, their symmetric part A, and the normalised K."""

import numpy as np
from scipy import sparse

from ._compiled import compiled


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


def row_sums(matrix: sparse.csr_matrix) -> np.ndarray:
    """Sum the rows into a flat array."""
    return matrix @ np.ones(matrix.shape[1], matrix.dtype)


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
    place = 0
    for row in range(len(indptr) - 1):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            to_indices[place], to[place] = indices[entry], values[entry]
            place += (indices[entry] != row) & (values[entry] != 0)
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


@compiled
def _find_places(
    indptr: np.ndarray, indices: np.ndarray, joint_indptr: np.ndarray, joint_indices: np.ndarray, places: np.ndarray
) -> None:
    """Find where each entry of a matrix lies in a pattern that contains it."""
    for row in range(len(indptr) - 1):
        entry, stop = np.uintp(indptr[row]), np.uintp(indptr[row + 1])
        place = np.uintp(joint_indptr[row])
        while entry < stop:
            places[entry] = place
            entry += np.uintp(joint_indices[place] == indices[entry])
            place += np.uintp(1)


@compiled
def _add_at(total: np.ndarray, places: np.ndarray, weight: float, values: np.ndarray) -> None:
    if len(values) == len(total):  # one pattern, as the published kernels often have: this loop is vectorised
        for entry in range(len(values)):
            total[entry] += weight * values[entry]
    else:
        for entry in range(len(values)):
            total[np.uintp(places[entry])] += weight * values[entry]


def _pattern(indptr: np.ndarray, indices: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1,) * 2)


class KernelSum:
    """Weighted sums of fixed matrices with sorted indices. Their joint pattern is found once."""

    def __init__(self, terms: list[sparse.csr_matrix]) -> None:
        self.terms = terms
        self._indptr, self._indices = terms[0].indptr, terms[0].indices
        for term in terms[1:]:
            if np.array_equal(term.indptr, self._indptr) and np.array_equal(term.indices, self._indices):
                term.indices = self._indices  # one copy, which then stays in the processor's cache
            else:
                joint = _pattern(self._indptr, self._indices) + _pattern(term.indptr, term.indices)
                self._indptr, self._indices = joint.indptr, joint.indices.copy()  # a sum leaves unused room behind
        self._places = [self._places_of(term) for term in terms]

    def _places_of(self, term: sparse.csr_matrix) -> np.ndarray:
        """Find a term's entries in the joint pattern, unless it fills the pattern."""
        if term.nnz == len(self._indices):
            return np.empty(0, self._indptr.dtype)
        places = np.empty(term.nnz, self._indptr.dtype)
        _find_places(term.indptr, term.indices, self._indptr, self._indices, places)
        return places

    def __call__(self, weights: np.ndarray) -> sparse.csr_matrix:
        """Return Σ weight · term. It shares its index arrays with other sums, so treat them as read-only."""
        total = np.zeros(len(self._indices), np.float32)
        for term, places, weight in zip(self.terms, self._places, weights, strict=True):
            _add_at(total, places, np.float32(weight), term.data)
        return sparse.csr_matrix((total, self._indices, self._indptr), shape=self.terms[0].shape)

    def graph(self, weights: np.ndarray) -> sparse.csr_matrix:
        """Return the weighted sum less its diagonal: the consensus graph."""
        return without_diagonal(self(weights))
