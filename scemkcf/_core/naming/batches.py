"""Keeps names from following the batch."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import collapsed, group_rows, group_sums, membership, parents_of, row_sums, without_gaps
from .constants import BATCH_RIDGE, MIN_BATCH_DISTANCE


@dataclass(frozen=True)
class _Regression:
    """One cluster's `rows`, their `centred` shares of each batch, and the `inverse` of those shares' ridged products.

    The shapes are (n_rows,), (n_rows, n_batches) and (n_batches, n_batches).
    """

    rows: np.ndarray
    centred: np.ndarray
    inverse: np.ndarray


def _batch_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give the total variation distance between rows of cells by batch, less what chance is expected to give."""
    n_first = first.sum(axis=1, keepdims=True)
    n_second = second.sum(axis=1, keepdims=True)
    pooled = (first + second) / (n_first + n_second)
    by_chance = np.sqrt(2 / np.pi * pooled * (1 - pooled) * (1 / n_first + 1 / n_second))
    return (np.abs(first / n_first - second / n_second) - by_chance).sum(axis=1) / 2


class BatchEffects:
    """The batches of some nodes, which are cells or metacells."""

    def __init__(self, n_by_batch: sparse.csr_matrix, clusters: np.ndarray, graph: sparse.csr_matrix) -> None:
        """Prepare for nodes with these cells by batch, (n_nodes, n_batches), `clusters`, (n_nodes,), and `graph`."""
        self._n_by_batch = n_by_batch
        self._clusters = clusters
        self._graph = graph
        sizes = row_sums(n_by_batch)
        clusters = without_gaps(clusters)
        self._regressions = []
        for rows in group_rows(clusters, clusters.max() + 1):
            n_cells = n_by_batch[rows]
            shares = n_cells[:, np.unique(n_cells.indices)].toarray() / sizes[rows, None]
            centred = shares - shares.mean(axis=0)
            inverse = np.linalg.inv(centred.T @ centred + BATCH_RIDGE * np.eye(centred.shape[1]))
            self._regressions.append(_Regression(rows, centred, inverse.astype(np.float32)))

    def remove(self, values: np.ndarray) -> None:
        """Regress each cluster's `values`, (n_nodes, any), on its batches, and take their effects out in place.

        If a cluster's types change their proportions between batches, part of that is taken for the batch's effect.
        That moves all of a batch's cells by less than the types differ, so most keep their names.
        """
        for regression in self._regressions:
            effects = regression.inverse @ (regression.centred.T @ values[regression.rows])
            values[regression.rows] -= regression.centred @ effects

    def reconcile(self, rows: np.ndarray, choices: np.ndarray, scores: np.ndarray, min_lead: float) -> np.ndarray:
        """Give new `choices` among the columns of `scores`, (n_rows, n_choices), for some `rows` of the nodes.

        A treatment may leave one type in two clusters, which no regression within clusters can mend. So the nodes of
        one cluster and choice take that of the closest such group, if that comes from other batches, has more evidence,
        and trails by less than `min_lead`. Types that differ clearly keep their names, whatever their batches.
        """
        groups = without_gaps(self._clusters[rows] * scores.shape[1] + choices)
        links = collapsed(self._graph[rows][:, rows], groups).toarray()
        np.fill_diagonal(links, 0)
        closest = links.argmax(axis=1)
        n_by_batch = (membership(groups).T @ self._n_by_batch[rows]).toarray()
        is_confounded = links.any(axis=1) & (_batch_distances(n_by_batch, n_by_batch[closest]) >= MIN_BATCH_DISTANCE)

        totals = group_sums(groups, scores * row_sums(self._n_by_batch)[rows, None])
        own = parents_of(groups, choices)
        everyone = np.arange(len(own))
        evidence = totals[everyone, own] - totals[everyone, own[closest]]
        counter_evidence = totals[closest, own[closest]] - totals[closest, own]
        gives_way = is_confounded & (evidence < np.minimum(min_lead * n_by_batch.sum(axis=1), counter_evidence))
        return np.where(gives_way, own[closest], own)[groups]
