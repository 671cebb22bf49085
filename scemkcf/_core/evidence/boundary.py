"""Whether a split is a gap or a gradient: whether few cells lie between its two sides."""

import numpy as np
from scipy.spatial.distance import cdist

from ..compute.arrays import squared_lengths
from .constants import (
    BANDWIDTH,
    BORDER_CELLS,
    BOUNDARY_AXES,
    CELLS_PER_AXIS,
    MAX_BANDWIDTH,
    MIN_NEAREST,
    NEAREST_SHARE,
    NEAREST_VALLEY,
    VALLEY,
)
from .signal import covariate_basis


def _leading_scores(centred: np.ndarray, n_axes: int) -> np.ndarray:
    """Approximate the leading left singular vectors, (n_cells, at most n_axes), by a randomised SVD."""
    n_vectors = min(2 * n_axes, *centred.shape)
    random_vectors = np.random.default_rng(0).normal(size=(centred.shape[1], n_vectors))
    scores, _ = np.linalg.qr(centred @ random_vectors.astype(centred.dtype))
    for _ in range(3):
        scores, _ = np.linalg.qr(centred @ (centred.T @ scores))
    rotation, singular_values, _ = np.linalg.svd(scores.T @ centred, full_matrices=False)
    return (scores @ rotation)[:, singular_values > 1e-4 * singular_values[0]][:, :n_axes]


def has_gap(points: np.ndarray, is_left: np.ndarray, batches: np.ndarray, weights: np.ndarray) -> bool:
    """Test for a valley in the density of cells, along Fisher's linear discriminant between two sides.

    Parameters
    ----------
    points : (n_cells, n_columns)
        A subsample of both sides.
    is_left : (n_cells,)
        Each cell's side.
    batches : (n_cells,)
        Each cell's batch. What batches differ by within the sides is regressed out first.
    weights : (n_cells,)
        The number of cells that each one stands for.
    """
    if not points.size or is_left.all() or not is_left.any():
        return False
    points = (points / max(np.abs(points).max(), 1e-300)).astype(np.float32)
    basis = covariate_basis(batches, None)
    side_means = np.array([points[~is_left].mean(axis=0), points[is_left].mean(axis=0)])
    within_sides = points - side_means[is_left.astype(int)]
    centred = points - points.mean(axis=0) - basis @ (basis.T @ within_sides)
    scores = _leading_scores(centred, int(np.clip(len(points) // CELLS_PER_AXIS, 1, BOUNDARY_AXES)))

    # Among orthonormal scores, the difference of the means is Fisher's discriminant.
    discriminant = scores @ (scores[is_left].mean(axis=0) - scores[~is_left].mean(axis=0))
    if not _has_valley(discriminant, is_left, weights, VALLEY):
        return False
    # On a path that bends through many axes, the discriminant makes a step of any cut. Nearby, the path is straight.
    components = scores * np.linalg.norm(scores.T @ centred, axis=1)
    near = _nearest_to_border(components, is_left)
    near_points = components[near]
    direction = near_points[is_left[near]].mean(axis=0) - near_points[~is_left[near]].mean(axis=0)
    return _has_valley(near_points @ direction, is_left[near], np.ones(len(near)), NEAREST_VALLEY)


def _nearest_to_border(points: np.ndarray, is_left: np.ndarray) -> np.ndarray:
    """List the cells of each side around the place where the two come closest."""
    left, right = np.flatnonzero(is_left), np.flatnonzero(~is_left)

    def nearest(cells: np.ndarray, place: np.ndarray, n_cells: int) -> np.ndarray:
        return cells[np.argsort(squared_lengths(points[cells] - place))[:n_cells]]

    to_right = np.sort(cdist(points[left], points[right]), axis=1)[:, :BORDER_CELLS].mean(axis=1)
    right_edge = points[nearest(right, points[left[to_right.argmin()]], BORDER_CELLS)].mean(axis=0)
    left_edge = points[nearest(left, right_edge, BORDER_CELLS)].mean(axis=0)
    sides = ((left, right_edge), (right, left_edge))
    return np.concatenate(
        [nearest(cells, edge, max(int(NEAREST_SHARE * len(cells)), MIN_NEAREST)) for cells, edge in sides]
    )


def _has_valley(discriminant: np.ndarray, is_left: np.ndarray, weights: np.ndarray, depth: float) -> bool:
    """Tell whether the density along one axis falls, between the sides' medians, below `depth` times theirs."""
    start = np.median(discriminant[~is_left])
    stop = np.median(discriminant[is_left])
    if not stop > start:
        return False
    wider_std = max(discriminant[is_left].std(), discriminant[~is_left].std())
    bandwidth = min(BANDWIDTH * (stop - start), MAX_BANDWIDTH * wider_std)
    bandwidth = max(bandwidth, 1e-3 * (stop - start))
    distances = (discriminant - np.linspace(start, stop, 21)[:, None]) / bandwidth
    density = np.exp(-(distances**2) / 2) @ weights
    return bool(density.min() < depth * min(density[0], density[-1]))
