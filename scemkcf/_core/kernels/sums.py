"""Weighted sums of kernels, which the solver needs again and again with new weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks
from ..compute.compiled import compiled
from ..compute.workers import SERIAL, Workers
from .formula import without_diagonal

_BAND_ROWS = 16_384


@compiled
def _find_positions(
    indptr: np.ndarray, indices: np.ndarray, union_indptr: np.ndarray, union_indices: np.ndarray, positions: np.ndarray
) -> None:
    """Find where each entry of a sparsity pattern lies among the entries of a pattern that contains it."""
    for row in range(len(indptr) - 1):
        entry = np.uintp(indptr[row])
        stop = np.uintp(indptr[row + 1])
        position = np.uintp(union_indptr[row])
        while entry < stop:
            positions[entry] = position
            entry += np.uintp(union_indices[position] == indices[entry])
            position += np.uintp(1)


@compiled
def _add_at(total: np.ndarray, positions: np.ndarray, weight: float, values: np.ndarray) -> None:
    """Do `total[positions] += weight * values`. If the values fill `total`, the positions are not read."""
    if len(values) == len(total):  # one pattern, as the published kernels often have: this loop is vectorised
        for entry in range(len(values)):
            total[entry] += weight * values[entry]
    else:
        for entry in range(len(values)):
            total[np.uintp(positions[entry])] += weight * values[entry]


def _pattern(indptr: np.ndarray, indices: np.ndarray, width: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1, width))


class _BandUnion:
    """The union of the terms' sparsity patterns in a band of consecutive rows.

    Attributes
    ----------
    indptr, indices
        The union, in CSR form.
    entries
        For each term, which of its stored entries lie in the band.
    positions
        For each term, where those entries lie in the union. It is empty if they fill the union.
    """

    def __init__(self, terms: list[sparse.csr_matrix], rows: slice) -> None:
        self.entries = [slice(term.indptr[rows.start], term.indptr[rows.stop]) for term in terms]
        patterns = [
            (term.indptr[rows.start : rows.stop + 1] - entries.start, term.indices[entries])
            for term, entries in zip(terms, self.entries, strict=True)
        ]
        width = terms[0].shape[1]
        self.indptr, self.indices = patterns[0]
        for indptr, indices in patterns[1:]:
            if not (np.array_equal(indptr, self.indptr) and np.array_equal(indices, self.indices)):
                union = _pattern(self.indptr, self.indices, width) + _pattern(indptr, indices, width)
                self.indptr = union.indptr
                self.indices = union.indices
        self.positions = [self._positions_of(indptr, indices) for indptr, indices in patterns]

    def _positions_of(self, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
        if len(indices) == len(self.indices):
            return np.empty(0, self.indptr.dtype)
        positions = np.empty(len(indices), self.indptr.dtype)
        _find_positions(indptr, indices, self.indptr, self.indices, positions)
        return positions


class _Band(NamedTuple):
    """What is kept of a `_BandUnion`, and which stored entries of the sum it covers."""

    sum_entries: slice
    term_entries: list[slice]
    positions: list[np.ndarray]


class KernelSum:
    """Weighted sums of fixed CSR matrices, the `terms`, which have one shape and sorted indices.

    The union of their sparsity patterns is found once, so that each sum is one pass over the stored values.
    """

    def __init__(self, terms: list[sparse.csr_matrix], workers: Workers = SERIAL) -> None:
        self.terms = terms
        first = terms[0]
        for term in terms[1:]:
            if term.nnz == first.nnz and np.array_equal(term.indices, first.indices):
                term.indices = first.indices  # one copy, which then stays in the processor's cache
        blocks = row_blocks(first.shape[0], _BAND_ROWS)
        unions = workers.map(lambda rows: _BandUnion(terms, rows), blocks)
        indptr = np.cumsum(np.concatenate([[0], *(np.diff(union.indptr) for union in unions)]), dtype=np.int64)
        n_entries = indptr[-1]
        indices = first.indices if n_entries == first.nnz else np.concatenate([union.indices for union in unions])
        index_dtype = np.int32 if n_entries <= np.iinfo(np.int32).max else np.int64
        self._indptr = indptr.astype(index_dtype)
        self._indices = indices.astype(index_dtype, copy=False)
        self._bands = [
            _Band(slice(int(indptr[rows.start]), int(indptr[rows.stop])), union.entries, union.positions)
            for rows, union in zip(blocks, unions, strict=True)
        ]

    def __call__(self, weights: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Compute Σ weight · term, for `weights` of shape (n_terms,).

        The result shares its index arrays with other sums, so treat them as read-only.
        """
        total = np.zeros(len(self._indices), np.float32)

        def add(band: _Band) -> None:
            parts = zip(self.terms, weights, band.term_entries, band.positions, strict=True)
            for term, weight, entries, positions in parts:
                _add_at(total[band.sum_entries], positions, np.float32(weight), term.data[entries])

        workers.map(add, self._bands)
        return sparse.csr_matrix((total, self._indices, self._indptr), shape=self.terms[0].shape)

    def graph(self, weights: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Compute the consensus graph: the weighted sum, less its diagonal."""
        return without_diagonal(self(weights, workers))
