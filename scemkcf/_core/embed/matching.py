"""Finds how far batches lie from each other, by matching their landmarks with mutual nearest neighbours.

A match must be mutual, so a type that one batch lacks, or has more of, pulls on nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ..compute.arrays import unit_rows
from .constants import (
    CELLS_PER_LANDMARK,
    LOCAL_FREEDOM,
    LOCAL_REACH,
    MATCHING_HEIGHT,
    MATCHING_ROUNDS,
    MUTUAL_SLACK,
    RIGID_FREEDOM,
    RIGID_ROUNDS,
)

# Smaller weights change nothing, and their products would be subnormal floats, which are many times slower.
_LEAST_LOG_WEIGHT = -25


def directions(points: np.ndarray) -> np.ndarray:
    """Scale rows to length 1, with one more column that keeps apart what lies on one ray."""
    return unit_rows(np.column_stack([points, np.full(len(points), MATCHING_HEIGHT)]))


def squared_chords(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give the squared distances between two sets of rows of length 1."""
    return np.maximum(2 - 2 * (first @ second.T), 0)


@dataclass(frozen=True)
class Landmarks:
    """One batch, as the `means` and `sizes` of small groups of its cells, and the `shifts` that correct them."""

    means: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray

    @property
    def corrected(self) -> np.ndarray:
        """The means without the batch's effect."""
        return self.means - self.shifts

    @cached_property
    def closeness(self) -> np.ndarray:
        """How alike the shifts of two landmarks are expected to be."""
        where = directions(self.means)
        return np.exp(-squared_chords(where, where) / LOCAL_REACH)

    def freedom(self, round_: int) -> np.ndarray:
        """Give the shifts' prior covariance. A batch first moves as a whole, which sets wrong matches right."""
        return RIGID_FREEDOM + self.closeness * (LOCAL_FREEDOM if round_ >= RIGID_ROUNDS else 0)


@dataclass(frozen=True)
class _Pool:
    """The landmarks of several batches in one list, as they are corrected so far."""

    corrected: np.ndarray
    directions: np.ndarray
    reliability: np.ndarray
    batches: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, batches: list[Landmarks]) -> "_Pool":
        corrected, lengths = np.vstack([one.corrected for one in batches]), [len(one.sizes) for one in batches]
        reliability = np.minimum(np.concatenate([one.sizes for one in batches]) / CELLS_PER_LANDMARK, 1)
        starts = np.cumsum([0, *lengths[:-1]])
        # Single precision halves the time of matching, which is most of a correction's.
        where, reliability = directions(corrected).astype(np.float32), reliability.astype(np.float32)
        return cls(corrected, where, reliability, np.repeat(np.arange(len(batches)), lengths), starts)


def _matches(rows: _Pool, columns: _Pool, usual: float | None = None) -> tuple[np.ndarray, float]:
    """Weigh each pair of landmarks as a match. Return the `usual` squared length of a match too."""

    def by_batch(reduce: np.ufunc, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reduce over each pair's column's batch, and over its row's."""
        across = reduce.reduceat(values, columns.starts, axis=1)[:, columns.batches]
        return across, reduce.reduceat(values, rows.starts, axis=0)[rows.batches]

    lengths = squared_chords(rows.directions, columns.directions)
    detours = 2 * lengths - np.add(*by_batch(np.minimum, lengths))
    if rows is columns:
        detours[rows.batches[:, None] == rows.batches] = np.inf
    usual = usual or max(float(np.median(lengths[detours <= 1e-12])), 1e-6)
    weights = np.exp(np.maximum(-detours / MUTUAL_SLACK, _LEAST_LOG_WEIGHT))
    across, down = by_batch(np.add, weights)
    weights /= np.sqrt(np.maximum(across, 1) * np.maximum(down, 1))
    # Two batches with no type in common still have a closest pair. It is long, and must yield to true matches.
    weights *= (2 / (1 + lengths / usual)) ** 2
    return weights * np.outer(rows.reliability, columns.reliability), usual


@dataclass(frozen=True)
class Anchors:
    """Batches that are aligned with each other, and that further ones are moved toward."""

    batches: list[Landmarks]
    usual: float | None = None

    @classmethod
    def align(cls, batches: list[Landmarks]) -> "Anchors":
        """Match, and find the smooth shifts that bring matches closest, in turn."""
        if len(batches) == 1:
            return cls(batches)
        means, moved = np.vstack([one.means for one in batches], dtype=np.float32), batches
        for round_ in range(MATCHING_ROUNDS):
            pool = _Pool.of(moved)
            weights, usual = _matches(pool, pool)
            laplacian = (np.diag(weights.sum(axis=1)) - weights) / (len(batches) - 1)
            priors = [one.freedom(round_).astype(np.float32) for one in batches]
            columns = np.split(laplacian, pool.starts[1:], axis=1)
            system = np.hstack([part @ prior for part, prior in zip(columns, priors, strict=True)])
            system[np.diag_indices(len(system))] += 1
            pulls = np.split(lu_solve(lu_factor(system), laplacian @ means), pool.starts[1:])
            moved = [replace(one, shifts=prior @ pull) for one, prior, pull in zip(batches, priors, pulls, strict=True)]
        return cls(moved, usual)

    @cached_property
    def _pool(self) -> _Pool:
        return _Pool.of(self.batches)

    def attract(self, batch: Landmarks) -> Landmarks:
        """Shift a further batch toward the anchors, which stay where they are."""
        moved = batch
        for round_ in range(MATCHING_ROUNDS):
            weights = _matches(_Pool.of([moved]), self._pool, self.usual)[0] / len(self.batches)
            totals, prior = weights.sum(axis=1, keepdims=True), batch.freedom(round_)
            gaps = totals * batch.means - weights @ self._pool.corrected
            moved = replace(batch, shifts=prior @ np.linalg.solve(totals * prior + np.eye(len(prior)), gaps))
        return moved
