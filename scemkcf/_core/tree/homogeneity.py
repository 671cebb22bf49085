"""The test of homogeneity: which groups are only slices of one population that is close to a single Gaussian.

The graph of any population can be cut into pieces that point in different directions. What gives such pieces away is
that no gap parts them, and that a linear function predicts them no better than it could predict a slice of a Gaussian.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from .constants import CELLS_PER_AXIS, HOMOGENEOUS_SEPARATION, SMALL_FRACTION, STAND_OUT_CHANCE, STAND_OUT_MARGIN


@dataclass(frozen=True)
class Moments:
    """The mean, (n_axes,), and covariance, (n_axes, n_axes), of `size` cells, estimated from `n_subsampled` of them."""

    size: int
    n_subsampled: int
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, subsample: np.ndarray, size: int) -> "Moments":
        """Estimate the moments of `size` cells from a subsample of them, shape (n_subsampled, n_axes)."""
        mean = subsample.mean(axis=0)
        centred = subsample - mean
        return cls(size, len(subsample), mean, centred.T @ centred / len(subsample))


def _membership_r_squared(groups: list[Moments], fractions: np.ndarray) -> tuple[np.ndarray, int]:
    """Compute the R² of a linear regression of membership in each group on the coordinates, shape (n_groups,).

    The groups are mixed in these `fractions`. Only as many principal axes are used as the cells allow, and their
    number is returned too.
    """
    means = np.array([group.mean for group in groups])
    offsets = means - fractions @ means
    within = np.zeros_like(groups[0].covariance)
    for fraction, group in zip(fractions, groups, strict=True):
        within += fraction * group.covariance
    variances, axes = np.linalg.eigh(within + (offsets.T * fractions) @ offsets)
    max_axes = max(1, sum(group.n_subsampled for group in groups) // CELLS_PER_AXIS)
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])[-max_axes:]
    whitened_squares = ((offsets @ axes[:, kept]) ** 2 / variances[kept]).sum(axis=1)
    return fractions / (1 - fractions) * whitened_squares, len(kept)


def mahalanobis_distance(first: Moments, second: Moments) -> float:
    """Estimate the Mahalanobis distance between two groups' means, corrected for the bias of few cells."""
    r_squared, n_axes = _membership_r_squared([first, second], np.array([0.5, 0.5]))
    squared = 4 * r_squared[0] / max(1 - r_squared[0], 1e-12)
    n_cells = first.n_subsampled + second.n_subsampled
    from_noise = n_axes * (1 / first.n_subsampled + 1 / second.n_subsampled)
    unbiased = squared * max(n_cells - n_axes - 3, 0) / n_cells - from_noise
    # Small groups were picked for being compact, which makes them look farther apart than they are.
    return float(np.sqrt(max(unbiased, 0)) * (1 - min(first.n_subsampled, second.n_subsampled) ** -0.5))


def _stand_out(groups: list[Moments]) -> np.ndarray:
    """Mark the groups that are more predictable than a half-space of their size is in a Gaussian, beyond chance."""
    sizes = np.array([group.size for group in groups])
    fractions = sizes / sizes.sum()
    r_squared, n_axes = _membership_r_squared(groups, fractions)
    in_gaussian = norm.pdf(norm.ppf(fractions)) ** 2 / (fractions * (1 - fractions))
    # The best of many groups stands out more by chance, as does any group when there are few cells for each axis.
    chance = STAND_OUT_CHANCE * np.sqrt(np.log(len(groups)) * (n_axes + 8) / sizes.sum())
    return r_squared > in_gaussian + STAND_OUT_MARGIN + chance


def _homogeneous_part(groups: list[Moments], members: np.ndarray) -> np.ndarray:
    """Give those `members`, indices of groups with no gap between them, that form one homogeneous population."""
    sizes = np.array([group.size for group in groups])
    while len(members) > 1:
        stands_out = _stand_out([groups[member] for member in members])
        if not stands_out.any():
            break
        if sizes[members[stands_out]].sum() >= SMALL_FRACTION * sizes[members].sum():
            return members[:1]
        # A small type at the edge of a population is set aside, and the rest is tested again.
        members = members[~stands_out]
    return members


def find_populations(groups: list[Moments], touching: np.ndarray) -> np.ndarray:
    """Label the groups, shape (n_groups,), so that only the slices of one homogeneous population share a label.

    `touching`, (n_groups, n_groups), marks the pairs that an edge of the graph joins.
    """
    gapless = np.zeros_like(touching)
    for first, second in zip(*np.nonzero(np.triu(touching, 1)), strict=True):
        gapless[first, second] = mahalanobis_distance(groups[first], groups[second]) < HOMOGENEOUS_SEPARATION
    n_components, components = connected_components(sparse.csr_matrix(gapless), directed=False)
    populations = np.arange(len(groups))
    for component in range(n_components):
        members = np.flatnonzero(components == component)
        if len(members) > 1:
            members = _homogeneous_part(groups, members)
            populations[members] = members[0]
    return populations
