"""Refines the borders between clusters, which at first lie wherever the over-clustering happened to put them."""

import numpy as np
from scipy import sparse

from ..compute.arrays import even_blocks, group_means, group_sums, row_blocks
from ..compute.graphs import weight_between_labels, weight_by_label
from ..compute.products import BLOCK_ROWS, ThinMatrix
from ..compute.workers import Workers
from ..embed import Coordinates
from .constants import BORDER_ROUNDS, BORDER_STEPS, MIN_SHRINKAGE
from .overclustering import nearest_centroids


def _fit_lda(points: np.ndarray, scatter: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear discriminant analysis with shrinkage. `scatter` is `points.T @ points`.

    Return the slopes, (n_columns, n_labels), and offsets, (n_labels,), of each label's log posterior.
    """
    n_cells, n_columns = points.shape
    sizes = np.maximum(np.bincount(labels), 1e-9)
    means = group_sums(labels, points) / sizes[:, None]
    within = (scatter - (means.T * sizes) @ means) / n_cells
    shrinkage = min(MIN_SHRINKAGE + n_columns / (n_columns + n_cells), 1)
    ridge = shrinkage * max(np.trace(within), 0) / n_columns + 1e-6
    within = (1 - shrinkage) * within + ridge * np.eye(n_columns)
    slopes = np.linalg.solve(within, means.T)
    offsets = np.log(sizes) - (means.T * slopes).sum(axis=0) / 2
    return slopes.astype(np.float32), offsets.astype(np.float32)


def _posteriors(
    graph: sparse.csr_matrix, points: np.ndarray, scatter: np.ndarray, labels: np.ndarray, workers: Workers
) -> ThinMatrix:
    """Compute each cell's LDA posterior, (n_cells, n_labels), over the labels that it or a neighbour has."""
    slopes, offsets = _fit_lda(points, scatter, labels)
    n_labels = len(offsets)
    labels = labels.astype(np.int32)
    posteriors = ThinMatrix.zeros(len(points), n_labels)

    def fill(rows: slice) -> None:
        block_cells = np.arange(rows.stop - rows.start)
        weights = weight_by_label(graph, rows, labels, n_labels)
        weights[block_cells, labels[rows]] = 1
        # Few labels are present around a cell, so the softmax runs over a list of (cell, label) pairs.
        cells, candidates = np.divmod(np.flatnonzero(weights > 0), n_labels)
        starts = np.searchsorted(cells, block_cells)
        scores = (points[rows] @ slopes)[cells, candidates] + offsets[candidates]
        probabilities = np.exp(scores - np.maximum.reduceat(scores, starts)[cells])
        probabilities /= np.add.reduceat(probabilities, starts)[cells]
        # Subnormal floats are many times slower.
        posteriors.values[rows][cells, candidates] = np.where(probabilities < 1e-6, 0, probabilities)

    workers.map(fill, even_blocks(len(points), BLOCK_ROWS))
    return posteriors


def _likeliest_labels(graph: sparse.csr_matrix, posteriors: ThinMatrix, workers: Workers) -> np.ndarray:
    """Smooth the posteriors over the graph, overwriting them, and give each cell's likeliest label."""
    posteriors = posteriors.smoothed(graph, BORDER_STEPS, workers)
    blocks = even_blocks(len(posteriors), BLOCK_ROWS)
    return np.concatenate(workers.map(lambda rows: posteriors[rows].argmax(), blocks))


def _reassign_cells(graph: sparse.csr_matrix, points: np.ndarray, labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give each cell the label that LDA favours around it in the graph, and repeat with the new labels."""

    def scatter_of(rows: slice) -> np.ndarray:
        block = points[rows].astype(np.float64)
        return block.T @ block

    scatter = np.asarray(sum(workers.map(scatter_of, row_blocks(len(points), BLOCK_ROWS))))
    for _ in range(BORDER_ROUNDS):
        earlier = labels
        labels = _likeliest_labels(graph, _posteriors(graph, points, scatter, labels, workers), workers)
        if np.array_equal(earlier, labels):
            break
    return labels


def refine_borders(
    graph: sparse.csr_matrix,
    overclustering: np.ndarray,
    cluster_of_group: np.ndarray,
    coordinates: Coordinates,
    workers: Workers,
) -> np.ndarray:
    """Reassign the cells near the borders between clusters, by linear discriminant analysis smoothed over the graph.

    Parameters
    ----------
    overclustering : (n_cells,)
        Each cell's group.
    cluster_of_group : (n_groups,)
        Any labels that tell which groups form a cluster.

    Returns
    -------
    The over-clustering, in which each cell that changed cluster has moved to the nearest group of its new one.
    """
    _, cluster_of_group = np.unique(cluster_of_group, return_inverse=True)
    labels = cluster_of_group[overclustering]
    edges = weight_between_labels(graph, labels)
    if np.count_nonzero(edges) == np.count_nonzero(edges.diagonal()):  # no two clusters touch
        return overclustering
    points = np.hstack(coordinates.leading_in_use)
    new_labels = _reassign_cells(graph, points, labels, workers)

    centroids = group_means(overclustering, points)
    moved = np.flatnonzero(labels != new_labels)
    refined = overclustering.copy()
    for label in np.unique(new_labels[moved]):
        cells = moved[new_labels[moved] == label]
        groups = np.flatnonzero(cluster_of_group == label)
        refined[cells] = groups[nearest_centroids(points[cells], centroids[groups])]
    return refined
