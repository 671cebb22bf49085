"""Whether a split is a gap or a gradient: whether few cells lie between its two sides."""

import numpy as np

from .constants import BANDWIDTH, BOUNDARY_AXES, CELLS_PER_AXIS, MAX_BANDWIDTH, VALLEY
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
    start = np.median(discriminant[~is_left])
    stop = np.median(discriminant[is_left])
    if not stop > start:
        return False
    wider_std = max(discriminant[is_left].std(), discriminant[~is_left].std())
    bandwidth = min(BANDWIDTH * (stop - start), MAX_BANDWIDTH * wider_std)
    bandwidth = max(bandwidth, 1e-3 * (stop - start))
    distances = (discriminant - np.linspace(start, stop, 21)[:, None]) / bandwidth
    density = np.exp(-(distances**2) / 2) @ weights
    return bool(density.min() < VALLEY * min(density[0], density[-1]))
