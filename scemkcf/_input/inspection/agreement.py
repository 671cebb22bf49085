"""Whether the parts of an object agree: counts with logs, logs with scaled values, a matrix with a PCA."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, principal_axes, to_entries, with_values
from ..._core.compute.columns import take_columns
from ..._matrix.blocks import dense, largest_size, numeric
from ..._matrix.rows import Matrix
from ..form import Form
from ..kinds import LOG
from .assays import Assay

# The relative errors that rounding may leave: in logs made from counts, in a gene's scaled zeros, and in a PCA.
_LOG_ERROR = 0.01
_ZERO_ERROR = 1e-3
_PCA_ERROR = 2e-3
# Scaling is checked on about so many genes, each with enough values and enough zeros, and nearly all must pass.
_SCALED_GENES = 200
_MIN_VALUES = 3
_MIN_ZEROS = 11
_NEARLY_ALL = 0.95
# The size of the quick PCA of a subsample.
_QUICK_COMPONENTS = 15
_QUICK_FEATURES = 500


def log_scale_from_counts(
    values: sparse.csr_matrix, counts: sparse.csr_matrix, log_scales: Sequence[float]
) -> float | None:
    """Find the one of `log_scales` on which `values` are the `counts`, divided by a size factor for each cell.

    Both have shape (n_cells, n_genes). None means that the values were not made from these counts.
    """
    if not np.isfinite(largest_size(counts)):
        return None
    ones = np.ones(values.shape[1])
    for log_scale in log_scales:
        unlogged = Form(LOG, log_scale).unlogged(values)
        factors = (unlogged @ ones) / np.maximum(counts @ ones, 1e-30)
        expected = with_values(counts, counts.data * to_entries(factors.astype(np.float32), counts))
        if np.abs((unlogged - expected).data).sum() <= _LOG_ERROR * unlogged.data.sum():
            return log_scale
    return None


def is_only_scaled(scaled: sparse.csr_matrix, source: sparse.csr_matrix) -> bool:
    """Tell whether each gene of `source` was at most shifted, stretched and clipped into `scaled`.

    Then a gene's zeros are all still equal, and below its other values. A regression would make them differ.
    """
    n_detected = source.getnnz(axis=0)
    is_testable = (n_detected >= _MIN_VALUES) & (source.shape[0] - n_detected >= _MIN_ZEROS)
    genes = evenly_spaced(np.flatnonzero(is_testable), _SCALED_GENES)
    if not len(genes):
        return False
    values = dense(scaled[:, genes])
    was_zero = dense(source[:, genes]) == 0
    lowest_zero = np.where(was_zero, values, np.inf).min(axis=0)
    highest_zero = np.where(was_zero, values, -np.inf).max(axis=0)
    lowest_detected = np.where(was_zero, np.inf, values).min(axis=0)
    are_zeros_equal = highest_zero - lowest_zero <= _ZERO_ERROR * np.ptp(values, axis=0)
    return bool((are_zeros_equal & (lowest_detected > highest_zero)).mean() > _NEARLY_ALL)


def _standardised(scores: np.ndarray) -> np.ndarray:
    """Centre and scale to a norm of 1: the origin and the units of an embedding change nothing downstream."""
    centred = scores - scores.mean(axis=0)
    centred /= max(float(np.abs(centred).max()), 1e-300)
    return centred / max(float(np.linalg.norm(centred)), 1e-300)


def genes_of_plain_pca(loadings: Any, pairs: list[tuple[Matrix, np.ndarray]]) -> np.ndarray | None:
    """Give the genes of a PCA if it is plain: its scores are the matrix times `loadings`, less one centre.

    `loadings` has shape (n_genes, n_components). `pairs` has each matrix with the scores at its subsample's rows.
    """
    n_components = min(scores.shape[1] for _, scores in pairs)
    loadings = dense(numeric(loadings, "The PCA's loadings")).astype(np.float64)[:, :n_components]
    if loadings.shape[1] < n_components or not np.isfinite(loadings).all() or not loadings.any():
        return None
    if not all(np.isfinite(largest_size(matrix.subsample)) for matrix, _ in pairs):
        return None
    genes = np.flatnonzero(loadings.any(axis=1))
    stored = np.vstack([scores[:, :n_components] for _, scores in pairs], dtype=np.float64)
    projected = np.vstack([take_columns(matrix.subsample, genes) @ loadings[genes] for matrix, _ in pairs])
    if not np.isfinite(projected).all():
        return None
    error = np.linalg.norm(_standardised(stored) - _standardised(projected))
    return genes if error < _PCA_ERROR else None


def quick_pca(assay: Assay) -> np.ndarray:
    """Give the subsample's scores on its own leading components: a rough picture of the cell types.

    The result has shape (n_subsampled, up to 15).
    """
    values = assay.normalised(assay.matrix.subsample)
    values = with_values(values, np.nan_to_num(values.data / max(largest_size(values), 1e-30), posinf=0, neginf=0))
    weights = np.full(values.shape[0], 1 / values.shape[0])
    variances = weights @ values.power(2) - (weights @ values) ** 2
    most_variable = np.sort(np.argsort(-variances, kind="stable")[:_QUICK_FEATURES])
    centred = dense(values[:, most_variable]).astype(np.float64)
    centred -= centred.mean(axis=0)
    return centred @ principal_axes(centred, _QUICK_COMPONENTS)[1]


def adjusted_r2(predictors: np.ndarray, responses: np.ndarray) -> float:
    """Give the adjusted R² of a linear regression, pooled over the responses. Both have a row for each cell."""
    n_cells, n_predictors = predictors.shape
    predictors = predictors - predictors.mean(axis=0)
    responses = responses - responses.mean(axis=0)
    residuals = responses - predictors @ np.linalg.lstsq(predictors, responses, rcond=None)[0]
    unexplained = (residuals**2).sum() / max((responses**2).sum(), 1e-300)
    return float(1 - unexplained * (n_cells - 1) / max(n_cells - n_predictors - 1, 1))
