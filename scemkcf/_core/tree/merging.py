"""Groups of cells that can be compared in pairs and merged greedily. `greedy` has the compiled loops."""

from typing import NamedTuple

import numpy as np

from ..compute.arrays import group_means, membership
from . import greedy
from .greedy import N_FIELDS, Coefficients
from .moments import group_covariances


class Pairs(NamedTuple):
    """Comparisons of pairs of groups, of a and b cells. Each field has shape (n_pairs,).

    Attributes
    ----------
    distance
        The Euclidean distance between the centroids, on the scale of the whole data set.
    separation
        Cohen's d along the line between the two means: their distance in the pair's own standard deviations.
    edges
        The edge weight between the two.
    size, smaller
        ab / (a + b), and min(a, b).
    confounding
        From 0 to 1, which it reaches if the two have no batch in common.
    """

    distance: np.ndarray
    separation: np.ndarray
    edges: np.ndarray
    size: np.ndarray
    smaller: np.ndarray
    confounding: np.ndarray

    @property
    def n_cells(self) -> np.ndarray:
        """The cells in both groups, a + b."""
        return self.smaller**2 / (self.smaller - self.size)

    @property
    def ward_cost(self) -> np.ndarray:
        """Ward's criterion: the sum of squares that each merge would add."""
        return self.distance**2 * self.size

    def distinctness(self, coefficients: Coefficients) -> np.ndarray:
        """Score pairs above 0 if they are to stay apart: far off, well separated and joined by few edges."""
        scores = np.empty(len(self.size))
        greedy.rate_all(coefficients, np.column_stack(self), scores)
        return scores


def _stack_embeddings(statistics: list[np.ndarray]) -> np.ndarray:
    """Stack each embedding's means or covariances, (n_groups, ...), into (n_groups, n_embeddings, ...).

    Those of fewer columns are filled up with zeros.
    """
    n_groups = len(statistics[0])
    n_columns = max(statistic.shape[-1] for statistic in statistics)
    shape_per_group = (n_columns,) * (statistics[0].ndim - 1)
    stacked = np.zeros((n_groups, len(statistics), *shape_per_group))
    for embedding, statistic in enumerate(statistics):
        corner = tuple(slice(length) for length in statistic.shape)
        stacked[:, embedding][corner] = statistic
    return stacked


class Groups:
    """The sizes, moments and connecting edges of groups of cells, kept current as the groups merge.

    Parameters
    ----------
    labels : (n_cells,)
        Each cell's group.
    edges : (n_groups, n_groups)
        The edge weight within and between the groups.
    smoothed, leading : list of (n_cells, n_columns)
        For each embedding, the coordinates that give distances, and those that give separations.
    priors : (n_embeddings,)
    batches : (n_cells,)

    Attributes
    ----------
    edges : (n_groups, n_groups)
        The edge weight between the groups as they are now.
    merged_into : (n_groups,)
        The group that each original one is now part of.
    """

    def __init__(
        self,
        labels: np.ndarray,
        edges: np.ndarray,
        smoothed: list[np.ndarray],
        leading: list[np.ndarray],
        priors: np.ndarray,
        batches: np.ndarray | None = None,
    ) -> None:
        n_cells = len(labels)
        n_groups = len(edges)
        self.edges = (edges * (n_cells / max(edges.sum(), 1e-30))).astype(np.float32, order="C")
        self.merged_into = np.arange(n_groups)
        cells_by_batch = np.zeros((n_groups, 0))
        if batches is not None:
            cells_by_batch = (membership(labels).T @ membership(batches)).toarray()
        means = [group_means(labels, view.astype(np.float64)) for view in leading]
        covariances = [group_covariances(view, labels, mean) for view, mean in zip(leading, means, strict=True)]
        self._state = greedy.State(
            sizes=np.bincount(labels).astype(np.float64),
            edges=self.edges,
            is_active=np.ones(n_groups, bool),
            merged_into=self.merged_into,
            cells_by_batch=np.ascontiguousarray(cells_by_batch, np.float64),
            batch_fractions=cells_by_batch.sum(axis=0, dtype=np.float64) / n_cells,
            priors=(priors / priors.sum()).astype(np.float64),
            centroids=_stack_embeddings([group_means(labels, view) for view in smoothed]),
            means=_stack_embeddings(means),
            covariances=_stack_embeddings(covariances),
        )

    def disagreement(self) -> float:
        """Measure how differently the embeddings arrange the groups' centroids, from 0 to 1.

        It is 1 less the mean RV coefficient over all pairs of embeddings, weighted by their priors.
        """
        sizes = self._state.sizes
        centred = self._state.centroids - np.average(self._state.centroids, axis=0, weights=sizes)
        by_embedding = (centred * np.sqrt(sizes)[:, None, None]).swapaxes(0, 1)
        products = np.empty((len(by_embedding), len(by_embedding)))
        for i, j in np.ndindex(products.shape):
            products[i, j] = ((by_embedding[i].T @ by_embedding[j]) ** 2).sum() + 1e-30
        scale = self._state.priors / np.sqrt(products.diagonal())
        return float(1 - scale @ products @ scale)

    def pairs(self, firsts: np.ndarray, seconds: np.ndarray) -> Pairs:
        """Compare group `firsts[i]` with group `seconds[i]`, for each i."""
        rows = np.empty((len(firsts), N_FIELDS))
        greedy.compare_all(self._state, firsts, seconds, rows)
        return Pairs(*rows.T)

    def merge(self, kept: int, absorbed: int) -> Pairs:
        """Join two groups, and return how they compared."""
        pair = self.pairs(np.array([kept]), np.array([absorbed]))
        greedy.join(self._state, kept, absorbed)
        return pair

    def agglomerate(
        self, coefficients: Coefficients, below: float = np.inf, sets: np.ndarray | None = None
    ) -> tuple[list[list[int]], Pairs]:
        """Merge the least distinct pair of touching groups, while its distinctness is `below` a limit.

        With `sets`, a label for each group, merge instead within each set by Ward's criterion. Return the kept and the
        absorbed group of each merge, and how they compared.
        """
        n_groups = len(self.edges)
        sets = np.empty(0, np.intp) if sets is None else sets.astype(np.intp)
        costs = np.empty((n_groups, n_groups), np.float32)
        partners = np.empty(n_groups, np.intp)
        merges = np.empty((n_groups, 2), np.intp)
        rows = np.empty((n_groups, N_FIELDS))
        n_merges = greedy.agglomerate(self._state, coefficients, sets, float(below), costs, partners, merges, rows)
        return merges[:n_merges].tolist(), Pairs(*rows[:n_merges].T)
