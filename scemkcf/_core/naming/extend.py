"""Names the cells outside a sketch, by the named cells of their own subcluster."""

from dataclasses import dataclass

import numpy as np

from ..compute.arrays import group_means
from .contest import UNNAMED


@dataclass(frozen=True)
class Extension:
    """A linear discriminant between the classes of each group. A class is the cells of one group and one type."""

    groups: np.ndarray
    types: np.ndarray
    confidence: np.ndarray
    axes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, groups: np.ndarray, types: np.ndarray, confidence: np.ndarray) -> "Extension":
        """Learn from the named cells. With points of no columns, each group takes its commonest type."""
        pairs, classes, sizes = np.unique([groups, types], axis=1, return_inverse=True, return_counts=True)
        classes = classes.ravel()
        centres = group_means(classes, points.astype(np.float64))
        spread = points - centres.astype(np.float32)[classes]
        covariance = (spread.T @ spread).astype(np.float64) / len(points)
        covariance += (1e-3 * np.trace(covariance) / max(len(covariance), 1) + 1e-12) * np.eye(len(covariance))
        axes = np.linalg.solve(covariance, centres.T).T
        offsets = np.log(sizes) - (axes * centres).sum(axis=1) / 2
        return cls(pairs[0], pairs[1], np.bincount(classes, confidence) / sizes, axes, offsets)

    def __call__(self, points: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the cells' types and confidence. A group that had no named cell stays unnamed."""
        scores = np.where(groups[:, None] == self.groups, points @ self.axes.T + self.offsets, -np.inf)
        types, confidence = np.full(len(groups), UNNAMED), np.zeros(len(groups), np.float32)
        scores = scores[known := np.isin(groups, self.groups)]
        best = scores.argmax(axis=1)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1)
        types[known], confidence[known] = self.types[best], self.confidence[best] / odds
        return types, confidence
