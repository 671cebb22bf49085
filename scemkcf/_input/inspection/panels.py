"""Whether a panel of a few features, or a table in `obsm`, holds raw values."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import skewness
from ..._matrix.blocks import are_whole_counts, largest_size
from ..form import LARGEST_INSPECTED, LARGEST_LOG, log_scales_of_rows
from ..kinds import COUNTS, INTENSITIES, PROTEIN, SCALED, Kind
from . import words

# A channel's top and bottom are these quantiles, which leave out stray cells. It needs some positive values.
_TOP = 0.995
_BOTTOM = 0.01
_MIN_POSITIVE = 10
# Raw values have a top this many times their median, or are this skewed.
_LONG_TAIL = 4
_SKEW_OF_RAW = 2.5
# Even their bright cells, those above a tenth of the top, have a tail, and little lies below zero.
_BRIGHT = 10
_BRIGHT_TAIL = 1.5
_MAX_BELOW_ZERO = 0.1
# Raw counts in `obsm` are skewed, come near zero beside their mean, and are smaller than identifiers.
_SKEW_OF_TABLE = 1
_NEAR_ZERO = 0.1
_LARGEST_COUNT = 2**40
# A panel holds normalised counts if this share of its rows shows values of one count and two.
_ROWS_WITH_UNIT_COUNTS = 0.3


def _tail_statistics(channel: np.ndarray) -> list[float]:
    """Give a channel's top; that over its median, and over its bright cells'; its bottom over its top; its skewness."""
    positive = channel[channel > 0]
    top = np.quantile(positive, _TOP)
    bright_median = np.median(positive[positive > top / _BRIGHT])
    below_zero = -np.quantile(channel, _BOTTOM) / top
    return [top, top / np.median(positive), top / bright_median, below_zero, skewness(positive)]


def is_untransformed(panel: np.ndarray) -> bool:
    """Detect measurements whose noise grows with their level: long upper tails, and little below zero."""
    channels = [channel for channel in panel.T.astype(np.float64) if (channel > 0).sum() >= _MIN_POSITIVE]
    if not channels:
        return False
    top, tail, bright_tail, below_zero, skew = np.median([_tail_statistics(channel) for channel in channels], axis=0)
    if bright_tail < _BRIGHT_TAIL or below_zero > _MAX_BELOW_ZERO:  # far-apart groups, as in an embedding
        return False
    return bool((top > LARGEST_LOG and tail > _LONG_TAIL) or (below_zero <= 0 and skew > _SKEW_OF_RAW))


def kind_of_panel(panel: np.ndarray, feature_names: Any, hint: Kind | None) -> Kind:
    """Tell whether a panel of shape (n_cells, n_features) is raw counts, proteins, intensities, or ready to use."""
    is_cytometry = words.matching(words.CHANNEL, feature_names).any()
    is_antibodies = hint == PROTEIN or words.mostly(words.PROTEIN, feature_names)
    if are_whole_counts(panel):
        if is_cytometry:
            return INTENSITIES
        return PROTEIN if is_antibodies else COUNTS
    if words.mostly(words.COMPONENT, feature_names):
        return SCALED
    has_negative = panel.min() < 0
    has_unit_counts = (
        not has_negative and np.mean(log_scales_of_rows(sparse.csr_matrix(panel)) == 0) > _ROWS_WITH_UNIT_COUNTS
    )
    if not (has_unit_counts or is_untransformed(panel)):
        return SCALED
    if hint == PROTEIN:
        return PROTEIN
    return INTENSITIES if is_cytometry or is_antibodies or has_negative else COUNTS


def looks_like_counts(table: np.ndarray) -> bool:
    """Tell raw counts, such as proteins', from an embedding stored as integers: counts have long upper tails."""
    if not are_whole_counts(table) or table.max(initial=0) > _LARGEST_COUNT:
        return False
    varying = table[:, np.ptp(table, axis=0) > 0].astype(np.float64)
    if not (varying.min(axis=0) <= _NEAR_ZERO * varying.mean(axis=0)).any():
        return False
    return bool(np.median([skewness(column) for column in varying.T]) > _SKEW_OF_TABLE)


def looks_unnormalised(table: np.ndarray) -> bool:
    """Detect raw values that are not whole, such as denoised counts. Small skewed ones may be topics or factors."""
    return LARGEST_LOG < largest_size(table) < LARGEST_INSPECTED and is_untransformed(table)
