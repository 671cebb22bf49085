"""Takes each batch's own expression out of each cluster, so that names cannot follow the batch."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import group_rows, row_sums, without_gaps
from .constants import BATCH_RIDGE


@dataclass(frozen=True)
class _Regression:
    """One cluster's `rows`, their `centred` shares of each batch, and the `inverse` of those shares' ridged products.

    The shapes are (n_rows,), (n_rows, n_batches) and (n_batches, n_batches).
    """

    rows: np.ndarray
    centred: np.ndarray
    inverse: np.ndarray


class BatchEffects:
    """A ridge regression of the values of each cluster's cells, or metacells, on their batches.

    If a cluster's types change their proportions between batches, part of that is taken for the batch's effect. That
    moves all of a batch's cells by less than the types differ, so most keep their names.
    """

    def __init__(self, n_by_batch: sparse.csr_matrix, clusters: np.ndarray) -> None:
        """Prepare for nodes with these cells by batch, (n_nodes, n_batches), and these `clusters`, (n_nodes,)."""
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
        """Give every node the values of its cluster's own mixture of batches, in place. The shape is (n_nodes, any)."""
        for regression in self._regressions:
            effects = regression.inverse @ (regression.centred.T @ values[regression.rows])
            values[regression.rows] -= regression.centred @ effects
