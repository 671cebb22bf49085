"""The covariances of many groups, in one pass."""

import numpy as np

from ..compute.compiled import compiled


@compiled
def _add_scatter(
    points: np.ndarray, labels: np.ndarray, means: np.ndarray, out: np.ndarray, residuals: np.ndarray
) -> None:
    """Add each cell's outer product about its mean to its label's lower triangle. `residuals` is working space."""
    for cell in range(len(points)):
        label = np.uintp(labels[cell])
        for i in range(np.uintp(len(residuals))):
            residual = points[cell, i] - means[label, i]
            residuals[i] = residual
            for j in range(i + np.uintp(1)):
                out[label, i, j] += residual * residuals[j]


def group_covariances(points: np.ndarray, labels: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Compute each label's covariance, shape (n_labels, n_columns, n_columns).

    `points` is (n_cells, n_columns), `labels` (n_cells,) and `means` (n_labels, n_columns).
    """
    n_columns = points.shape[1]
    lower = np.zeros((len(means), n_columns, n_columns))
    _add_scatter(np.ascontiguousarray(points), labels.astype(np.int32, copy=False), means, lower, np.empty(n_columns))
    return (lower + np.tril(lower, -1).swapaxes(1, 2)) / np.bincount(labels)[:, None, None]
