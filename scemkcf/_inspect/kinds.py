"""Which kind of values a matrix holds, judged from a probe of its rows."""

from typing import Any

import numpy as np
from scipy import sparse

from .._matrix.blocks import are_whole_counts, dense, largest_size
from .._matrix.expression import LARGEST_LOG, NARROW, SCALES, Form, by_row, look_unlogged, scales_by_steps
from .._read.notes import Notes
from .._read.types import KindName
from . import words

# No panel of antibodies is larger.
LARGEST_PANEL = 400
NOT_LOGGED, NOT_ALIKE = "were not log-normalised", "were not all normalised alike"
# Fewer rows than this share of the probe, or than this number, may be unlike the rest by chance.
_FEW_SHARE, _FEW_ROWS = 0.02, 3
# Two levels explain at most 0.75 of one bell or one even spread.
_TWO_HEIGHTS = 0.86


def _many(marked: np.ndarray) -> bool:
    return bool(marked.sum() >= max(_FEW_ROWS, _FEW_SHARE * len(marked)))


def two_levels(values: np.ndarray) -> tuple[float, float]:
    """Give the threshold that best parts low from high values, and the share of their variance that it explains."""
    ordered, below = np.sort(values), np.arange(1, len(values))
    centred = ordered - ordered.mean()
    if len(values) < 2 or ordered[0] == ordered[-1]:
        return np.inf, 0
    explained = np.cumsum(centred)[:-1] ** 2 * len(values) / (below * below[::-1])
    best = int(explained.argmax())
    return float(ordered[best : best + 2].mean()), float(explained[best] / (centred**2).sum())


def _skew(values: np.ndarray) -> float:
    centred = values.astype(np.float64) - values.mean()
    return float((centred**3).mean() / max((centred**2).mean() ** 1.5, 1e-300))


def _is_untransformed(panel: np.ndarray) -> bool:
    """Tell measurements whose noise grows with their level: long upper tails, and little below zero."""
    columns = [(column, column[column > 0]) for column in panel.T.astype(np.float64) if (column > 0).sum() >= 10]
    if not columns:
        return False
    rows = []
    for column, positive in columns:
        top = np.quantile(positive, 0.995)
        upper = np.median(positive[positive > top / 10])
        rows.append([top, top / np.median(positive), top / upper, -np.quantile(column, 0.01) / top, _skew(positive)])
    top, tail, upper_tail, below_zero, skew = np.median(rows, axis=0)
    if upper_tail < 1.5 or below_zero > 0.1:  # far-apart groups of even spread, as in an embedding
        return False
    return bool((top > LARGEST_LOG and tail > 4) or (below_zero <= 0 and skew > 2.5))


def _was_scaled(probe: sparse.csr_matrix, is_noted: bool) -> bool:
    """Tell scaling without centring, which leaves no negative value but gives every gene a spread of 1."""
    detected = probe.getnnz(axis=0) / probe.shape[0]
    commonest = np.argsort(-detected, kind="stable")[:500]
    low, median, high = np.quantile(dense(probe[:, commonest]).std(axis=0, dtype=np.float64), [0.25, 0.5, 0.75])
    # Logged counts may have that spread too, but not in their seldom-detected genes.
    seldom = np.flatnonzero((detected > 0.05) & (detected < 0.25))[:500]
    seldom_are_wide = not len(seldom) or np.median(dense(probe[:, seldom]).std(axis=0, dtype=np.float64)) > 0.75
    return bool((is_noted and median > 0.85) or (low > 0.9 and high < 1.1 and seldom_are_wide))


def _across_a_gap(logs: np.ndarray, few: int) -> tuple[float, float, float] | None:
    """Give the medians of two groups of sorted values, and the wider one's spread, if a clear gap lies between."""
    cut = few + int(np.diff(logs)[few - 1 : len(logs) - few].argmax())
    sides = [np.quantile(side, [0.25, 0.5, 0.75]) for side in (logs[:cut], logs[cut:])]
    spread = max(side[2] - side[0] for side in sides)
    return (sides[0][1], sides[1][1], spread) if logs[cut] - logs[cut - 1] > 3 * spread else None


