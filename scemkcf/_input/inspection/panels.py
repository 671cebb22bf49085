"""Whether a panel or a table in `obsm` holds raw values."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, skewness
from ..._matrix.blocks import are_whole_counts, largest_size
from ..form import LARGEST_INSPECTED, LARGEST_LOG, Form, KindName, scales_by_steps
from . import words

# A channel's top and bottom leave out stray cells, and it needs some positive values to have a tail.
_TOP, _BOTTOM, _LEAST_POSITIVE = 0.995, 0.01, 10
# Raw values have a top far above their median, or are very skewed. Even their bright cells, those above a tenth of the
# top, have a tail, and little lies below zero.
_LONG_TAIL, _SKEW_OF_RAW, _BRIGHT, _BRIGHT_TAIL, _MOST_BELOW_ZERO = 4, 2.5, 10, 1.5, 0.1
# Raw counts in `obsm`, judged on about so many cells, are skewed, come near zero, and are no identifiers.
_CELLS_JUDGED, _SKEW_OF_TABLE, _NEAR_ZERO, _LARGEST_COUNT = 2_000, 1, 0.1, 2**40
# A panel holds normalised counts if this share of its rows shows steps of one count.
_PANEL_IN_STEPS = 0.3


def is_untransformed(panel: np.ndarray) -> bool:
    """Detect measurements whose noise grows with their level: long upper tails, and little below zero."""
    columns = [
        (column, column[column > 0]) for column in panel.T.astype(np.float64) if (column > 0).sum() >= _LEAST_POSITIVE
    ]
    if not columns:
        return False
    rows = []
    for column, positive in columns:
        top = np.quantile(positive, _TOP)
        upper = np.median(positive[positive > top / _BRIGHT])
        rows.append(
            [top, top / np.median(positive), top / upper, -np.quantile(column, _BOTTOM) / top, skewness(positive)]
        )
    top, tail, upper_tail, below_zero, skew = np.median(rows, axis=0)
    if (
        upper_tail < _BRIGHT_TAIL or below_zero > _MOST_BELOW_ZERO
    ):  # far-apart groups of even spread, as in an embedding
        return False
    return bool((top > LARGEST_LOG and tail > _LONG_TAIL) or (below_zero <= 0 and skew > _SKEW_OF_RAW))


def form_of_panel(panel: np.ndarray, names: Any, hint: KindName | None) -> Form | None:
    """Tell whether a few features are raw counts, proteins or intensities. None if they are ready to use."""
    is_cytometry = words.matching(words.CHANNEL, names).any()
    is_antibodies = hint == "protein" or words.mostly(words.PROTEIN, names)
    if are_whole_counts(panel):
        return Form("intensities" if is_cytometry else "protein" if is_antibodies else "counts")
    if words.mostly(words.COMPONENT, names):
        return None
    in_steps = panel.min() >= 0 and np.mean(scales_by_steps(sparse.csr_matrix(panel)) == 0) > _PANEL_IN_STEPS
    if not (in_steps or is_untransformed(panel)):
        return None
    if hint == "protein":
        return Form("protein")
    return Form("intensities" if is_cytometry or is_antibodies or panel.min() < 0 else "counts")


def looks_like_counts(embedding: np.ndarray) -> bool:
    """Tell raw counts, such as proteins', from an embedding stored as integers: counts have long upper tails."""
    if not are_whole_counts(embedding):
        return False
    sample = evenly_spaced(embedding, _CELLS_JUDGED).astype(np.float64)
    sample = sample[:, np.ptp(sample, axis=0) > 0]
    if not (sample.min(axis=0) <= _NEAR_ZERO * sample.mean(axis=0)).any() or sample.max() > _LARGEST_COUNT:
        return False
    return bool(np.median([skewness(column) for column in sample.T]) > _SKEW_OF_TABLE)


def looks_unprepared(table: np.ndarray) -> bool:
    """Detect raw values that are not whole, such as denoised counts. Small skewed ones may be topics or factors."""
    return LARGEST_LOG < largest_size(table) < LARGEST_INSPECTED and is_untransformed(table)
