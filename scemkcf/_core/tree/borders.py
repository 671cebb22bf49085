"""Redraws the borders between clusters, which at first follow wherever the fine groups happened to end."""

import numpy as np
from scipy import sparse

from ..compute.arrays import even_blocks, group_means, group_sums, row_blocks
from ..compute.graphs import weight_between_labels, weight_by_label
from ..compute.products import BLOCK_ROWS, average_padded, padded_zeros
from ..compute.workers import Workers
from ..embed import Coordinates
from .constants import BORDER_ROUNDS, BORDER_STEPS, LEAST_SHRINKAGE
from .groups import nearest_centroids


def _discriminants(points: np.ndarray, scatter: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the slopes and offsets of each label's log chance, under Gaussians that share one covariance."""
    sizes, (n, width) = np.maximum(np.bincount(labels), 1e-9), points.shape
    means = group_sums(labels, points) / sizes[:, None]
    within = (scatter - (means.T * sizes) @ means) / n
    shrinkage = min(LEAST_SHRINKAGE + width / (width + n), 1)
    within = (1 - shrinkage) * within + (shrinkage * max(np.trace(within), 0) / width + 1e-6) * np.eye(width)
    directions = np.linalg.solve(within, means.T)
    offsets = np.log(sizes) - (means.T * directions).sum(axis=0) / 2
    return directions.astype(np.float32), offsets.astype(np.float32)


def _chances(
    graph: sparse.csr_matrix, points: np.ndarray, scatter: np.ndarray, labels: np.ndarray, workers: Workers
) -> np.ndarray:
    """Give each cell's chance of each label that it or a neighbour has, laid out as by `padded`."""
    slopes, offsets = _discriminants(points, scatter, labels)
    chances, labels = padded_zeros(len(points), len(offsets)), labels.astype(np.int32)

    def fill(rows: slice) -> None:
        own = np.arange(rows.stop - rows.start), labels[rows]
        weights = weight_by_label(graph, rows, labels, len(offsets))
        weights[own] = 1
        # Few labels are present around a cell, so only those are worked on.
        cells, present = np.divmod(np.flatnonzero(weights > 0), len(offsets))
        starts = np.searchsorted(cells, own[0])
        scores = (points[rows] @ slopes)[cells, present] + offsets[present]
        odds = np.exp(scores - np.maximum.reduceat(scores, starts)[cells])
        odds /= np.add.reduceat(odds, starts)[cells]
        chances[rows][cells, present] = np.where(odds < 1e-6, 0, odds)  # subnormal floats are many times slower

    workers.map(fill, even_blocks(len(points), BLOCK_ROWS))
    return chances


def _likeliest(graph: sparse.csr_matrix, chances: np.ndarray, workers: Workers) -> np.ndarray:
    """Give the label whose chance is highest around each cell."""
    chances = average_padded(graph, chances, BORDER_STEPS, workers)
    return np.concatenate(workers.map(lambda rows: chances[rows].argmax(axis=1), even_blocks(len(chances), BLOCK_ROWS)))


def _redraw_borders(graph: sparse.csr_matrix, points: np.ndarray, labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Give each cell the label that linear discriminants favour around it. Only a neighbour's label can win."""

    def scatter_of(rows: slice) -> np.ndarray:
        return (block := points[rows].astype(np.float64)).T @ block

    scatter = sum(workers.map(scatter_of, row_blocks(len(points), BLOCK_ROWS)))
    for _ in range(BORDER_ROUNDS):
        earlier = labels
        labels = _likeliest(graph, _chances(graph, points, np.asarray(scatter), labels, workers), workers)
        if np.array_equal(earlier, labels):
            break
    return labels


def _follow_labels(fine: np.ndarray, owners: np.ndarray, labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move each cell whose label is not that of its fine group, in `owners`, to the nearest group of that label."""
    centroids = group_means(fine, points)
    fine, moved = fine.copy(), np.flatnonzero(owners[fine] != labels)
    for label in np.unique(labels[moved]):
        cells, groups = moved[labels[moved] == label], np.flatnonzero(owners == label)
        fine[cells] = groups[nearest_centroids(points[cells], centroids[groups])]
    return fine


def redrawn(
    graph: sparse.csr_matrix, fine: np.ndarray, owners: np.ndarray, coordinates: Coordinates, workers: Workers
) -> np.ndarray:
    """Move cells between fine groups, so that the borders between the groups' `owners` are redrawn."""
    owners = np.unique(owners, return_inverse=True)[1]
    edges = weight_between_labels(graph, labels := owners[fine])
    if np.count_nonzero(edges) == np.count_nonzero(edges.diagonal()):  # no two clusters touch
        return fine
    points = np.hstack(coordinates.leading_in_use)
    return _follow_labels(fine, owners, _redraw_borders(graph, points, labels, workers), points)
