"""Which kind of values a matrix holds, judged from a subsample of its rows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import QUARTILES, by_row, skewness
from ..._core.compute.products import times_vector
from ..._matrix.blocks import are_whole_counts, dense, largest_size
from ..findings import Finding, warning
from ..form import LARGEST_INSPECTED, LARGEST_LOG, LOG_SCALES, NARROW, Form, log_scales_of_rows, look_unlogged
from ..kinds import COUNTS, LOG, PEAKS, PROTEIN, SCALED, Kind
from . import words
from .panels import is_untransformed, kind_of_panel
from .scaling import was_scaled

# No panel of antibodies is larger.
LARGEST_PANEL = 400
# Fewer rows than this share of the subsample, or than this number, may be unlike the rest by chance.
_FEW_SHARE = 0.02
_FEW_ROWS = 3
# Nearly all rows of counts show values of one count and two, and most agree on the log scale.
_NEARLY_ALL_ROWS = 0.8
_MAJORITY = 0.5
# Only peaks are zeros and ones in so many features.
_MIN_BINARY_FEATURES = 5_000
# A row, or a matrix, with a larger share of nonzero values than this has no real zeros.
_DENSE_ROW = 0.9
_DENSE_MATRIX = 0.98
# A scaled cell is below the mean in at least this share of the genes.
_NEGATIVE_IN_SCALED = 1 / 3
# Logarithms are less skewed than this.
_SKEW_OF_COUNTS = 5
# In base 2, 1 and 3 counts are whole logarithms, so rows of small whole numbers say nothing.
_LARGEST_WHOLE_LOG = 3
# The rows of unlogged values, all but the faintest few, reach far beyond any logarithm.
_FAINTEST_ROWS = 0.05
_FAR_BEYOND_LOGS = 4 * LARGEST_LOG
# Tails are judged on about so many features.
_FEATURES_JUDGED = 200

# Library sizes that differ by less than this share are the same.
_SAME_SIZE = 1e-4
# Target sums are compared among enough cells. They are exact if few differ, and else need a gap of several IQRs.
_MIN_CELLS = 20
_FEW_DISTINCT = 0.1
_GAP = 3
# Two target sums differ by the first factor, or by the second if dropping genes has spread each by the third.
_OTHER_TARGET = 1.25
_OTHER_BLURRED_TARGET = 3
_BLURRED = 0.02


def _are_many(is_marked: np.ndarray) -> bool:
    return bool(is_marked.sum() >= max(_FEW_ROWS, _FEW_SHARE * len(is_marked)))


def _row_sums(block: sparse.csr_matrix) -> np.ndarray:
    return times_vector(block, np.ones(block.shape[1]))


def _two_target_sums(library_sizes: np.ndarray) -> tuple[float, float] | None:
    """Find two totals that different cells were normalised to, if there are such."""
    logs = np.sort(np.log(library_sizes[library_sizes > 0]))
    if len(logs) < _MIN_CELLS:
        return None
    n_few = max(_FEW_ROWS, int(_FEW_SHARE * len(logs)))
    gaps = np.diff(logs)
    if (gaps > _SAME_SIZE).sum() < _FEW_DISTINCT * len(logs):
        low = logs[n_few - 1]
        high = logs[-n_few]
        spread = 0
    else:  # genes were dropped after normalising, so look for two modes with a clear gap between them
        cut = n_few + int(gaps[n_few - 1 : len(logs) - n_few].argmax())
        first_quartiles, (low, high), third_quartiles = np.transpose(
            [np.quantile(side, QUARTILES) for side in (logs[:cut], logs[cut:])]
        )
        spread = (third_quartiles - first_quartiles).max()
        if not gaps[cut - 1] > _GAP * spread:
            return None
    least_ratio = _OTHER_BLURRED_TARGET if spread > _BLURRED else _OTHER_TARGET
    return (float(np.exp(low)), float(np.exp(high))) if high - low > np.log(least_ratio) else None


def _mixed_log_scale(subsample: sparse.csr_matrix, row_scales: np.ndarray, noted_log_scale: float) -> float | None:
    """Detect rows of which some are logged and some not, or in different bases, and give a logged one's scale."""
    row_maxima = by_row(np.maximum, subsample.data, subsample, 0)
    is_unlogged = look_unlogged(subsample)
    row_scales = row_scales.copy()
    row_scales[is_unlogged] = np.where(row_maxima[is_unlogged] > _LARGEST_WHOLE_LOG, 0, np.nan)
    common_scales = [scale for scale in LOG_SCALES if _are_many(row_scales == scale)]
    is_unclear = np.isnan(row_scales) & ~is_unlogged & (row_maxima > 0)
    # Logged read counts show no unit count, but lie far below the unlogged rows or are the only ones not whole.
    if common_scales == [0] and _are_many(is_unclear):
        are_far_above = np.quantile(row_maxima[row_scales == 0], _FAINTEST_ROWS) > _FAR_BEYOND_LOGS
        if are_far_above or are_whole_counts(subsample[row_scales == 0]):
            common_scales.append(noted_log_scale)
    return common_scales[-1] if len(common_scales) > 1 else None


