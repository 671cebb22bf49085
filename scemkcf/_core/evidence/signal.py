"""A split's signal: how far it stands above what noise, batch and library size could have made.

The same cells chose the split and test it (double dipping), so each statistic is compared with the most that a search
of pure noise could find.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from ..compute.arrays import membership, without_gaps
from .constants import CLIP, MIN_SHARED_CELLS, MIN_SHARED_FRACTION, SCALING_ROUNDS
from .profiles import Profile, Profiles


def effective_size(first: np.ndarray, second: np.ndarray) -> float:
    """Compute the effective number of cells for comparing two groups within batches: Σ ab / (a + b) over batches.

    `first` and `second`, each (n_batches,), are the groups' rows of a contingency table of cells by batch. The result
    is 0 if the groups are confounded with batch.
    """
    totals = first + second
    within_batches = (first * second / np.maximum(totals, 1)).sum()
    ignoring_batches = first.sum() * second.sum() / max(totals.sum(), 1)
    is_enough = within_batches >= min(MIN_SHARED_CELLS, MIN_SHARED_FRACTION * ignoring_batches)
    return float(within_batches) if is_enough else 0


def covariate_basis(batches: np.ndarray, library_sizes: np.ndarray | None) -> np.ndarray:
    """Give an orthonormal basis, (n_cells, rank), of the covariates: batch, and a parabola in log library size."""
    design = membership(without_gaps(batches)).toarray().astype(np.float64)
    if library_sizes is not None:
        logs = np.log1p(library_sizes)
        logs = logs - logs.mean()
        design = np.column_stack([design, logs, logs**2])
    basis, singular_values, _ = np.linalg.svd(design, full_matrices=False)
    return basis[:, singular_values > 1e-6 * singular_values[0]].astype(np.float32)


def _biwhiten(values: np.ndarray, covariates: np.ndarray) -> None:
    """Regress out the covariates, and scale features and cells to equal variance, in place.

    `values` is (n_cells, n_features), and `covariates` comes from `covariate_basis`.
    """
    n_cells, n_features = values.shape
    values -= covariates @ (covariates.T @ values)
    squares = values**2
    cell_factors = np.ones(n_cells, np.float32)
    for _ in range(SCALING_ROUNDS):
        feature_factors = n_cells / (cell_factors @ squares + 1e-8)
        cell_factors = n_features / (squares @ feature_factors + 1e-8)
    values *= np.sqrt(feature_factors)
    values *= np.sqrt(cell_factors)[:, None]
    np.clip(values, -CLIP, CLIP, out=values)
    # Clipping takes most from small libraries, whose few counts are large outliers, and so lets library size back in.
    values -= covariates @ (covariates.T @ values)
    values /= np.sqrt(np.einsum("ij,ij->j", values, values) / n_cells + 1e-8)


def _bernoulli_entropy(n_detected: np.ndarray, n_cells: int) -> np.ndarray:
    """Compute minus the log-likelihood of each feature's detections among some cells, at their own rate."""
    rates = n_detected / n_cells
    return -(xlogy(n_detected, rates) + xlogy(n_cells - n_detected, 1 - rates))


def _dense_signal(values: np.ndarray, correlations: np.ndarray, degrees_of_freedom: int) -> float:
    """Score a difference in many features: the variance along it, over the Marchenko-Pastur edge.

    That edge is the most variance that noise has in any direction, even in one that was searched for. `values` are
    biwhitened, (n_cells, n_features), and `correlations` are each feature's with the side.
    """
    n_cells, n_features = values.shape
    direction = (correlations / max(np.linalg.norm(correlations), 1e-30)).astype(np.float32)
    projected = values @ direction
    return (projected @ projected) / n_cells / (1 + np.sqrt(n_features / degrees_of_freedom)) ** 2


