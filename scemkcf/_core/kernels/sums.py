"""Weighted sums of kernels."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ..compute.arrays import row_blocks
from ..compute.compiled import compiled
from ..compute.workers import SERIAL, Workers
from .formula import without_diagonal

_BAND_ROWS = 16_384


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


def _pattern(indptr: np.ndarray, indices: np.ndarray, width: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1, width))


class _Band:
    """Some rows of the terms, and their joint pattern."""

    def __init__(self, terms: list[sparse.csr_matrix], rows: slice) -> None:
        self.entries = [slice(term.indptr[rows.start], term.indptr[rows.stop]) for term in terms]
        patterns = [
            (term.indptr[rows.start : rows.stop + 1] - entries.start, term.indices[entries])
            for term, entries in zip(terms, self.entries, strict=True)
        ]
        self.indptr, self.indices = patterns[0]
        for indptr, indices in patterns[1:]:
            if not (np.array_equal(indptr, self.indptr) and np.array_equal(indices, self.indices)):
                width = terms[0].shape[1]
                joint = _pattern(self.indptr, self.indices, width) + _pattern(indptr, indices, width)
                self.indptr, self.indices = joint.indptr, joint.indices
        self.places = [self._places_of(*pattern) for pattern in patterns]

    def _places_of(self, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Find a term's entries in the joint pattern, unless it fills the pattern."""
        if len(indices) == len(self.indices):
            return np.empty(0, self.indptr.dtype)
        places = np.empty(len(indices), self.indptr.dtype)
        _find_places(indptr, indices, self.indptr, self.indices, places)
        return places


class KernelSum:
    """Weighted sums of fixed matrices with sorted indices. Their joint pattern is found once, band by band."""

    def __init__(self, terms: list[sparse.csr_matrix], workers: Workers = SERIAL) -> None:
        self.terms = terms
        for term in terms[1:]:
            if term.nnz == terms[0].nnz and np.array_equal(term.indices, terms[0].indices):
                term.indices = terms[0].indices  # one copy, which then stays in the processor's cache
        bands = workers.map(lambda rows: _Band(terms, rows), row_blocks(terms[0].shape[0], _BAND_ROWS))
        ends = np.cumsum(np.concatenate([[0], *(np.diff(band.indptr) for band in bands)]), dtype=np.int64)
        is_first = ends[-1] == terms[0].nnz
        indices = terms[0].indices if is_first else np.concatenate([band.indices for band in bands])
        kind = np.int32 if ends[-1] <= np.iinfo(np.int32).max else np.int64
        self._indptr, self._indices = ends.astype(kind), indices.astype(kind, copy=False)
        cuts = pairwise(np.append(ends[:-1:_BAND_ROWS], ends[-1]).tolist())
        self._bands = [(slice(*cut), band.entries, band.places) for cut, band in zip(cuts, bands, strict=True)]

    def __call__(self, weights: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Return Σ weight · term. It shares its index arrays with other sums, so treat them as read-only."""
        total = np.zeros(len(self._indices), np.float32)

        def add(band: tuple[slice, list[slice], list[np.ndarray]]) -> None:
            for term, weight, entries, places in zip(self.terms, weights, *band[1:], strict=True):
                _add_at(total[band[0]], places, np.float32(weight), term.data[entries])

        workers.map(add, self._bands)
        return sparse.csr_matrix((total, self._indices, self._indptr), shape=self.terms[0].shape)

    def graph(self, weights: np.ndarray, workers: Workers = SERIAL) -> sparse.csr_matrix:
        """Return the weighted sum less its diagonal: the consensus graph."""
        return without_diagonal(self(weights, workers))