def _form_of_fractions(
    subsample: sparse.csr_matrix, name: str, noted_log_scale: float, is_noted_scaled: bool
) -> tuple[Form, list[Finding]]:
    """Tell whether a wide matrix without negative values, and not of whole counts, is normalised, logged or scaled."""
    row_scales = log_scales_of_rows(subsample)
    totals = _row_sums(subsample)
    cell_scales = row_scales[totals > 0]
    has_unit_counts = bool(np.mean(~np.isnan(cell_scales)) > _NEARLY_ALL_ROWS)
    mixed_scale = _mixed_log_scale(subsample, row_scales, noted_log_scale)
    if mixed_scale is not None:
        return Form(COUNTS, mixed_scale, is_mixed=True, has_unit_counts=has_unit_counts), warning(
            f"{name} mixes cells that were normalised differently: some are logged and others are not, or in another "
            "base. A copy of each was taken back to counts and normalised alike. Before you look for marker genes, "
            "concatenate the raw counts and normalise them together."
        )

    log_scale = next((scale for scale in LOG_SCALES if np.mean(cell_scales == scale) > _MAJORITY), None)
    if log_scale is None:
        is_large = largest_size(subsample) > LARGEST_LOG
        if subsample.nnz > _DENSE_MATRIX * np.prod(subsample.shape):  # imputed, corrected or not expression at all
            step = max(1, subsample.shape[1] // _FEATURES_JUDGED)
            is_linear = is_large and is_untransformed(dense(subsample[:, ::step]))
            return Form(COUNTS if is_linear else SCALED), []
        if was_scaled(subsample, is_noted_scaled):
            return Form(SCALED), []
        has_one_total = len(totals) > 2 and np.ptp(totals[totals > 0]) < _SAME_SIZE * totals.max()
        is_linear = has_one_total or is_large or skewness(subsample.data) > _SKEW_OF_COUNTS
        log_scale = 0 if is_linear else noted_log_scale
    if not log_scale:
        return Form(COUNTS, has_unit_counts=has_unit_counts), []

    form = Form(LOG, log_scale, has_unit_counts=has_unit_counts)
    target_sums = _two_target_sums(_row_sums(form.unlogged(subsample)))
    if target_sums is None:
        return form, []
    low, high = target_sums
    return Form(COUNTS, log_scale, has_unit_counts=has_unit_counts), warning(
        f"Some cells of {name} were normalised to about {low:,.0f} counts, and others to {high:,.0f}. A "
        "copy was normalised alike. Before you look for marker genes, normalise all with one `target_sum`; or "
        'pass `kind="log"` to use the values as they are.'
    )


def _partly_scaled_warning(subsample: sparse.csr_matrix, has_negative: np.ndarray, name: str) -> list[Finding]:
    """Warn of a wide matrix in which some rows are sparse and nonnegative, and others are centred."""
    width = subsample.shape[1]
    n_stored = subsample.getnnz(axis=1)
    is_sparse = ~has_negative & (n_stored > 0) & (n_stored < _DENSE_ROW * width)
    if not (has_negative.any() and _are_many(is_sparse)):
        return []
    if not _are_many((subsample < 0).getnnz(axis=1) > _NEGATIVE_IN_SCALED * width):
        return []
    return warning(
        f"{name} mixes cells that were scaled with cells that were not, so the clusters may follow that. "
        'Concatenate the samples before you scale them, or pass `kind="scaled"` if it is meant.'
    )


def infer_form(
    subsample: sparse.csr_matrix,
    feature_names: Any,
    name: str,
    *,
    hint: Kind | None = None,
    noted_log_scale: float = 1,
    is_noted_scaled: bool = False,
) -> tuple[Form, list[Finding]]:
    """Work out the form of one modality's values.

    `name` is the matrix's in messages, and `hint` the kind that the modality's name suggests for raw values. The
    last two arguments are what `sc.pp.log1p` and `sc.pp.scale` noted in the object.
    """
    if not 0 < largest_size(subsample) < LARGEST_INSPECTED:
        return Form(SCALED), []
    width = subsample.shape[1]
    has_negative = by_row(np.minimum, subsample.data, subsample, 0) < 0
    if width > NARROW and not has_negative.any():
        is_binary = width > _MIN_BINARY_FEATURES and (subsample.data == 1).all()
        if hint == PEAKS or is_binary or words.mostly(words.PEAK, feature_names):
            return Form(PEAKS), []

    findings = _partly_scaled_warning(subsample, has_negative, name) if width > NARROW else []
    is_panel = width <= NARROW or hint == PROTEIN
    if not is_panel and width <= LARGEST_PANEL:
        has_panel_names = words.mostly(words.PROTEIN, feature_names) or words.mostly(words.CHANNEL, feature_names)
        is_panel = has_panel_names or bool(has_negative.any())
    if is_panel:
        return Form(kind_of_panel(dense(subsample), feature_names, hint)), findings
    if has_negative.any():
        return Form(SCALED), findings
    if are_whole_counts(subsample):
        return Form(COUNTS), []
    return _form_of_fractions(subsample, name, noted_log_scale, is_noted_scaled)


def declared_form(
    subsample: sparse.csr_matrix, kind: Kind, name: str, noted_log_scale: float = 1
) -> tuple[Form, list[Finding]]:
    """Take the user's word for the kind, unless the values cannot be of it."""
    has_negative = subsample.data.min(initial=0) < 0
    if has_negative and kind.is_counted:
        raise ValueError(
            f'`kind` is "{kind.name}", but {name} has negative values, which counts never do. Name a `layer` of '
            'counts, or pass `kind="scaled"` for values that are ready to use.'
        )
    if kind != LOG:
        return Form(kind), []
    if has_negative:
        return Form(SCALED), []
    if largest_size(subsample) > 2 * LARGEST_LOG:
        return Form(SCALED), warning(
            f'`kind` is "log", but {name} has values up to {largest_size(subsample):,.0f}, too large for logarithms. '
            'They are used as they are. If they are counts, pass `kind="counts"`.'
        )
    row_scales = log_scales_of_rows(subsample)
    log_scale = next((scale for scale in LOG_SCALES[1:] if np.mean(row_scales == scale) > _MAJORITY), noted_log_scale)
    return Form(LOG, log_scale, has_unit_counts=bool(np.mean(row_scales == log_scale) > _NEARLY_ALL_ROWS)), []