def _sparse_signal(
    correlations: np.ndarray,
    n_detected: tuple[np.ndarray, np.ndarray],
    n_cells: tuple[int, int],
    degrees_of_freedom: int,
    *,
    is_panel: bool,
) -> float:
    """Score a difference in a few features, as between a few cells and many, by their log-likelihood ratios.

    The ratios must pay for the choice of each feature, and for the choice of the cells. `correlations`, (n_features,),
    are with the side. For the left and the right side, `n_detected` counts the cells that have each feature, and
    `n_cells` all.
    """
    detected_left, detected_right = n_detected
    n_left, n_right = n_cells
    detected = detected_left + detected_right
    n_both = n_left + n_right
    log_ratios = -degrees_of_freedom / 2 * np.log1p(-np.minimum(correlations**2, 0.999))
    # Rarely detected features are not Gaussian, so their detection rates must differ as much.
    by_detection = (
        _bernoulli_entropy(detected, n_both)
        - _bernoulli_entropy(detected_left, n_left)
        - _bernoulli_entropy(detected_right, n_right)
    )
    log_ratios = np.where(detected < n_both / 2, np.minimum(log_ratios, by_detection), log_ratios)
    gains = np.maximum(log_ratios - np.log(len(correlations)), 0)
    # Among many genes, the cells that happen to share one always look like a group. In a panel, one marker is enough.
    total_gain = gains.sum() if is_panel else gains.sum() - gains.max()
    log_n_splits = gammaln(n_both + 1) - gammaln(n_left + 1) - gammaln(n_right + 1)
    return total_gain / log_n_splits


def _signal_in_modality(
    profile: Profile, rows: np.ndarray, is_left: np.ndarray, batches: np.ndarray, values: np.ndarray | None
) -> float:
    """Score a split of the cells at `rows` of one profile. `is_left` and `batches` have shape (len(rows),)."""
    n_batches = batches.max(initial=0) + 1
    left_by_batch = np.bincount(batches[is_left], minlength=n_batches)
    right_by_batch = np.bincount(batches[~is_left], minlength=n_batches)
    if not effective_size(left_by_batch, right_by_batch):
        return np.nan
    if values is None:
        values = profile.variable_values(rows)
    covariates = covariate_basis(batches, None if profile.library_sizes is None else profile.library_sizes[rows])
    n_cells, n_features = values.shape
    degrees_of_freedom = n_cells - covariates.shape[1]
    if not n_features or degrees_of_freedom < 2:
        return 0

    n_left = int(is_left.sum())
    n_detected = (np.count_nonzero(values[is_left], axis=0), np.count_nonzero(values[~is_left], axis=0))
    _biwhiten(values, covariates)
    side = (is_left - np.float32(n_left / n_cells)).astype(np.float32)
    correlations = (side @ values).astype(np.float64) / np.sqrt(n_cells * (side @ side))
    in_many = _dense_signal(values, correlations, degrees_of_freedom)
    in_few = _sparse_signal(
        correlations, n_detected, (n_left, n_cells - n_left), degrees_of_freedom, is_panel=profile.library_sizes is None
    )
    return float(max(in_many, in_few))


def signal(profiles: Profiles, left: np.ndarray, right: np.ndarray, *, values: list[np.ndarray] | None = None) -> float:
    """Score a split against noise, in the modality that shows it best. Noise stays under 1.

    Parameters
    ----------
    profiles
        Expression that covers both sides.
    left, right
        The indices of each side's cells in the whole data.
    values
        Each modality's `variable_values` of those cells, if the caller has them. They are overwritten.

    Returns
    -------
    The signal. It is NaN if there is no modality, or if the sides are confounded with batch.
    """
    rows = np.searchsorted(profiles.rows, np.concatenate([left, right]))
    is_left = np.arange(len(rows)) < len(left)
    scores = [np.nan]
    for i, profile in enumerate(profiles.modalities):
        is_measured = profile.measured[rows]
        measured = rows[is_measured]
        given = values[i] if values else None
        scores.append(_signal_in_modality(profile, measured, is_left[is_measured], profiles.batches[measured], given))
    return float(np.fmax.reduce(scores))
