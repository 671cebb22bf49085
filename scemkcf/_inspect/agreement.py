"""Whether the parts of an object agree: counts with logs, logs with scaled values, a matrix with a PCA."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.compute.arrays import principal_axes
from .._matrix.blocks import dense, largest_size, numeric
from .._matrix.expression import SCALES, Expression, Form, to_entries, with_values
from .._matrix.rows import Matrix


def scale_from_counts(logs: sparse.csr_matrix, counts: sparse.csr_matrix) -> float | None:
    """Find the scale on which `logs` are log1p of the counts times one factor for each cell."""
    if not np.isfinite(largest_size(counts)):
        return None
    ones = np.ones(logs.shape[1])
    for scale in SCALES[1:]:
        linear = Form("log", scale).unlogged(logs)
        factors = (linear @ ones) / np.maximum(counts @ ones, 1e-30)
        expected = with_values(counts, counts.data * to_entries(factors.astype(np.float32), counts))
        if np.abs((linear - expected).data).sum() <= 0.01 * linear.data.sum():
            return scale
    return None


def is_only_scaled(scaled: sparse.csr_matrix, source: sparse.csr_matrix) -> bool:
    """Tell whether each gene was at most shifted, stretched and clipped. A regression parts its zeros."""
    telling = np.flatnonzero((source.getnnz(axis=0) > 2) & (source.getnnz(axis=0) < source.shape[0] - 10))
    genes = telling[:: max(1, len(telling) // 200)]
    values, is_zero = dense(scaled[:, genes]), dense(source[:, genes]) == 0
    least, most = np.where(is_zero, values, np.inf).min(axis=0), np.where(is_zero, values, -np.inf).max(axis=0)
    is_even = most - least <= 1e-3 * np.ptp(values, axis=0)
    return len(genes) > 0 and bool((is_even & (np.where(is_zero, np.inf, values).min(axis=0) > most)).mean() > 0.95)


def _direction(rows: np.ndarray) -> np.ndarray:
    """Centre and scale to length 1: the origin and the units of an embedding change nothing downstream."""
    centred = rows - rows.mean(axis=0)
    centred /= max(float(np.abs(centred).max()), 1e-300)
    return centred / max(float(np.linalg.norm(centred)), 1e-300)


def genes_of_plain_pca(loadings: Any, parts: list[tuple[Matrix, np.ndarray]]) -> np.ndarray | None:
    """Give the genes of a PCA, if in every part the scores are the matrix projected on `loadings`, about one centre."""
    width = min(scores.shape[1] for _, scores in parts)
    loadings = dense(numeric(loadings, "The PCA's loadings")).astype(np.float64)[:, :width]
    if loadings.shape[1] < width or not np.isfinite(loadings).all() or not loadings.any():
        return None
    stored = np.vstack([scores[matrix.probe_rows, :width] for matrix, scores in parts], dtype=np.float64)
    projected = np.vstack([matrix.probe @ loadings for matrix, _ in parts])
    is_plain = np.isfinite(projected).all() and np.linalg.norm(_direction(stored) - _direction(projected)) < 2e-3
    return np.flatnonzero(loadings.any(axis=1)) if is_plain else None


def probe_axes(expression: Expression, n_axes: int) -> np.ndarray:
    """Place the probe's cells on their own leading axes: a rough picture of the cell types."""
    probe, form = expression.matrix.probe, expression.form
    if form.kind in ("counts", "protein", "peaks"):
        probe = form.unlogged(probe)
        totals = np.maximum(probe @ np.ones(probe.shape[1]), 1e-30)
        probe = with_values(probe, np.log1p(probe.data * to_entries(np.median(totals) / totals, probe)))
    probe = with_values(probe, np.nan_to_num(probe.data / max(largest_size(probe), 1e-30), posinf=0, neginf=0))
    weights = np.full(probe.shape[0], 1 / probe.shape[0])
    variances = weights @ probe.power(2) - (weights @ probe) ** 2
    values = dense(probe[:, np.sort(np.argsort(-variances, kind="stable")[:500])]).astype(np.float64)
    values -= values.mean(axis=0)
    return values @ principal_axes(values, n_axes)[1]


def explained(axes: np.ndarray, values: np.ndarray) -> float:
    """Give the share of the values' variance that a linear map of the axes explains, beyond what chance would."""
    axes, values = axes - axes.mean(axis=0), values - values.mean(axis=0)
    left = ((values - axes @ np.linalg.lstsq(axes, values, rcond=None)[0]) ** 2).sum() / max((values**2).sum(), 1e-300)
    return float(1 - left * (len(axes) - 1) / max(len(axes) - axes.shape[1] - 1, 1))
