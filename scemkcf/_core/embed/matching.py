"""Estimates batch effects by matching the batches' metacells as mutual nearest neighbours (MNN).

A match must be mutual, so a type that one batch lacks, or has more of, pulls on nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ..compute.arrays import unit_rows
from .constants import (
    CELLS_PER_METACELL,
    LOCAL_BANDWIDTH,
    LOCAL_VARIANCE,
    MATCH_BANDWIDTH,
    MATCHING_HEIGHT,
    MATCHING_ROUNDS,
    RIGID_ROUNDS,
    RIGID_VARIANCE,
)

# Smaller weights change nothing, and their products would be subnormal floats, which are many times slower.
_MIN_LOG_WEIGHT = -25


def directions(points: np.ndarray) -> np.ndarray:
    """Append a constant column and L2-normalise, giving shape (n_points, n_columns + 1).

    The column keeps apart points that lie on one ray from the centre.
    """
    return unit_rows(np.column_stack([points, np.full(len(points), MATCHING_HEIGHT)]))


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compute squared Euclidean distances between two sets of unit vectors, shape (len(first), len(second))."""
    return np.maximum(2 - 2 * (first @ second.T), 0)


@dataclass(frozen=True)
class Metacells:
    """One batch, summarised by small groups of similar cells.

    Attributes
    ----------
    means : (n_metacells, n_columns)
        The centroid of each group.
    sizes : (n_metacells,)
        The cells in each.
    shifts : (n_metacells, n_columns)
        The batch effect at each, which the correction subtracts.
    """

    means: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray

    @property
    def corrected(self) -> np.ndarray:
        """The means without the batch effect."""
        return self.means - self.shifts

    @cached_property
    def similarity(self) -> np.ndarray:
        """A Gaussian kernel between the metacells, (n_metacells, n_metacells): nearby ones have similar shifts."""
        unit_vectors = directions(self.means)
        return np.exp(-squared_distances(unit_vectors, unit_vectors) / LOCAL_BANDWIDTH)

    def prior_covariance(self, round_: int) -> np.ndarray:
        """Give the Gaussian process prior of the shifts in a round of matching, (n_metacells, n_metacells).

        A batch first moves only as a whole, which sets wrong matches right.
        """
        local_variance = LOCAL_VARIANCE if round_ >= RIGID_ROUNDS else 0
        return RIGID_VARIANCE + self.similarity * local_variance


@dataclass(frozen=True)
class _PooledMetacells:
    """The metacells of several batches in one list, as they are corrected so far.

    Attributes
    ----------
    corrected : (n_metacells, n_columns)
    directions : (n_metacells, n_columns + 1)
    reliability : (n_metacells,)
        1, or less for a metacell of few cells.
    batches : (n_metacells,)
        The position of each metacell's batch in the list.
    starts : (n_batches,)
        The first metacell of each batch.
    """

    corrected: np.ndarray
    directions: np.ndarray
    reliability: np.ndarray
    batches: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, batches: list[Metacells]) -> "_PooledMetacells":
        corrected = np.vstack([batch.corrected for batch in batches])
        sizes = np.concatenate([batch.sizes for batch in batches])
        n_metacells = [len(batch.sizes) for batch in batches]
        # Single precision halves the time of matching, which is most of a correction's.
        return cls(
            corrected=corrected,
            directions=directions(corrected).astype(np.float32),
            reliability=np.minimum(sizes / CELLS_PER_METACELL, 1).astype(np.float32),
            batches=np.repeat(np.arange(len(batches)), n_metacells),
            starts=np.cumsum([0, *n_metacells[:-1]]),
        )


