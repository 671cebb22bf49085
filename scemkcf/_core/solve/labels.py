"""Labels and confidence, read from the solver's U."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.arrays import group_means, membership, parents_of, row_blocks, row_sums
from ..compute.graphs import weight_by_label
from ..compute.products import BLOCK_ROWS, average_padded, padded_zeros
from ..compute.workers import Workers
from .constants import CENTRAL, START_FLOOR, WALK_STEPS


def factor_from_labels(labels: np.ndarray) -> np.ndarray:
    """Make a first U whose columns have about length 1."""
    factor = membership(labels).toarray()
    factor += START_FLOOR
    factor /= np.sqrt(np.bincount(labels)).astype(np.float32)
    return factor


def labels_from_factor(factor: np.ndarray) -> np.ndarray:
    """Label each cell by its largest entry of U.

    A column that wins no cell takes the cell that leans to it most, and that row of U is changed to say so.
    """
    labels = factor.argmax(axis=1)
    sizes = np.bincount(labels, minlength=factor.shape[1])
    for empty in np.flatnonzero(sizes == 0):
        largest = factor[np.arange(len(labels)), labels]
        cell = np.where(sizes[labels] > 1, factor[:, empty] / np.maximum(largest, 1e-30), -1).argmax()
        factor[cell, empty] = max(1.01 * largest[cell], 1e-10)
        sizes[labels[cell]] -= 1
        labels[cell], sizes[empty] = empty, 1
    return labels


def order_by_size(labels: np.ndarray) -> np.ndarray:
    """List the labels by falling size, and equal sizes by their first cell."""
    first = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.lexsort([first, -np.bincount(labels)])


def walk_confidence(graph: sparse.csr_matrix, labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give the chance that a short random walk from a cell ends in the cell's own cluster."""
    n_labels, labels = int(labels.max()) + 1, labels.astype(np.int32)
    chances, divisors = padded_zeros(len(labels), n_labels), np.maximum(row_sums(graph), 1e-30)[:, None]

    def first_step(rows: slice) -> None:
        chances[rows, :n_labels] = weight_by_label(graph, rows, labels, n_labels) / divisors[rows]

    workers.map(first_step, row_blocks(len(labels), BLOCK_ROWS))
    chances = average_padded(graph, chances, WALK_STEPS - 1, workers)
    return np.clip(chances[np.arange(len(labels)), labels], 0, 1)


def centrality(leading: list[np.ndarray], labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give 1 to cells well on their own cluster's side, 2/3 midway to the nearest other centroid, and less beyond.

    A walk cannot see this: along a bridge between two clusters, it stays on one side of wherever the cut fell.
    """
    if not labels.any():
        return np.ones(len(labels), np.float32)
    centroids = np.hstack([group_means(labels, part) for part in leading]).astype(np.float32)

    def compare(rows: slice) -> np.ndarray:
        points = np.hstack([part[rows] for part in leading])
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ centroids.T + (centroids**2).sum(axis=1)
        squares, own_column = np.maximum(squares, 1e-6), (np.arange(len(points)), labels[rows])
        own = squares[own_column]
        squares[own_column] = np.inf
        other = squares.min(axis=1)
        return np.minimum(other / (own + other) / CENTRAL, 1)

    return np.concatenate(workers.map(compare, row_blocks(len(labels), 4096)))


class Subclusters(NamedTuple):
    """Labels that are nested in the clusters, in no particular order, and their confidence."""

    labels: np.ndarray
    confidence: np.ndarray


@dataclass(frozen=True)
class Clustering:
    """One count's result, with a column of `factor` for each label."""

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
        """Take these rows, in this order."""
        inner = self.subclusters and Subclusters(self.subclusters.labels[rows], self.subclusters.confidence[rows])
        return Clustering(
            self.labels[rows], self.confidence[rows], self.factor[rows], self.weights, self.objective, inner
        )

    def numbered_by_size(self) -> "Clustering":
        """Renumber the clusters by falling size, and the subclusters by their cluster and then by falling size."""
        order = order_by_size(self.labels)
        labels = np.argsort(order).astype(np.int32)[self.labels]
        inner = self.subclusters
        if inner is not None:
            by_size = order_by_size(inner.labels)
            by_cluster = by_size[np.argsort(parents_of(inner.labels, labels)[by_size], kind="stable")]
            inner = inner._replace(labels=np.argsort(by_cluster).astype(np.int32)[inner.labels])
        return replace(self, labels=labels, factor=self.factor[:, order], subclusters=inner)
