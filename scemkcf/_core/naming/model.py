"""A model of the cell types' transcriptomes, and how like each type some profiles are."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..compute.arrays import row_blocks, squared_lengths, without_gaps
from ..compute.workers import Workers
from .constants import PLATFORM_RIDGE

_BLOCK_ROWS = 64


@dataclass(frozen=True)
class TypeModel:
    """A Gaussian model of log profiles: a mean for each type, and one covariance, `factors.T @ factors + diag(noise)`.

    Leaving genes out of it is exact, so it serves a panel as well as a whole transcriptome.

    Attributes
    ----------
    means : (n_means, n_genes)
    types, n_profiles : (n_means,)
        The type of each mean, and the number of profiles behind it, where those of one study count for less.
    factors : (n_factors, n_genes)
        The ways in which profiles of one type differ: by species, platform, tissue and ambient RNA.
    noise, centre : (n_genes,)
        The variance that the factors leave, and the mean of the types.
    usual_counts : (n_genes,)
        The counts of an average profile. Their total over any genes is what a profile of those is scaled to.
    """

    means: np.ndarray
    types: np.ndarray
    n_profiles: np.ndarray
    factors: np.ndarray
    noise: np.ndarray
    centre: np.ndarray
    usual_counts: np.ndarray

    def of_genes(self, genes: np.ndarray) -> "TypeModel":
        """Keep some genes."""
        by_gene = ("means", "factors", "noise", "centre", "usual_counts")
        return replace(self, **{field: getattr(self, field)[..., genes] for field in by_gene})

    def log_profiles(self, counts: np.ndarray) -> np.ndarray:
        """Normalise and log rows of counts, (n_rows, n_genes), which may have any scale."""
        logs = counts * (self.usual_counts.sum() / np.maximum(counts.sum(axis=1, keepdims=True), 1e-20))
        logs += 1
        return np.log(logs, out=logs)


class Similarities(NamedTuple):
    """Cosines in the space where the differences within a type are white noise.

    Attributes
    ----------
    as_measured, corrected : (n_profiles, n_means)
        Of the profiles with the types' means, before and after the platform's effect is taken out.
    between_means : (n_means, n_means)
    """

    as_measured: np.ndarray
    corrected: np.ndarray
    between_means: np.ndarray


def _standardised(model: TypeModel, logs: np.ndarray) -> np.ndarray:
    rows = logs - model.centre
    rows /= np.sqrt(model.noise)
    return rows


def _nuisance_axes(model: TypeModel) -> np.ndarray:
    """Give B, (n_factors, n_genes), such that the inverse covariance of standardised profiles is I − BᵀB (Woodbury)."""
    factors = model.factors / np.sqrt(model.noise)
    cholesky = np.linalg.cholesky(np.eye(len(factors)) + factors @ factors.T)
    return np.linalg.inv(cholesky).astype(np.float32) @ factors


def similarities(model: TypeModel, logs: np.ndarray, classes: np.ndarray, workers: Workers) -> Similarities:
    """Compare log profiles, (n_profiles, n_genes), with the means, whose broad `classes` are (n_means,).

    What the profiles of every class have beyond their nearest mean comes from the platform or from ambient RNA.
    """
    axes = _nuisance_axes(model)

    def times_inverse(rows: np.ndarray) -> np.ndarray:
        return rows - (rows @ axes.T) @ axes

    means = _standardised(model, model.means)
    weighted_means = times_inverse(means)
    lengths = np.sqrt(np.einsum("ij,ij->i", means, weighted_means))[:, None]
    means /= lengths
    weighted_means /= lengths

    def project(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        profiles = _standardised(model, logs[rows])
        return profiles @ weighted_means.T, squared_lengths(profiles) - squared_lengths(profiles @ axes.T)

    pieces = workers.map(project, row_blocks(len(logs), _BLOCK_ROWS))
    projections, squares = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    as_measured = projections / np.sqrt(np.maximum(squares, 1e-20))[:, None]

    nearest = projections.argmax(axis=1)
    nearest_classes = without_gaps(classes[nearest])
    # Each class counts about alike, however many profiles it has.
    weights = 1 / (np.bincount(nearest_classes)[nearest_classes] + 1)
    weights = (weights / (weights.sum() + PLATFORM_RIDGE)).astype(np.float32)
    explained = np.bincount(nearest, weights * projections.max(axis=1), len(means)).astype(np.float32)
    platform = (weights @ logs - weights.sum() * model.centre) / np.sqrt(model.noise) - explained @ means
    weighted_platform = times_inverse(platform)
    per_log = weighted_platform / np.sqrt(model.noise)
    squares += platform @ weighted_platform - 2 * (logs @ per_log - model.centre @ per_log)
    corrected = (projections - weighted_means @ platform) / np.sqrt(np.maximum(squares, 1e-20))[:, None]
    return Similarities(as_measured, corrected, means @ weighted_means.T)