def _target_sums(totals: np.ndarray) -> tuple[float, float] | None:
    """Find two depths that different cells were scaled to. Genes that were dropped since blur them."""
    logs = np.sort(np.log(totals[totals > 0]))
    if len(logs) < 20:
        return None
    few = max(_FEW_ROWS, int(_FEW_SHARE * len(logs)))
    is_exact = (np.diff(logs) > 1e-4).sum() < len(logs) / 10
    if (found := (logs[few - 1], logs[-few], 0) if is_exact else _across_a_gap(logs, few)) is None:
        return None
    low, high, spread = found
    return (float(np.exp(low)), float(np.exp(high))) if high - low > np.log(3 if spread > 0.02 else 1.25) else None


def fault_before_scaling(scaled: sparse.csr_matrix) -> str:
    """Name what was amiss before genes were scaled, by the heights of their detected values above their zeros."""
    values = dense(scaled[:, :: max(1, scaled.shape[1] // 1_000)]).astype(np.float64)
    heights = values - values.min(axis=0)
    is_detected = heights > 1e-6 * np.ptp(values, axis=0)
    n_detected = is_detected.sum(axis=1)
    if is_detected.mean() > 0.9 or (n_detected >= 10).sum() < 50:  # the zeros were regressed apart, or never there
        return ""
    if np.mean(scales_by_steps(sparse.csr_matrix((heights * is_detected).T)) == 0) > 0.5:
        return NOT_LOGGED
    logs = np.log(heights, where=is_detected, out=np.zeros_like(heights))
    logs -= is_detected * logs.sum(axis=0) / np.maximum(is_detected.sum(axis=0), 1)
    levels = (logs.sum(axis=1) / np.maximum(n_detected, 1))[n_detected >= 10]
    threshold, clarity = two_levels(levels)
    is_high = levels > threshold
    is_mixed = clarity > _TWO_HEIGHTS and levels[is_high].mean() - levels[~is_high].mean() > np.log(1.35)
    return NOT_ALIKE if is_mixed else ""


def _row_scales(probe: sparse.csr_matrix) -> np.ndarray:
    """Give each row's scale, or NaN where it does not show."""
    scales, largest = scales_by_steps(probe), by_row(np.maximum, probe.data, probe, 0)
    is_plain = look_unlogged(probe)
    scales[is_plain] = np.where(largest[is_plain] > 3, 0, np.nan)  # in base 2, 1 and 3 counts are whole too
    return scales


def _mixed_form(probe: sparse.csr_matrix, scales: np.ndarray, noted_scale: float) -> Form | None:
    """Describe rows of which some are logged and some not, or which are logged in different bases."""
    shown = [scale for scale in SCALES if _many(scales == scale)]
    largest = by_row(np.maximum, probe.data, probe, 0)
    silent = np.isnan(scales) & ~look_unlogged(probe) & (largest > 0)
    if shown == [0] and _many(silent):  # logged read counts have no steps, but are far below or unlike the rest
        plain = probe[scales == 0]
        if are_whole_counts(plain) or np.quantile(largest[scales == 0], 0.05) > 4 * LARGEST_LOG:
            shown.append(noted_scale)
    return Form("counts", shown[-1], mixed=True) if len(shown) > 1 else None


def _of_genes(probe: sparse.csr_matrix, name: str, noted_scale: float, is_noted_scaled: bool, notes: Notes) -> Form:
    """Inspector values from 0 up that are not all whole."""
    scales, totals = _row_scales(probe), probe @ np.ones(probe.shape[1])
    steps = scales_by_steps(probe)[totals > 0]
    in_steps = bool(np.mean(~np.isnan(steps)) > 0.8)
    if mixed := _mixed_form(probe, scales, noted_scale):
        notes.warn(
            f"{name} mixes cells that were normalised differently: some are logged and others are not, or in another "
            "base. A copy of each was taken back to counts and normalised alike. Before you look for marker genes, "
            "concatenate the raw counts and normalise them together."
        )
        return Form("counts", mixed.scale, mixed=True, in_steps=in_steps)
    scale = next((scale for scale in SCALES if np.mean(steps == scale) > 0.5), None)
    if scale is None:
        is_large = largest_size(probe) > LARGEST_LOG
        if probe.nnz > 0.98 * np.prod(probe.shape):  # imputed, corrected or not expression at all
            is_linear = is_large and _is_untransformed(dense(probe[:, :: max(1, probe.shape[1] // 200)]))
            return Form("counts" if is_linear else "scaled")
        if _was_scaled(probe, is_noted_scaled):
            return Form("scaled")
        has_one_depth = len(totals) > 2 and np.ptp(totals[totals > 0]) < 1e-4 * totals.max()
        scale = 0 if has_one_depth or is_large or _skew(probe.data) > 5 else noted_scale
    if not scale:
        return Form("counts", in_steps=in_steps)
    form = Form("log", scale, in_steps=in_steps)
    if depths := _target_sums(form.unlogged(probe) @ np.ones(probe.shape[1])):
        notes.warn(
            f"Some cells of {name} were normalised to about {depths[0]:,.0f} counts, and others to {depths[1]:,.0f}. A "
            "copy was normalised alike. Before you look for marker genes, normalise all with one `target_sum`; or "
            'pass `kind="log"` to use the values as they are.'
        )
        return Form("counts", scale, in_steps=in_steps)
    return form


def _of_panel(panel: np.ndarray, names: Any, hint: KindName | None) -> Form | None:
    """Inspector a few features. None means that they need no transformation."""
    is_cytometry = words.matching(words.CHANNEL, names).any()
    is_antibodies = hint == "protein" or words.mostly(words.PROTEIN, names)
    if are_whole_counts(panel):
        return Form("intensities" if is_cytometry else "protein" if is_antibodies else "counts")
    if words.mostly(words.COMPONENT, names):
        return None
    in_steps = panel.min() >= 0 and np.mean(scales_by_steps(sparse.csr_matrix(panel)) == 0) > 0.3
    if not (in_steps or _is_untransformed(panel)):
        return None
    if hint == "protein":
        return Form("protein")
    return Form("intensities" if is_cytometry or is_antibodies or panel.min() < 0 else "counts")


def judge(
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
    if not 0 < largest_size(probe) < 1e30:
        return Form("scaled")
    width, is_negative = probe.shape[1], by_row(np.minimum, probe.data, probe, 0) < 0
    if width > NARROW and not is_negative.any():
        is_binary = width > 5_000 and (probe.data == 1).all()
        if hint == "peaks" or is_binary or words.mostly(words.PEAK, names):
            return Form("peaks")
    is_sparse = ~is_negative & (probe.getnnz(axis=1) > 0) & (probe.getnnz(axis=1) < 0.9 * width)
    if width > NARROW and _many(is_sparse) and _many((probe < 0).getnnz(axis=1) > width / 3):
        notes.warn(
            f"{name} mixes cells that were scaled with cells that were not, so the clusters may follow that. "
            'Concatenate the samples before you scale them, or pass `kind="scaled"` if it is meant.'
        )
    is_panel = hint == "protein" or (
        width <= LARGEST_PANEL
        and (is_negative.any() or words.mostly(words.PROTEIN, names) or words.mostly(words.CHANNEL, names))
    )
    if width <= NARROW or is_panel:
        return _of_panel(dense(probe), names, hint) or Form("scaled")
    if not is_negative.any():
        return (
            Form("counts") if are_whole_counts(probe) else _of_genes(probe, name, noted_scale, is_noted_scaled, notes)
        )
    return Form("scaled")


def declared(probe: sparse.csr_matrix, kind: KindName, name: str, noted_scale: float, notes: Notes) -> Form:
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
    scale = next((scale for scale in SCALES[1:] if np.mean(steps == scale) > 0.5), noted_scale)
    return Form("log", scale, in_steps=bool(np.mean(steps == scale) > 0.8))
