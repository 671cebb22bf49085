"""The covariances of many groups, in one pass."""

import numpy as np

from ..compute.compiled import compiled


@compiled
def _add_scatter(points: np.ndarray, labels: np.ndarray, means: np.ndarray, out: np.ndarray, row: np.ndarray) -> None:
    for cell in range(len(points)):
        label = np.uintp(labels[cell])
        for i in range(np.uintp(len(row))):
            row[i] = own = points[cell, i] - means[label, i]
            for j in range(i + np.uintp(1)):
                out[label, i, j] += own * row[j]


def group_covariances(points: np.ndarray, labels: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Compute each label's covariance about its mean."""
    width = points.shape[1]
    lower = np.zeros((len(means), width, width))
    _add_scatter(np.ascontiguousarray(points), labels.astype(np.int32, copy=False), means, lower, np.empty(width))
    return (lower + np.tril(lower, -1).swapaxes(1, 2)) / np.bincount(labels)[:, None, None]
