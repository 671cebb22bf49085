"""Tells whether the cells of a group each hold the RNA of two other groups."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import row_sums
from .constants import (
    DEEPER,
    EXCLUSIVE_FOLD,
    EXCLUSIVE_GENES,
    IN_PROPORTION,
    MAX_OWN_SHARE,
    MIN_PARENT_SHARE,
    OWN_FOLD,
    WITH_BOTH,
)


@dataclass(frozen=True)
class MeanProfile:
    """A group's mean share of its counts in each gene, of shape (n_genes,), and its cells' median library size."""

    shares: np.ndarray
    library_size: float

    @classmethod
    def of(cls, counts: sparse.csr_matrix, library_size: float) -> "MeanProfile":
        """Average some cells. `counts`, of shape (n_cells, n_genes), may have any scale within each cell."""
        cell_weights = 1 / (counts.shape[0] * np.maximum(row_sums(counts), 1e-20))
        return cls(cell_weights.astype(counts.dtype) @ counts, library_size)


def _bhattacharyya(first: np.ndarray, second: np.ndarray) -> float:
    """Compare the proportions in two profiles by their Bhattacharyya coefficient, from 0 to 1."""
    return float(np.sqrt(first * second).sum() / max(np.sqrt(first.sum() * second.sum()), 1e-30))


class ParentGroups:
    """The groups of cells that a group of doublets may be made of."""

    def __init__(self, profiles: list[MeanProfile]) -> None:
        self._shares = np.array([profile.shares for profile in profiles], np.float64)  # (n_groups, n_genes)
        self._library_sizes = np.array([profile.library_size for profile in profiles])
        # Nothing is known of a gene that is far below one count in a cell.
        self._floor = 0.1 / max(np.median(self._library_sizes), 1e-20)
        # A gene's variance grows with its level, so distances weigh it by the inverse of that.
        self._gene_weights = 1 / (self._shares.max(axis=0) + self._floor)
        self._weighted = self._shares * self._gene_weights
        self._products = self._weighted @ self._shares.T

    def _best_mixture(self, shares: np.ndarray, is_allowed: np.ndarray) -> tuple[int, int] | None:
        """Find the two allowed groups whose mixture is nearest to a profile, beside the nearer of the two itself."""
        with_profile = self._weighted @ shares
        # The inner products of the groups' offsets from the profile, of shape (n_groups, n_groups).
        offsets = self._products - with_profile - with_profile[:, None] + (shares * self._gene_weights) @ shares
        to_profile = offsets.diagonal()
        between = np.maximum(to_profile + to_profile[:, None] - 2 * offsets, 1e-30)
        proportions = (to_profile[:, None] - offsets) / between
        residuals = to_profile[:, None] - proportions**2 * between
        residuals /= np.maximum(np.minimum(to_profile, to_profile[:, None]), 1e-30)
        is_mixture = (np.minimum(proportions, 1 - proportions) > MIN_PARENT_SHARE) & is_allowed & is_allowed[:, None]
        first, second = np.unravel_index(np.where(is_mixture, residuals, np.inf).argmin(), residuals.shape)
        return (int(first), int(second)) if is_mixture[first, second] else None

    def _exclusive_genes(self, parent: int, other: int) -> np.ndarray:
        return self._shares[parent] > EXCLUSIVE_FOLD * self._shares[other] + self._floor

    def parents_of(self, profile: MeanProfile, is_allowed: np.ndarray) -> tuple[int, int] | None:
        """Give the two groups of which a mean profile could be doublets, or None.

        `is_allowed`, of shape (n_groups,), marks the possible parents. Doublets are their parents' mixture, have larger
        libraries and no genes of their own, and have each parent's exclusive genes in that parent's proportions.
        """
        pair = self._best_mixture(profile.shares, is_allowed)
        if pair is None or not profile.library_size > DEEPER * self._library_sizes[list(pair)].mean():
            return None
        is_own = profile.shares > OWN_FOLD * (self._shares[list(pair)].max(axis=0) + self._floor)
        if profile.shares[is_own].sum() > MAX_OWN_SHARE:
            return None
        for parent, other in (pair, pair[::-1]):
            is_exclusive = self._exclusive_genes(parent, other)
            if is_exclusive.sum() < EXCLUSIVE_GENES:
                return None
            if _bhattacharyya(profile.shares[is_exclusive], self._shares[parent, is_exclusive]) < IN_PROPORTION:
                return None
        return pair

    def are_in_same_cells(self, pair: tuple[int, int], counts: sparse.csr_matrix) -> bool:
        """Tell doublets from a mixed group of single cells: most rows of `counts` have both parents' genes."""
        totals = np.maximum(row_sums(counts), 1e-20)
        has_both = np.ones(len(totals), bool)
        for parent, other in (pair, pair[::-1]):
            is_exclusive = self._exclusive_genes(parent, other)
            has_both &= (counts @ is_exclusive) / totals > MIN_PARENT_SHARE * self._shares[parent, is_exclusive].sum()
        return bool(has_both.mean() > WITH_BOTH)
