"""Finds the cells that have lost most of their RNA, by holding each against cells of its own kind."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import group_rows, membership, row_sums, to_entries, with_values, without_gaps
from ..compute.nearest import nearest_centres, spherical_kmeans
from ..compute.products import product
from ..compute.workers import SERIAL
from ..embed import Normalisation
from .constants import (
    CELLS_PER_KIND,
    KIND_STEPS,
    MAX_COUNTS_LEFT,
    MAX_GENES_LEFT,
    MAX_KINDS,
    MIN_CELLS_PER_KIND,
    MITOCHONDRIAL_EXCESS,
    MITOCHONDRIAL_FOLD,
    OWN_COUNTS,
    OWN_FOLD,
    OWN_SHARE_OF_CELL,
    OWN_SHARE_OF_KIND,
    PRIOR_COUNTS,
)
from .space import directions, embedded, log_normalised


@dataclass(frozen=True)
class Metrics:
    """Each cell's `counts` outside the mitochondrial genes, its detected `genes`, and its `mitochondrial` share."""

    counts: np.ndarray
    genes: np.ndarray
    mitochondrial: np.ndarray

    def medians(self, kinds: np.ndarray) -> "Metrics":
        """Give the same for each kind. `kinds` count from 0, without gaps."""
        members = group_rows(kinds, kinds.max() + 1)
        fields = (self.counts, self.genes, self.mitochondrial)
        return Metrics(*(np.array([np.median(field[rows]) for rows in members]) for field in fields))

    def are_depleted(self, usual: "Metrics", kinds: np.ndarray) -> np.ndarray:
        """Mark those with far fewer counts than their `kinds`. They must have fewer genes too: plates vary in reads."""
        has_few_counts = self.counts < MAX_COUNTS_LEFT * usual.counts[kinds]
        return has_few_counts & (self.genes < MAX_GENES_LEFT * usual.genes[kinds])


def _pooled(counts: sparse.csr_matrix, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each kind's summed counts, and its profile, which sums to 1. Both are (n_kinds, n_genes)."""
    sums = (membership(kinds).T.tocsr() @ counts).toarray()
    overall = sums.sum(axis=0) + 1
    profiles = sums + PRIOR_COUNTS * overall / overall.sum()
    return sums, profiles / profiles.sum(axis=1, keepdims=True)


def _own_shares(counts: sparse.csr_matrix, profiles: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Give the share of each row's counts in genes that the profile of its kind does not explain."""
    totals = np.maximum(row_sums(counts), 1)
    expected = profiles[to_entries(kinds, counts), counts.indices] * to_entries(totals, counts)
    is_own = counts.data >= np.maximum(OWN_FOLD * expected, OWN_COUNTS)
    return row_sums(with_values(counts, counts.data * is_own)) / totals


def _sound_profiles(counts: sparse.csr_matrix, kinds: np.ndarray, metrics: Metrics) -> np.ndarray:
    """Give the profiles of the kinds that are large enough, and no depleted form of another."""
    sums, profiles = _pooled(counts, kinds)
    sizes = np.bincount(kinds)
    medians = metrics.medians(kinds)
    is_sound = (sizes >= MIN_CELLS_PER_KIND) | (sizes == sizes.max())
    likelihoods = sums @ np.log(profiles).T
    # Damaged cells may make several kinds, so each is held against the likeliest of those that are well above it.
    is_deeper = is_sound & (2 * medians.counts[:, None] < medians.counts)
    nearest = np.where(is_deeper, likelihoods, -np.inf).argmax(axis=1)
    is_alike = _own_shares(sparse.csr_matrix(sums), profiles, nearest) < OWN_SHARE_OF_KIND
    is_depleted = is_deeper.any(axis=1) & medians.are_depleted(medians, nearest) & (sizes < sizes[nearest] * 3)
    return profiles[is_sound & ~(is_depleted & is_alike)]


def _kinds(counts: sparse.csr_matrix, metrics: Metrics, rng: np.random.Generator) -> np.ndarray:
    """Group cells by k-means, and then by their multinomial likelihood, which library size does not sway."""
    logs = log_normalised(counts, metrics.counts, float(np.median(metrics.counts)))
    points = directions(embedded(logs, Normalisation()))
    n_kinds = int(np.clip(len(points) // CELLS_PER_KIND, 3, MAX_KINDS))
    kinds = without_gaps(nearest_centres(spherical_kmeans(points, n_kinds, rng, SERIAL), points, SERIAL))
    for _ in range(KIND_STEPS):
        log_profiles = np.log(_sound_profiles(counts, kinds, metrics)).T.astype(np.float32)
        kinds = without_gaps(product(counts, log_profiles, SERIAL).argmax(axis=1))
    return kinds


def damaged_cells(counts: sparse.csr_matrix, metrics: Metrics, rng: np.random.Generator) -> np.ndarray:
    """Mark the damaged cells, given their `counts` in informative genes that are not mitochondrial."""
    kinds = _kinds(counts, metrics, rng)
    usual = metrics.medians(kinds)
    _, profiles = _pooled(counts, kinds)
    # A few platelets are too few for a kind of their own.
    is_of_kind = _own_shares(counts, profiles, kinds) < OWN_SHARE_OF_CELL
    usual_share = usual.mitochondrial[kinds]
    is_leaky = metrics.mitochondrial > np.maximum(MITOCHONDRIAL_FOLD * usual_share, usual_share + MITOCHONDRIAL_EXCESS)
    return np.asarray(is_of_kind & (metrics.are_depleted(usual, kinds) | is_leaky))
