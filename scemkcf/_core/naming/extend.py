"""Annotates the cells outside a sketch, by the annotated cells of their own subcluster."""

from dataclasses import dataclass

import numpy as np

from ..compute.arrays import group_means
from .siblings import UNNAMED


@dataclass(frozen=True)
class Extension:
    """Linear discriminant analysis (LDA) within each group. A class is the cells of one group and one type.

    Attributes
    ----------
    groups, types, confidence : (n_classes,)
        Each class's group, its type, and its cells' mean confidence.
    axes : (n_classes, n_columns)
    offsets : (n_classes,)
        With `axes`, the linear function that gives each class's log posterior, up to a constant.
    """

    groups: np.ndarray
    types: np.ndarray
    confidence: np.ndarray
    axes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, groups: np.ndarray, types: np.ndarray, confidence: np.ndarray) -> "Extension":
        """Fit to the annotated cells' `points`, (n_cells, n_columns). The other arrays are (n_cells,).

        If the points have no columns, each group takes its commonest type.
        """
        pairs, classes, sizes = np.unique([groups, types], axis=1, return_inverse=True, return_counts=True)
        class_groups, class_types = pairs
        classes = classes.ravel()
        centres = group_means(classes, points.astype(np.float64))
        residuals = points - centres.astype(np.float32)[classes]
        covariance = (residuals.T @ residuals).astype(np.float64) / len(points)
        ridge = 1e-3 * np.trace(covariance) / max(len(covariance), 1) + 1e-12
        covariance += ridge * np.eye(len(covariance))
        axes = np.linalg.solve(covariance, centres.T).T
        offsets = np.log(sizes) - (axes * centres).sum(axis=1) / 2
        return cls(class_groups, class_types, np.bincount(classes, confidence) / sizes, axes, offsets)

    def __call__(self, points: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict cells' types and confidence, each (n_cells,). A group that was not in the fit stays unnamed."""
        is_known = np.isin(groups, self.groups)
        scores = np.where(groups[:, None] == self.groups, points @ self.axes.T + self.offsets, -np.inf)[is_known]
        best = scores.argmax(axis=1)
        denominators = np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1)
        types = np.full(len(groups), UNNAMED)
        types[is_known] = self.types[best]
        confidence = np.zeros(len(groups), np.float32)
        confidence[is_known] = self.confidence[best] / denominators
        return types, confidence