def _mnn_weights(
    rows: _PooledMetacells, columns: _PooledMetacells, typical_distance: float | None = None
) -> tuple[np.ndarray, float]:
    """Weigh each pair of metacells from different batches by how nearly they are mutual nearest neighbours.

    Returns
    -------
    weights : (metacells in `rows`, metacells in `columns`)
    typical_distance
        As given, or else the median squared distance between exact mutual nearest neighbours.
    """

    def by_batch(reduction: np.ufunc, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair (i, j), reduce row i over the batch of j, and column j over the batch of i."""
        along_rows = reduction.reduceat(values, columns.starts, axis=1)[:, columns.batches]
        along_columns = reduction.reduceat(values, rows.starts, axis=0)[rows.batches]
        return along_rows, along_columns

    distances = squared_distances(rows.directions, columns.directions)
    # How much farther apart a pair is than each one's nearest in the other's batch: 0 for mutual nearest neighbours.
    excess = 2 * distances - np.add(*by_batch(np.minimum, distances))
    if rows is columns:
        excess[rows.batches[:, None] == rows.batches] = np.inf
    if not typical_distance:
        typical_distance = max(float(np.median(distances[excess <= 1e-12])), 1e-6)
    weights = np.exp(np.maximum(-excess / MATCH_BANDWIDTH, _MIN_LOG_WEIGHT))
    row_totals, column_totals = by_batch(np.add, weights)
    weights /= np.sqrt(np.maximum(row_totals, 1) * np.maximum(column_totals, 1))
    # Two batches with no type in common still have a closest pair. It is far apart, and must yield to true matches.
    weights *= (2 / (1 + distances / typical_distance)) ** 2
    return weights * np.outer(rows.reliability, columns.reliability), typical_distance


@dataclass(frozen=True)
class ReferenceBatches:
    """Batches that are aligned with each other, and that further ones are mapped onto.

    `typical_distance` is the median squared distance between their mutual nearest neighbours.
    """

    batches: list[Metacells]
    typical_distance: float | None = None

    @classmethod
    def align(cls, batches: list[Metacells]) -> "ReferenceBatches":
        """Alternate between matching the metacells and solving for the smooth shifts that bring matches closest.

        With L the Laplacian of the matches and P the prior covariance, the shifts are P (I + L P)⁻¹ L · means.
        """
        if len(batches) == 1:
            return cls(batches)
        means = np.vstack([batch.means for batch in batches], dtype=np.float32)
        shifted = batches
        for round_ in range(MATCHING_ROUNDS):
            pool = _PooledMetacells.of(shifted)
            weights, typical_distance = _mnn_weights(pool, pool)
            laplacian = (np.diag(weights.sum(axis=1)) - weights) / (len(batches) - 1)
            # P has a diagonal block for each batch.
            priors = [batch.prior_covariance(round_).astype(np.float32) for batch in batches]
            laplacian_blocks = np.split(laplacian, pool.starts[1:], axis=1)
            system = np.hstack([block @ prior for block, prior in zip(laplacian_blocks, priors, strict=True)])
            system[np.diag_indices(len(system))] += 1
            solutions = np.split(lu_solve(lu_factor(system), laplacian @ means), pool.starts[1:])
            shifted = [
                replace(batch, shifts=prior @ solution)
                for batch, prior, solution in zip(batches, priors, solutions, strict=True)
            ]
        return cls(shifted, typical_distance)

    @cached_property
    def _pool(self) -> _PooledMetacells:
        return _PooledMetacells.of(self.batches)

    def map_query(self, batch: Metacells) -> Metacells:
        """Find the shifts that bring a further batch onto the reference batches, which stay where they are."""
        shifted = batch
        for round_ in range(MATCHING_ROUNDS):
            weights, _ = _mnn_weights(_PooledMetacells.of([shifted]), self._pool, self.typical_distance)
            weights = weights / len(self.batches)
            totals = weights.sum(axis=1, keepdims=True)
            differences = totals * batch.means - weights @ self._pool.corrected
            prior = batch.prior_covariance(round_)
            solution = np.linalg.solve(totals * prior + np.eye(len(prior)), differences)
            shifted = replace(batch, shifts=prior @ solution)
        return shifted
