"""How far a split stands above what noise and depth could have made, although the same cells chose it."""

import numpy as np
from scipy.special import gammaln, xlogy

from ..compute.arrays import membership, without_gaps
from .constants import CLIP, LEAST_SHARED_CELLS, LEAST_SHARED_FRACTION, SCALING_ROUNDS
from .profiles import Profile, Profiles


def shared_cells(first: np.ndarray, second: np.ndarray) -> float:
    """Weigh the comparison of two sides within batches, given their cells by batch. 0 if they share too few."""
    totals = first + second
    shared, overall = (first * second / np.maximum(totals, 1)).sum(), first.sum() * second.sum() / max(totals.sum(), 1)
    return float(shared) if shared >= min(LEAST_SHARED_CELLS, LEAST_SHARED_FRACTION * overall) else 0


def nuisance_basis(batches: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
    """Give orthonormal columns that span each batch's mean, and a parabola in log depth."""
    columns = membership(without_gaps(batches)).toarray().astype(np.float64)
    if depths is not None:
        logs = np.log1p(depths) - np.log1p(depths).mean()
        columns = np.column_stack([columns, logs, logs**2])
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-6 * sizes[0]].astype(np.float32)


def _whitened(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Remove the nuisance, and give features and cells the same spread. The values are overwritten."""
    values -= basis @ (basis.T @ values)
    squares, (n, p) = values**2, values.shape
    of_cells = np.ones(n, np.float32)
    for _ in range(SCALING_ROUNDS):
        of_features = n / (of_cells @ squares + 1e-8)
        of_cells = p / (squares @ of_features + 1e-8)
    values *= np.sqrt(of_features)
    values *= np.sqrt(of_cells)[:, None]
    np.clip(values, -CLIP, CLIP, out=values)
    # Clipping takes most from shallow cells, whose few counts are large outliers, and so lets depth back in.
    values -= basis @ (basis.T @ values)
    values /= np.sqrt(np.einsum("ij,ij->j", values, values) / n + 1e-8)
    return values


def _entropy(hits: np.ndarray, n: int) -> np.ndarray:
    return -(xlogy(hits, hits / n) + xlogy(n - hits, 1 - hits / n))


def _signal_in(
    profile: Profile, rows: np.ndarray, is_left: np.ndarray, batches: np.ndarray, values: np.ndarray | None
) -> float:
    n_batches = batches.max(initial=0) + 1
    if not shared_cells(*(np.bincount(batches[side], minlength=n_batches) for side in (is_left, ~is_left))):
        return np.nan
    values = profile.variable_values(rows) if values is None else values
    basis = nuisance_basis(batches, None if profile.library_sizes is None else profile.library_sizes[rows])
    (n, p), n_left, n_free = values.shape, int(is_left.sum()), len(rows) - basis.shape[1]
    if not p or n_free < 2:
        return 0
    left, right = (np.count_nonzero(values[side], axis=0) for side in (is_left, ~is_left))
    values, side = _whitened(values, basis), (is_left - np.float32(n_left / n)).astype(np.float32)
    correlations = (side @ values).astype(np.float64) / np.sqrt(n * (side @ side))

    # Noise has at most this variance in any direction (Marchenko and Pastur), even in one that was searched for.
    along = values @ (correlations / max(np.linalg.norm(correlations), 1e-30)).astype(np.float32)
    broad = (along @ along) / n / (1 + np.sqrt(p / n_free)) ** 2

    # A few features may set the sides apart, as with a few cells beside many. Their log-likelihood ratios must pay for
    # the choice of each feature and for that of the cells. Sparse ones are not Gaussian, so detection must agree.
    ratios = -n_free / 2 * np.log1p(-np.minimum(correlations**2, 0.999))
    by_detection = _entropy(left + right, n) - _entropy(left, n_left) - _entropy(right, n - n_left)
    ratios = np.where(left + right < n / 2, np.minimum(ratios, by_detection), ratios)
    choices = gammaln(n + 1) - gammaln(n_left + 1) - gammaln(n - n_left + 1)
    gains = np.maximum(ratios - np.log(p), 0)
    # Among many genes, the cells that happen to share one always look like a group. In a panel, one marker is enough.
    return float(max(broad, (gains.sum() - gains.max() * (profile.library_sizes is not None)) / choices))


def signal(profiles: Profiles, left: np.ndarray, right: np.ndarray, *, values: list[np.ndarray] | None = None) -> float:
    """Score a split of the cells at two sets of rows by its best modality. Noise stays under 1. NaN if unknown.

    A caller that has each modality's variable `values` may hand them over, to be overwritten.
    """
    rows, is_left = (
        np.searchsorted(profiles.rows, np.concatenate([left, right])),
        np.arange(len(left) + len(right)) < len(left),
    )
    scores = [np.nan]
    for i, profile in enumerate(profiles.modalities):
        own = profile.measured[rows]
        scores.append(
            _signal_in(profile, rows[own], is_left[own], profiles.batches[rows[own]], values[i] if values else None)
        )
    return float(np.fmax.reduce(scores))
