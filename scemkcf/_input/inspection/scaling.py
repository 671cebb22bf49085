"""Whether genes were scaled to unit variance, and whether they were fit for that."""

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import QUARTILES, otsu_threshold
from ..._matrix.blocks import dense, largest_size
from ..form import LARGEST_INSPECTED, log_scales_of_rows

NOT_LOGGED = "were not log-normalised"
NOT_ALIKE = "were not all normalised alike"

# After scaling, the commonest genes have a standard deviation near 1, or a little less if `sc.pp.scale` clipped them.
_GENES_JUDGED = 500
_UNIT_SPREAD = (0.9, 1.1)
_CLIPPED_SPREAD = 0.85
# Genes that are detected in this range of shares of the cells then spread more widely than logged counts do.
_SELDOM_DETECTED = (0.05, 0.25)
_SELDOM_SPREAD = 0.75
# Scaled values are judged on about so many genes, and on enough cells that have enough values above their zeros.
_SCALED_GENES = 1_000
_MIN_SCALED_CELLS = 50
_MIN_DETECTED = 10
_ABOVE_ZERO = 1e-6
# Cells whose detected values are this many times as high as the others' were normalised in another way.
_OTHER_HEIGHT = 1.35
# Otsu's threshold explains at most 0.75 of the variance of a normal or a uniform distribution.
_BIMODAL = 0.86
# Genes have lost their zeros if this share of all values lies above the lowest.
_NO_ZEROS = 0.9
# They were raw counts if this share of them shows values of one count and two.
_MAJORITY = 0.5


def was_scaled(subsample: sparse.csr_matrix, is_noted: bool) -> bool:
    """Detect scaling without centring, which leaves no negative value but gives every gene a variance of 1.

    `is_noted` tells whether `sc.pp.scale` left its note in `var`.
    """

    def deviations(genes: np.ndarray) -> np.ndarray:
        return dense(subsample[:, genes[:_GENES_JUDGED]]).std(axis=0, dtype=np.float64)

    detection_rates = subsample.getnnz(axis=0) / subsample.shape[0]
    low, median, high = np.quantile(deviations(np.argsort(-detection_rates, kind="stable")), QUARTILES)
    # Logged counts may have that spread too, but not in their seldom-detected genes.
    seldom = np.flatnonzero((detection_rates > _SELDOM_DETECTED[0]) & (detection_rates < _SELDOM_DETECTED[1]))
    are_seldom_wide = not len(seldom) or np.median(deviations(seldom)) > _SELDOM_SPREAD
    is_unit = _UNIT_SPREAD[0] < low and high < _UNIT_SPREAD[1] and are_seldom_wide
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
    is_judged = n_detected >= _MIN_DETECTED
    if is_detected.mean() > _NO_ZEROS or is_judged.sum() < _MIN_SCALED_CELLS:
        return ""  # the zeros were regressed apart, or never there
    heights_by_gene = sparse.csr_matrix((heights * is_detected).T)
    if np.mean(log_scales_of_rows(heights_by_gene) == 0) > _MAJORITY:
        return NOT_LOGGED

    # Each cell's mean log height, relative to the genes' own means, has two modes if cells were treated in two ways.
    logs = np.log(heights, where=is_detected, out=np.zeros_like(heights))
    logs -= is_detected * logs.sum(axis=0) / np.maximum(is_detected.sum(axis=0), 1)
    cell_heights = (logs.sum(axis=1) / np.maximum(n_detected, 1))[is_judged]
    threshold, explained = otsu_threshold(cell_heights)
    if not explained > _BIMODAL:
        return ""
    is_high = cell_heights > threshold
    log_ratio = cell_heights[is_high].mean() - cell_heights[~is_high].mean()
    return NOT_ALIKE if log_ratio > np.log(_OTHER_HEIGHT) else ""
