"""Which kind of values a matrix holds, judged from a probe of its rows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import QUARTILES, by_row, skewness
from ..._core.compute.products import times_vector
from ..._matrix.blocks import are_whole_counts, dense, largest_size
from ..findings import Notes
from ..form import LARGEST_INSPECTED, LARGEST_LOG, NARROW, SCALES, Form, KindName, look_unlogged, scales_by_steps
from . import words
from .panels import form_of_panel, is_untransformed
from .scaling import was_scaled

# No panel of antibodies is larger.
LARGEST_PANEL = 400
# Fewer rows than this share of the probe, or than this number, may be unlike the rest by chance.
_FEW_SHARE, _FEW_ROWS = 0.02, 3
# Nearly all rows of counts show steps of one count, and most agree on the scale.
_IN_STEPS, _MOST_ROWS = 0.8, 0.5
# Only peaks are zeros and ones in so many features.
_LEAST_BINARY_FEATURES = 5_000
# A row with more stored values than the first share has no real zeros, nor has a matrix with more than the second.
_DENSE_ROW, _DENSE_MATRIX = 0.9, 0.98
# A scaled cell is below the mean in at least this share of the genes.
_NEGATIVE_IN_SCALED = 1 / 3
# Logarithms are less skewed than this. In base 2, 1 and 3 counts are whole logarithms, so small whole rows say nothing.
_SKEW_OF_COUNTS, _LARGEST_WHOLE_LOG = 5, 3
# The rows of unlogged values, all but the faintest few, reach far beyond any logarithm.
_FAINTEST_ROWS, _FAR_BEYOND_LOGS = 0.05, 4 * LARGEST_LOG
# Totals that differ by less than this are one depth. Spreads and tails are judged on about so many features.
_SAME_DEPTH, _FEATURES_JUDGED = 1e-4, 200

# Depths are compared among enough cells. They are exact if few differ, and else need a gap of several spreads.
_LEAST_DEPTHS, _FEW_DISTINCT, _GAP = 20, 0.1, 3
# Two target sums differ by the first factor, or by the second if dropped genes have blurred them by the third.
_OTHER_DEPTH, _OTHER_BLURRED_DEPTH, _BLURRED = 1.25, 3, 0.02


def _are_many(marked: np.ndarray) -> bool:
    return bool(marked.sum() >= max(_FEW_ROWS, _FEW_SHARE * len(marked)))


def _two_groups(logs: np.ndarray, few: int) -> tuple[float, float, float] | None:
    """Give the medians of two groups of sorted values, and the wider one's spread, if a clear gap lies between."""
    cut = few + int(np.diff(logs)[few - 1 : len(logs) - few].argmax())
    sides = [np.quantile(side, QUARTILES) for side in (logs[:cut], logs[cut:])]
    spread = max(side[2] - side[0] for side in sides)
    return (sides[0][1], sides[1][1], spread) if logs[cut] - logs[cut - 1] > _GAP * spread else None


def _target_sums(totals: np.ndarray) -> tuple[float, float] | None:
    """Find two depths that different cells were scaled to. Genes that were dropped since blur them."""
    logs = np.sort(np.log(totals[totals > 0]))
    if len(logs) < _LEAST_DEPTHS:
        return None
    few = max(_FEW_ROWS, int(_FEW_SHARE * len(logs)))
    is_exact = (np.diff(logs) > _SAME_DEPTH).sum() < _FEW_DISTINCT * len(logs)
    if (found := (logs[few - 1], logs[-few], 0) if is_exact else _two_groups(logs, few)) is None:
        return None
    low, high, spread = found
    least = _OTHER_BLURRED_DEPTH if spread > _BLURRED else _OTHER_DEPTH
    return (float(np.exp(low)), float(np.exp(high))) if high - low > np.log(least) else None


def _row_scales(probe: sparse.csr_matrix, steps: np.ndarray) -> np.ndarray:
    """Give each row's scale, or NaN where neither its `steps` nor its size show it."""
    scales, largest = steps.copy(), by_row(np.maximum, probe.data, probe, 0)
    is_plain = look_unlogged(probe)
    scales[is_plain] = np.where(largest[is_plain] > _LARGEST_WHOLE_LOG, 0, np.nan)
    return scales


def _mixed_form(probe: sparse.csr_matrix, scales: np.ndarray, noted_scale: float) -> Form | None:
    """Describe rows of which some are logged and some not, or which are logged in different bases."""
    shown = [scale for scale in SCALES if _are_many(scales == scale)]
    largest = by_row(np.maximum, probe.data, probe, 0)
    unclear = np.isnan(scales) & ~look_unlogged(probe) & (largest > 0)
    if shown == [0] and _are_many(unclear):  # logged read counts have no steps, but are far below or unlike the rest
        plain = probe[scales == 0]
        if are_whole_counts(plain) or np.quantile(largest[scales == 0], _FAINTEST_ROWS) > _FAR_BEYOND_LOGS:
            shown.append(noted_scale)
    return Form("counts", shown[-1], mixed=True) if len(shown) > 1 else None


