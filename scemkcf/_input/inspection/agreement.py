"""Whether the parts of an object agree: counts with logs, logs with scaled values, a matrix with a PCA."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, principal_axes, to_entries, with_values
from ..._core.compute.columns import take_columns
from ..._matrix.blocks import dense, largest_size, numeric
from ..._matrix.rows import Matrix
from ..form import SCALES, Form
from .assays import Assay

# The relative errors that rounding may leave: in logs made from counts, in a gene's scaled zeros, and in a PCA.
_LOG_ERROR, _ZERO_ERROR, _PCA_ERROR = 0.01, 1e-3, 2e-3
# Scaling is checked on about so many genes, each with enough values and zeros, and nearly all must pass.
_SCALED_GENES, _LEAST_VALUES, _LEAST_ZEROS, _NEARLY_ALL = 200, 3, 11, 0.95
# The probe's cell types are pictured by this many axes of this many features.
_PROBE_AXES, _PROBE_FEATURES = 15, 500


def scale_from_counts(logs: sparse.csr_matrix, counts: sparse.csr_matrix) -> float | None:
    """Find the scale on which `logs` are log1p of the counts times one factor for each cell."""
    if not np.isfinite(largest_size(counts)):
        return None
    ones = np.ones(logs.shape[1])
    for scale in SCALES[1:]:
        linear = Form("log", scale).unlogged(logs)
        factors = (linear @ ones) / np.maximum(counts @ ones, 1e-30)
        expected = with_values(counts, counts.data * to_entries(factors.astype(np.float32), counts))
        if np.abs((linear - expected).data).sum() <= _LOG_ERROR * linear.data.sum():
            return scale
    return None


def is_only_scaled(scaled: sparse.csr_matrix, source: sparse.csr_matrix) -> bool:
    """Tell whether each gene was at most shifted, stretched and clipped. A regression would make its zeros differ."""
    n_values = source.getnnz(axis=0)
    telling = np.flatnonzero((n_values >= _LEAST_VALUES) & (source.shape[0] - n_values >= _LEAST_ZEROS))
    genes = evenly_spaced(telling, _SCALED_GENES)
    values, is_zero = dense(scaled[:, genes]), dense(source[:, genes]) == 0
    least, most = np.where(is_zero, values, np.inf).min(axis=0), np.where(is_zero, values, -np.inf).max(axis=0)
    is_even = most - least <= _ZERO_ERROR * np.ptp(values, axis=0)
    return len(genes) > 0 and bool(
        (is_even & (np.where(is_zero, np.inf, values).min(axis=0) > most)).mean() > _NEARLY_ALL
    )


def _standardised(rows: np.ndarray) -> np.ndarray:
    """Centre and scale to length 1: the origin and the units of an embedding change nothing downstream."""
    centred = rows - rows.mean(axis=0)
    centred /= max(float(np.abs(centred).max()), 1e-300)
    return centred / max(float(np.linalg.norm(centred)), 1e-300)


def genes_of_plain_pca(loadings: Any, parts: list[tuple[Matrix, np.ndarray]]) -> np.ndarray | None:
    """Give the genes of a PCA if it is plain: its scores are the matrix times `loadings`, less one centre.

    `parts` pairs each matrix with the scores at its probe's rows.
    """
    width = min(scores.shape[1] for _, scores in parts)
    loadings = dense(numeric(loadings, "The PCA's loadings")).astype(np.float64)[:, :width]
    if loadings.shape[1] < width or not np.isfinite(loadings).all() or not loadings.any():
        return None
    stored = np.vstack([scores[:, :width] for _, scores in parts], dtype=np.float64)
    genes = np.flatnonzero(loadings.any(axis=1))
    projected = np.vstack([take_columns(matrix.subsample, genes) @ loadings[genes] for matrix, _ in parts])
    is_plain = (
        np.isfinite(projected).all() and np.linalg.norm(_standardised(stored) - _standardised(projected)) < _PCA_ERROR
    )
    return genes if is_plain and all(np.isfinite(largest_size(matrix.subsample)) for matrix, _ in parts) else None


def probe_axes(part: Assay) -> np.ndarray:
    """Place the probe's cells on their own leading axes: a rough picture of the cell types."""
    probe = part.normalised(part.matrix.subsample)
    probe = with_values(probe, np.nan_to_num(probe.data / max(largest_size(probe), 1e-30), posinf=0, neginf=0))
    weights = np.full(probe.shape[0], 1 / probe.shape[0])
    variances = weights @ probe.power(2) - (weights @ probe) ** 2
    values = dense(probe[:, np.sort(np.argsort(-variances, kind="stable")[:_PROBE_FEATURES])]).astype(np.float64)
    values -= values.mean(axis=0)
    return values @ principal_axes(values, _PROBE_AXES)[1]


def explained(axes: np.ndarray, values: np.ndarray) -> float:
    """Give the share of the values' variance that a linear map of the axes explains, beyond what chance would."""
    axes, values = axes - axes.mean(axis=0), values - values.mean(axis=0)
    left = ((values - axes @ np.linalg.lstsq(axes, values, rcond=None)[0]) ** 2).sum() / max((values**2).sum(), 1e-300)
    return float(1 - left * (len(axes) - 1) / max(len(axes) - axes.shape[1] - 1, 1))
