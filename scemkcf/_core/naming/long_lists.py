"""Scores the long lists of databases, in which many genes mark something else, or nothing.

A mean over such a list drowns the genes that are on, and a mean over those alone lets a few shared genes pass for a
whole type. So the markers' levels are summed, and each list is scaled by the cells in which it leads.
"""

import numpy as np
from scipy import sparse

from .constants import BASELINE_FRACTION, LEADING_FRACTION, LONG_LIST_BASELINE, MIN_CELLS
from .markers import MinMaxScale, robust_max


def rescored(
    sums: np.ndarray, weights: np.ndarray, is_long: np.ndarray, values: sparse.csr_matrix, scale: MinMaxScale
) -> tuple[np.ndarray, np.ndarray]:
    """Score the long ones among some sibling signatures.

    Parameters
    ----------
    sums : (n_signatures, n_cells)
        The weighted sums of the positive markers' scaled expression.
    weights : (n_signatures, n_markers)
        The listed positive markers.
    values : (n_cells, n_markers)
        Normalised expression, which `scale` turns into scaled expression.

    Returns
    -------
    scores : (n_long, n_cells)
        From 0 to 1. They are 0 for a list that leads nowhere.
    weights : (n_long, n_markers)
        How far each marker is higher in the cells where its list leads.
    """
    # As in a sum of z-scores, chance grows with the root of a list's length.
    excess = sums - np.quantile(sums, LONG_LIST_BASELINE, axis=1, keepdims=True)
    excess = np.maximum(excess, 0) / np.sqrt(np.maximum(weights.sum(axis=1, keepdims=True), 1))
    highest = excess.max(axis=0)
    in_all_cells = scale.apply(np.asarray(values.mean(axis=0)).ravel())
    scores = np.zeros((is_long.sum(), sums.shape[1]), np.float32)
    new_weights = np.zeros_like(weights[is_long])
    for row, (own_excess, own_weights) in enumerate(zip(excess[is_long], weights[is_long], strict=True)):
        leading = np.where(own_excess == highest, own_excess, 0)
        is_leading = leading > LEADING_FRACTION * robust_max(leading)
        if is_leading.sum() < MIN_CELLS:
            continue
        levels = scale.apply(np.asarray(values[is_leading].mean(axis=0)).ravel())
        contrasts = np.maximum(levels - BASELINE_FRACTION * in_all_cells, 0) * (own_weights > 0)
        new_weights[row] = own_weights * (contrasts / max(contrasts.max(), 1e-9)) ** 2
        level = new_weights[row] @ levels / max(new_weights[row].sum(), 1e-9)
        of_leading = np.minimum(own_excess / own_excess[is_leading].mean(), 1)
        scores[row] = level * of_leading * own_excess / np.maximum(highest, 1e-9)
    return scores, new_weights