def _form_of_fractions(
    probe: sparse.csr_matrix, name: str, noted_scale: float, is_noted_scaled: bool, notes: Notes
) -> Form:
    """Tell whether a wide matrix without negative values, and not of whole counts, is normalised, logged or scaled."""
    steps, totals = scales_by_steps(probe), times_vector(probe, np.ones(probe.shape[1]))
    scales, steps = _row_scales(probe, steps), steps[totals > 0]
    in_steps = bool(np.mean(~np.isnan(steps)) > _IN_STEPS)
    if mixed := _mixed_form(probe, scales, noted_scale):
        notes.warn(
            f"{name} mixes cells that were normalised differently: some are logged and others are not, or in another "
            "base. A copy of each was taken back to counts and normalised alike. Before you look for marker genes, "
            "concatenate the raw counts and normalise them together."
        )
        return Form("counts", mixed.scale, mixed=True, in_steps=in_steps)
    scale = next((scale for scale in SCALES if np.mean(steps == scale) > _MOST_ROWS), None)
    if scale is None:
        is_large = largest_size(probe) > LARGEST_LOG
        if probe.nnz > _DENSE_MATRIX * np.prod(probe.shape):  # imputed, corrected or not expression at all
            is_linear = is_large and is_untransformed(dense(probe[:, :: max(1, probe.shape[1] // _FEATURES_JUDGED)]))
            return Form("counts" if is_linear else "scaled")
        if was_scaled(probe, is_noted_scaled):
            return Form("scaled")
        has_one_depth = len(totals) > 2 and np.ptp(totals[totals > 0]) < _SAME_DEPTH * totals.max()
        scale = 0 if has_one_depth or is_large or skewness(probe.data) > _SKEW_OF_COUNTS else noted_scale
    if not scale:
        return Form("counts", in_steps=in_steps)
    form = Form("log", scale, in_steps=in_steps)
    if depths := _target_sums(times_vector(form.unlogged(probe), np.ones(probe.shape[1]))):
        notes.warn(
            f"Some cells of {name} were normalised to about {depths[0]:,.0f} counts, and others to {depths[1]:,.0f}. A "
            "copy was normalised alike. Before you look for marker genes, normalise all with one `target_sum`; or "
            'pass `kind="log"` to use the values as they are.'
        )
        return Form("counts", scale, in_steps=in_steps)
    return form


def infer_form(
    probe: sparse.csr_matrix,
    names: Any,
    name: str,
    notes: Notes,
    *,
    hint: KindName | None = None,
    noted_scale: float = 1,
    is_noted_scaled: bool = False,
) -> Form:
    """Work out the form of one modality's values. A `hint` is the kind that its counts would be."""
    if not 0 < largest_size(probe) < LARGEST_INSPECTED:
        return Form("scaled")
    width, is_negative = probe.shape[1], by_row(np.minimum, probe.data, probe, 0) < 0
    if width > NARROW and not is_negative.any():
        is_binary = width > _LEAST_BINARY_FEATURES and (probe.data == 1).all()
        if hint == "peaks" or is_binary or words.mostly(words.PEAK, names):
            return Form("peaks")
    is_sparse = ~is_negative & (probe.getnnz(axis=1) > 0) & (probe.getnnz(axis=1) < _DENSE_ROW * width)
    if width > NARROW and _are_many(is_sparse) and _are_many((probe < 0).getnnz(axis=1) > _NEGATIVE_IN_SCALED * width):
        notes.warn(
            f"{name} mixes cells that were scaled with cells that were not, so the clusters may follow that. "
            'Concatenate the samples before you scale them, or pass `kind="scaled"` if it is meant.'
        )
    is_panel = hint == "protein" or (
        width <= LARGEST_PANEL
        and (is_negative.any() or words.mostly(words.PROTEIN, names) or words.mostly(words.CHANNEL, names))
    )
    if width <= NARROW or is_panel:
        return form_of_panel(dense(probe), names, hint) or Form("scaled")
    if not is_negative.any():
        return (
            Form("counts")
            if are_whole_counts(probe)
            else _form_of_fractions(probe, name, noted_scale, is_noted_scaled, notes)
        )
    return Form("scaled")


def declared_form(probe: sparse.csr_matrix, kind: KindName, name: str, noted_scale: float, notes: Notes) -> Form:
    """Take the user's word for the kind, unless the values cannot be of it."""
    is_negative = probe.data.min(initial=0) < 0
    if is_negative and kind in ("counts", "protein", "peaks"):
        raise ValueError(
            f'`kind` is "{kind}", but {name} has negative values, which counts never do. Name a `layer` of counts, or '
            'pass `kind="scaled"` for values that are ready to use.'
        )
    if kind != "log":
        return Form(kind)
    if is_negative:
        return Form("scaled")
    if largest_size(probe) > 2 * LARGEST_LOG:
        notes.warn(
            f'`kind` is "log", but {name} has values up to {largest_size(probe):,.0f}, too large for logarithms. They '
            'are used as they are. If they are counts, pass `kind="counts"`.'
        )
        return Form("scaled")
    steps = scales_by_steps(probe)
    scale = next((scale for scale in SCALES[1:] if np.mean(steps == scale) > _MOST_ROWS), noted_scale)
    return Form("log", scale, in_steps=bool(np.mean(steps == scale) > _IN_STEPS))
