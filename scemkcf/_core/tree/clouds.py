"""Tells which clusters are only pieces of one cloud.

A graph of any cloud can be cut into pieces that point in different directions. What gives such pieces away is that no
gap parts them, and that a linear function predicts them no better than it could predict a slice of a Gaussian.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from .constants import CELLS_PER_AXIS, CLOUD_SEPARATION, SMALL_FRACTION, STAND_OUT_CHANCE, STAND_OUT_MARGIN


@dataclass(frozen=True)
class Moments:
    """The mean and covariance of `size` cells, estimated from `sampled` of them."""

    size: int
    sampled: int
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, size: int) -> "Moments":
        """Estimate the moments of `size` cells from `rows`, a sample of them."""
        mean = rows.mean(axis=0)
        centred = rows - mean
        return cls(size, len(rows), mean, centred.T @ centred / len(rows))


def _pooled(parts: list[Moments], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each part's offset from the common mean, and the covariances within the parts and in all."""
    means = np.array([part.mean for part in parts])
    offsets = means - weights @ means
    within = np.zeros_like(parts[0].covariance)
    for weight, part in zip(weights, parts, strict=True):
        within += weight * part.covariance
    return offsets, within, within + (offsets.T * weights) @ offsets


def _explained(parts: list[Moments], weights: np.ndarray) -> tuple[np.ndarray, int]:
    """Compute the R² of a linear prediction of each part's membership, on as many axes as the cells can support."""
    offsets, _, total = _pooled(parts, weights)
    variances, axes = np.linalg.eigh(total)
    supported = max(1, sum(part.sampled for part in parts) // CELLS_PER_AXIS)
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])[-supported:]
    return weights / (1 - weights) * ((offsets @ axes[:, kept]) ** 2 / variances[kept]).sum(axis=1), len(kept)


def separation(first: Moments, second: Moments) -> float:
    """Measure the distance between two clusters in their own standard deviations, along the best direction."""
    explained, n_axes = _explained([first, second], np.array([0.5, 0.5]))
    squared = 4 * explained[0] / max(1 - explained[0], 1e-12)
    n = first.sampled + second.sampled
    unbiased = squared * max(n - n_axes - 3, 0) / n - n_axes * (1 / first.sampled + 1 / second.sampled)
    # Small groups were picked for being compact, which makes them look farther apart than they are.
    return float(np.sqrt(max(unbiased, 0)) * (1 - min(first.sampled, second.sampled) ** -0.5))


def _stand_out(parts: list[Moments]) -> np.ndarray:
    """Mark the parts that stand out more than a half-space of their size does in a Gaussian, allowing for chance."""
    sizes = np.array([part.size for part in parts])
    fractions = sizes / sizes.sum()
    explained, n_axes = _explained(parts, fractions)
    bound = norm.pdf(norm.ppf(fractions)) ** 2 / (fractions * (1 - fractions))
    # The best of many parts stands out more by chance, as does any part when there are few cells for each axis.
    chance = STAND_OUT_CHANCE * np.sqrt(np.log(len(parts)) * (n_axes + 8) / sizes.sum())
    return explained > bound + STAND_OUT_MARGIN + chance


def find_clouds(parts: list[Moments], touching: np.ndarray) -> np.ndarray:
    """Give each cluster a number that it shares with the other pieces of its cloud, and with no others."""
    gapless = np.zeros_like(touching)
    for first, second in zip(*np.nonzero(np.triu(touching, 1)), strict=True):
        gapless[first, second] = separation(parts[first], parts[second]) < CLOUD_SEPARATION
    n_components, components = connected_components(sparse.csr_matrix(gapless), directed=False)
    sizes = np.array([part.size for part in parts])
    clouds = np.arange(len(parts))
    for component in range(n_components):
        members = np.flatnonzero(components == component)
        # A small type at the edge of a cloud is set aside, and the rest is tested again.
        while len(members) > 1 and (odd := _stand_out([parts[member] for member in members])).any():
            members = (
                members[~odd] if sizes[members[odd]].sum() < SMALL_FRACTION * sizes[members].sum() else members[:1]
            )
        if len(members) > 1:
            clouds[members] = members[0]
    return clouds
