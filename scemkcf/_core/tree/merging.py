"""Groups of cells that can be compared in pairs and merged greedily."""

from typing import NamedTuple

import numpy as np

from ..compute.arrays import group_means, membership
from . import greedy
from .greedy import FIELDS, Rule
from .moments import group_covariances


class Pairs(NamedTuple):
    """Pairs of groups.

    `distance` is between centroids, on the scale of the whole data set, and `separation` in the pair's own standard
    deviations. `edges` is the weight between them, `size` is ab / (a + b) for a and b cells, and `smaller` min(a, b).
    `confounding` runs from 0 to 1, where the two divide the batches between them.
    """

    distance: np.ndarray
    separation: np.ndarray
    edges: np.ndarray
    size: np.ndarray
    smaller: np.ndarray
    confounding: np.ndarray

    @property
    def n_cells(self) -> np.ndarray:
        """The cells in both groups."""
        return self.smaller**2 / (self.smaller - self.size)

    @property
    def ward_cost(self) -> np.ndarray:
        """The variance that each merge would add."""
        return self.distance**2 * self.size

    def distinctness(self, rule: Rule) -> np.ndarray:
        """Score pairs above 0 if they are to stay apart: far off, well separated and joined by few edges."""
        scores = np.empty(len(self.size))
        greedy.rate_all(rule, np.column_stack(self), scores)
        return scores


def _stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Stack arrays by group, then by embedding, padding their further axes with zeros."""
    width = max(part.shape[-1] for part in parts)
    stacked = np.zeros((len(parts[0]), len(parts), *[width] * (parts[0].ndim - 1)))
    for place, part in enumerate(parts):
        stacked[:, place][tuple(map(slice, part.shape))] = part
    return stacked


class Groups:
    """Sizes, moments and shared edge weight of groups, kept current as they merge."""

    def __init__(
        self,
        labels: np.ndarray,
        edges: np.ndarray,
        positions: list[np.ndarray],
        leading: list[np.ndarray],
        priors: np.ndarray,
        batches: np.ndarray | None = None,
    ) -> None:
        """Take the cells' `positions`, which give distances, and `leading` views, which give separations."""
        sizes = np.bincount(labels).astype(np.float64)
        self.edges = (edges * (len(labels) / max(edges.sum(), 1e-30))).astype(np.float32, order="C")
        self.owner = np.arange(len(edges))
        make_up = np.zeros((len(edges), 0))
        if batches is not None:
            make_up = (membership(labels).T @ membership(batches)).toarray()
        means = [group_means(labels, part.astype(np.float64)) for part in leading]
        self._state = greedy.State(
            sizes,
            self.edges,
            np.ones(len(edges), bool),
            self.owner,
            np.ascontiguousarray(make_up, np.float64),
            make_up.sum(axis=0, dtype=np.float64) / len(labels),
            (priors / priors.sum()).astype(np.float64),
            _stacked([group_means(labels, part) for part in positions]),
            _stacked(means),
            _stacked([group_covariances(part, labels, mean) for part, mean in zip(leading, means, strict=True)]),
        )

    def disagreement(self) -> float:
        """Measure how differently two embeddings, drawn by prior, arrange the groups: 1 − their RV coefficient."""
        centroids, sizes = self._state.centroids, self._state.sizes
        centred = centroids - np.average(centroids, axis=0, weights=sizes)
        weighted = (centred * np.sqrt(sizes)[:, None, None]).swapaxes(0, 1)
        overlaps = np.array([[((first.T @ second) ** 2).sum() for second in weighted] for first in weighted]) + 1e-30
        scale = self._state.priors / np.sqrt(overlaps.diagonal())
        return float(1 - scale @ overlaps @ scale)

    def pairs(self, firsts: np.ndarray, seconds: np.ndarray) -> Pairs:
        """Compare groups in pairs."""
        rows = np.empty((len(firsts), len(FIELDS)))
        greedy.compare_all(self._state, firsts, seconds, rows)
        return Pairs(*rows.T)

    def merge(self, kept: int, absorbed: int) -> Pairs:
        """Join two groups, and return how they compared."""
        pair = self.pairs(np.array([kept]), np.array([absorbed]))
        greedy.join(self._state, kept, absorbed)
        return pair

    def agglomerate(
        self, rule: Rule, below: float = np.inf, sets: np.ndarray | None = None
    ) -> tuple[list[list[int]], Pairs]:
        """Merge as `greedy.agglomerate` does. List the groups that were kept and absorbed, and how they compared."""
        n, sets = len(self.edges), np.empty(0, np.intp) if sets is None else sets.astype(np.intp)
        scratch = np.empty((n, n), np.float32), np.empty(n, np.intp)
        merges, rows = np.empty((n, 2), np.intp), np.empty((n, len(FIELDS)))
        count = greedy.agglomerate(self._state, rule, sets, float(below), *scratch, merges, rows)
        return merges[:count].tolist(), Pairs(*rows[:count].T)
