"""Labels and confidence, read from the solver's U."""

import numpy as np
from scipy import sparse

from ._arrays import membership, row_blocks
from ._kernels import row_sums
from ._products import product
from ._workers import Workers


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


def confidence(graph: sparse.csr_matrix, labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give the chance that a random walk of two steps from a cell ends in the cell's own cluster."""
    degrees = row_sums(graph)[:, None]
    shares = membership(labels).toarray()
    for _ in range(2):
        shares = product(graph, shares, workers)
        shares /= np.maximum(degrees, 1e-30)
    return np.clip(shares[np.arange(len(labels)), labels], 0, 1)


def centrality(features: list[np.ndarray], labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give 1 to cells well on their own cluster's side, 2/3 midway to the nearest other centroid, and less beyond.

    A walk cannot see this: along a bridge between two clusters, it stays on one side of wherever the cut fell.
    """
    sizes, one_hot = np.bincount(labels), membership(labels)
    if len(sizes) == 1:
        return np.ones(len(labels), np.float32)
    centroids = np.hstack([one_hot.T @ part / sizes[:, None] for part in features]).astype(np.float32)

    def compare(rows: slice) -> np.ndarray:
        points = np.hstack([part[rows] for part in features])
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ centroids.T + (centroids**2).sum(axis=1)
        squares, own_column = np.maximum(squares, 1e-6), (np.arange(len(points)), labels[rows])
        own = squares[own_column]
        squares[own_column] = np.inf
        other = squares.min(axis=1)
        return np.minimum(other / (own + other) / 0.75, 1)

    return np.concatenate(workers.map(compare, row_blocks(len(labels), 4096)))
