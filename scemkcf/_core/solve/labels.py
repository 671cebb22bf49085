"""Labels and confidence, read from the solver's U."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import group_means, membership, parents_of, row_blocks, row_sums
from ..compute.graphs import weight_by_label
from ..compute.products import BLOCK_ROWS, ThinMatrix
from ..compute.workers import Workers
from .constants import CENTRAL, START_FLOOR, WALK_STEPS


def factor_from_labels(labels: np.ndarray) -> np.ndarray:
    """Make the initial U, (n_cells, n_clusters), from labels: one-hot plus a floor, over the root of each size."""
    factor = membership(labels).toarray()
    factor += START_FLOOR
    factor /= np.sqrt(np.bincount(labels)).astype(np.float32)
    return factor


def labels_from_factor(factor: np.ndarray) -> np.ndarray:
    """Label each cell by the column of its largest entry in U, (n_cells, n_clusters), leaving no cluster empty.

    A column that wins no cell takes the cell that comes closest to choosing it, and that entry of U is raised to match.
    """
    labels = factor.argmax(axis=1)
    sizes = np.bincount(labels, minlength=factor.shape[1])
    for empty in np.flatnonzero(sizes == 0):
        largest = factor[np.arange(len(labels)), labels]
        can_move = sizes[labels] > 1
        cell = np.where(can_move, factor[:, empty] / np.maximum(largest, 1e-30), -1).argmax()
        factor[cell, empty] = max(1.01 * largest[cell], 1e-10)
        sizes[labels[cell]] -= 1
        sizes[empty] = 1
        labels[cell] = empty
    return labels


def order_by_size(labels: np.ndarray) -> np.ndarray:
    """List the labels from the largest to the smallest, and those of equal size by their first cell."""
    first_cells = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first_cells, labels, np.arange(len(labels)))
    return np.lexsort([first_cells, -np.bincount(labels)])


def walk_confidence(graph: sparse.csr_matrix, labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Compute the probability that a random walk of `WALK_STEPS` from each cell ends in its cluster, (n_cells,)."""
    n_clusters = int(labels.max()) + 1
    labels = labels.astype(np.int32)
    probabilities = ThinMatrix.zeros(len(labels), n_clusters)
    degrees = np.maximum(row_sums(graph), 1e-30)[:, None]

    def first_step(rows: slice) -> None:
        probabilities.values[rows] = weight_by_label(graph, rows, labels, n_clusters) / degrees[rows]

    workers.map(first_step, row_blocks(len(labels), BLOCK_ROWS))
    probabilities = probabilities.smoothed(graph, WALK_STEPS - 1, workers)
    return np.clip(probabilities.values[np.arange(len(labels)), labels], 0, 1)


def centrality(leading: list[np.ndarray], labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Compare each cell's distances to its own centroid and to the nearest other, as a simplified silhouette does.

    `leading` has the cells in each embedding's leading view. The result, shape (n_cells,), is 1 for a cell well on its
    own side, 2/3 midway, and less beyond. A random walk cannot see this: along a bridge between two clusters, it stays
    on one side of wherever the cut fell.
    """
    if not labels.any():
        return np.ones(len(labels), np.float32)
    centroids = np.hstack([group_means(labels, view) for view in leading]).astype(np.float32)

    def compare(rows: slice) -> np.ndarray:
        points = np.hstack([view[rows] for view in leading])
        squared_distances = (points**2).sum(axis=1)[:, None] - 2 * points @ centroids.T + (centroids**2).sum(axis=1)
        squared_distances = np.maximum(squared_distances, 1e-6)
        assigned = (np.arange(len(points)), labels[rows])
        to_assigned = squared_distances[assigned]
        squared_distances[assigned] = np.inf
        to_other = squared_distances.min(axis=1)
        return np.minimum(to_other / (to_assigned + to_other) / CENTRAL, 1)

    return np.concatenate(workers.map(compare, row_blocks(len(labels), 4096)))


class Subclusters(NamedTuple):
    """Labels that are nested in the clusters, and the confidence in them. Both have shape (n_cells,)."""

    labels: np.ndarray
    confidence: np.ndarray


@dataclass(frozen=True)
class Clustering:
    """The result for one number of clusters.

    Attributes
    ----------
    labels, confidence : (n_cells,)
    factor : (n_cells, n_clusters)
        The consensus factor U.
    weights : (n_kernels,)
        The learned kernel weights, which sum to 1.
    objective : (n_iterations,)
        The objective after each iteration.
    subclusters
        Only if they were asked for.
    """

    labels: np.ndarray
    confidence: np.ndarray
    factor: np.ndarray | sparse.csr_matrix
    weights: np.ndarray
    objective: np.ndarray
    subclusters: Subclusters | None = None

    @property
    def n_clusters(self) -> int:
        """The number of clusters, none of them empty."""
        return self.factor.shape[1]

    def at(self, rows: np.ndarray) -> "Clustering":
        """Take the cells at these indices, in this order."""
        subclusters = self.subclusters
        if subclusters is not None:
            subclusters = Subclusters(subclusters.labels[rows], subclusters.confidence[rows])
        return Clustering(
            self.labels[rows], self.confidence[rows], self.factor[rows], self.weights, self.objective, subclusters
        )

    def numbered_by_size(self) -> "Clustering":
        """Renumber the clusters from the largest down, and the subclusters by their cluster and then likewise."""
        order = order_by_size(self.labels)
        labels = np.argsort(order).astype(np.int32)[self.labels]
        subclusters = self.subclusters
        if subclusters is not None:
            by_size = order_by_size(subclusters.labels)
            parents = parents_of(subclusters.labels, labels)
            by_cluster = by_size[np.argsort(parents[by_size], kind="stable")]
            subclusters = subclusters._replace(labels=np.argsort(by_cluster).astype(np.int32)[subclusters.labels])
        return replace(self, labels=labels, factor=self.factor[:, order], subclusters=subclusters)
