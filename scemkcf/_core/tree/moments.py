"""The moments of many groups at once, and how far apart they put pairs of groups."""

import math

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


@compiled
def _compare(
    firsts: np.ndarray,
    seconds: np.ndarray,
    centroids: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    priors: np.ndarray,
    out: np.ndarray,
    axis: np.ndarray,
) -> None:
    for pair in range(len(firsts)):
        a, b = np.uintp(firsts[pair]), np.uintp(seconds[pair])
        for part in range(np.uintp(len(priors))):
            distance = length = spread = 0.0
            for i in range(np.uintp(centroids.shape[2])):
                step = centroids[b, part, i] - centroids[a, part, i]
                distance += step * step
            for i in range(np.uintp(len(axis))):
                axis[i] = step = means[b, part, i] - means[a, part, i]
                length += step * step
                half = (covariances[a, part, i, i] + covariances[b, part, i, i]) * step / 2
                for j in range(i):
                    half += (covariances[a, part, i, j] + covariances[b, part, i, j]) * axis[j]
                spread += half * step
            separation = length / math.sqrt(spread if spread > 1e-30 else 1e-30)
            out[0, pair] += priors[part] * math.sqrt(distance)
            out[1, pair] += priors[part] * (separation if separation < 100 else 100.0)


def distances_and_separations(
    firsts: np.ndarray,
    seconds: np.ndarray,
    centroids: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    priors: np.ndarray,
) -> np.ndarray:
    """Give pairs' distances between `centroids`, and between `means` in standard deviations, up to 100.

    Moments are by group and then by embedding, and embeddings are averaged by their `priors`.
    """
    out = np.zeros((2, len(firsts)))
    _compare(firsts, seconds, centroids, means, covariances, priors, out, np.empty(means.shape[2]))
    return out
