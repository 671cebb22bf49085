"""Whether few cells lie between the two sides of a split."""

import numpy as np

from .constants import BANDWIDTH, BOUNDARY_AXES, CELLS_PER_AXIS, MOST_BANDWIDTH, VALLEY
from .signal import nuisance_basis


def _leading_scores(centred: np.ndarray, n_axes: int) -> np.ndarray:
    """Give orthonormal scores on about the leading principal axes, by a few steps of subspace iteration."""
    probes = np.random.default_rng(0).normal(size=(centred.shape[1], min(2 * n_axes, *centred.shape)))
    scores = np.linalg.qr(centred @ probes.astype(centred.dtype))[0]
    for _ in range(3):
        scores = np.linalg.qr(centred @ (centred.T @ scores))[0]
    rotation, sizes, _ = np.linalg.svd(scores.T @ centred, full_matrices=False)
    return (scores @ rotation)[:, sizes > 1e-4 * sizes[0]][:, :n_axes]


def has_gap(points: np.ndarray, is_left: np.ndarray, batches: np.ndarray, weights: np.ndarray) -> bool:
    """Look for a valley in the density of cells, along the line that best parts the sides.

    The points are a sample, in which each stands for `weights` cells. What batches differ by within the
    sides is removed first.
    """
    if not points.size or is_left.all() or not is_left.any():
        return False
    points = (points / max(np.abs(points).max(), 1e-300)).astype(np.float32)
    basis = nuisance_basis(batches, None)
    within = points - np.array([points[~is_left].mean(axis=0), points[is_left].mean(axis=0)])[is_left.astype(int)]
    centred = points - points.mean(axis=0) - basis @ (basis.T @ within)
    scores = _leading_scores(centred, int(np.clip(len(points) // CELLS_PER_AXIS, 1, BOUNDARY_AXES)))
    # Among orthonormal scores, the difference of the means is Fisher's discriminant.
    along = scores @ (scores[is_left].mean(axis=0) - scores[~is_left].mean(axis=0))
    start, stop = np.median(along[~is_left]), np.median(along[is_left])
    if not stop > start:
        return False
    width = min(BANDWIDTH * (stop - start), MOST_BANDWIDTH * max(along[is_left].std(), along[~is_left].std()))
    distances = (along - np.linspace(start, stop, 21)[:, None]) / max(width, 1e-3 * (stop - start))
    density = np.exp(-(distances**2) / 2) @ weights
    return bool(density.min() < VALLEY * min(density[0], density[-1]))
