"""Whether genes were scaled, and whether they were fit for that."""

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import QUARTILES, otsu_threshold
from ..._matrix.blocks import dense, largest_size
from ..form import LARGEST_INSPECTED, scales_by_steps

NOT_LOGGED, NOT_ALIKE = "were not log-normalised", "were not all normalised alike"

# After scaling, the commonest genes have a spread near 1, or a little less if `sc.pp.scale` left a note and clipped.
_GENES_JUDGED, _UNIT_SPREAD, _CLIPPED_SPREAD = 500, (0.9, 1.1), 0.85
# Genes that are detected in this share of the cells then spread more widely than logged counts do.
_SELDOM_DETECTED, _SELDOM_SPREAD = (0.05, 0.25), 0.75
# Scaled values are judged on about so many genes, and on enough cells that have enough values above their zeros.
_SCALED_GENES, _LEAST_SCALED_CELLS, _LEAST_DETECTED, _ABOVE_ZERO = 1_000, 50, 10, 1e-6
# Cells whose detected values are this many times as high as the others' were normalised in another way.
_OTHER_HEIGHT = 1.35
# Two levels explain at most 0.75 of one bell or one even spread.
_TWO_HEIGHTS = 0.86
# Genes have lost their zeros if this share of all values lies above the lowest, and were counts if most show steps.
_NO_ZEROS, _MOST_GENES = 0.9, 0.5


def was_scaled(probe: sparse.csr_matrix, is_noted: bool) -> bool:
    """Detect scaling without centring, which leaves no negative value but gives every gene a spread of 1."""
    detected = probe.getnnz(axis=0) / probe.shape[0]
    commonest = np.argsort(-detected, kind="stable")[:_GENES_JUDGED]
    low, median, high = np.quantile(dense(probe[:, commonest]).std(axis=0, dtype=np.float64), QUARTILES)
    # Logged counts may have that spread too, but not in their seldom-detected genes.
    seldom = np.flatnonzero((detected > _SELDOM_DETECTED[0]) & (detected < _SELDOM_DETECTED[1]))[:_GENES_JUDGED]
    are_wide = not len(seldom) or np.median(dense(probe[:, seldom]).std(axis=0, dtype=np.float64)) > _SELDOM_SPREAD
    is_unit = _UNIT_SPREAD[0] < low and high < _UNIT_SPREAD[1] and are_wide
    return bool(is_unit or (is_noted and median > _CLIPPED_SPREAD))


def fault_before_scaling(scaled: sparse.csr_matrix) -> str:
    """Tell whether scaled genes were not logged, or not normalised alike, before scaling. Give "" if all is well.

    Scaling moves a gene's zeros to its lowest value. The heights above that are still in proportion to the values
    before scaling.
    """
    if not largest_size(scaled) < LARGEST_INSPECTED:
        return ""
    values = dense(scaled[:, :: max(1, scaled.shape[1] // _SCALED_GENES)]).astype(np.float64)
    heights = values - values.min(axis=0)
    is_detected = heights > _ABOVE_ZERO * np.ptp(values, axis=0)
    n_detected = is_detected.sum(axis=1)
    if is_detected.mean() > _NO_ZEROS or (n_detected >= _LEAST_DETECTED).sum() < _LEAST_SCALED_CELLS:
        return ""  # the zeros were regressed apart, or never there
    if np.mean(scales_by_steps(sparse.csr_matrix((heights * is_detected).T)) == 0) > _MOST_GENES:
        return NOT_LOGGED
    logs = np.log(heights, where=is_detected, out=np.zeros_like(heights))
    logs -= is_detected * logs.sum(axis=0) / np.maximum(is_detected.sum(axis=0), 1)
    levels = (logs.sum(axis=1) / np.maximum(n_detected, 1))[n_detected >= _LEAST_DETECTED]
    threshold, clarity = otsu_threshold(levels)
    is_high = levels > threshold
    is_mixed = clarity > _TWO_HEIGHTS and levels[is_high].mean() - levels[~is_high].mean() > np.log(_OTHER_HEIGHT)
    return NOT_ALIKE if is_mixed else ""
