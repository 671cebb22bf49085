"""What the values of a matrix are, and the way from them back to counts."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.compute.arrays import by_row, expm1, to_entries, with_values
from .kinds import Kind

# As in scanpy, a matrix of up to this many features needs no PCA.
NARROW = 50
# No logarithm of a count comes near this.
LARGEST_LOG = 25
# A log scale is the natural logarithm of the base (e, 2 or 10), or 0 for values that are not logged.
LOG_SCALES = (0.0, 1.0, math.log(2), math.log(10))
# Larger values overflow when their squares and cubes are summed, so their kind is not inspected.
LARGEST_INSPECTED = 1e30
# Values within this factor of each other are the same count.
_SAME_COUNT = 1.0001
# A ratio this close to 2 is that of two counts to one.
_RATIO_ERROR = 2e-3


def log_scales_of_rows(block: sparse.csr_matrix) -> np.ndarray:
    """Give each row the one of `LOG_SCALES` that turns its two smallest values into one count and two, or NaN.

    Dividing a cell by its size factor keeps that ratio, so it shows whether the cell was logged, and in which base.
    """
    smallest = by_row(np.minimum, block.data, block, np.nan).astype(np.float64)
    limits = to_entries((smallest * _SAME_COUNT).astype(block.dtype), block)
    larger_values = np.where(block.data > limits, block.data, np.inf)
    second = by_row(np.minimum, larger_values, block, np.nan).astype(np.float64)
    with np.errstate(all="ignore"):
        ratios = [second / smallest]
        ratios += [np.expm1(second * scale) / np.expm1(smallest * scale) for scale in LOG_SCALES[1:]]
    errors = np.nan_to_num(np.abs(np.array(ratios) - 2), nan=np.inf, posinf=np.inf)
    best_scales = np.array(LOG_SCALES)[errors.argmin(axis=0)]
    return np.where(errors.min(axis=0) < _RATIO_ERROR, best_scales, np.nan)


def _expm1(logs: np.ndarray) -> np.ndarray:
    return expm1(np.minimum(logs, LARGEST_LOG))  # a row that was not inspected could overflow


def look_unlogged(block: sparse.csr_matrix) -> np.ndarray:
    """Mark the rows that hold whole numbers, or values too large for logarithms."""
    is_whole = by_row(np.logical_and, block.data == np.rint(block.data), block, False)
    return is_whole | (by_row(np.maximum, block.data, block, 0) > LARGEST_LOG)


@dataclass(frozen=True)
class Form:
    """What values are, and how to get counts back from them.

    Attributes
    ----------
    kind
        How they are treated. Logged values are of kind "counts" if they have to be normalised again.
    log_scale
        One of `LOG_SCALES`.
    is_mixed
        Some rows have another log scale, so each row's is worked out as it is read.
    has_unit_counts
        Once unlogged, each row holds whole multiples of its smallest value, which is one count.
    min_genes
        A row with fewer detected features is an empty droplet.
    """

    kind: Kind
    log_scale: float = 0
    is_mixed: bool = False
    has_unit_counts: bool = False
    min_genes: int = 1

    def unlogged(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Undo the logarithm, where there is one."""
        if not self.log_scale:
            return block
        if not self.is_mixed:
            return with_values(block, _expm1(block.data * np.float32(self.log_scale)))
        row_scales = np.nan_to_num(log_scales_of_rows(block), nan=self.log_scale)
        row_scales = np.where(look_unlogged(block), 0, row_scales).astype(np.float32)
        scales = to_entries(row_scales, block)
        return with_values(block, np.where(scales > 0, _expm1(block.data * scales), block.data))

    def counts(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give the raw counts, or without unit counts, values in proportion to them within each cell."""
        return self.counts_from_unlogged(self.unlogged(block))

    def counts_from_unlogged(self, unlogged: sparse.csr_matrix) -> sparse.csr_matrix:
        """Do as `counts`, for values whose logarithm has been undone already."""
        if not self.has_unit_counts:
            return unlogged
        one_count = by_row(np.minimum, unlogged.data, unlogged, 1)
        return with_values(unlogged, unlogged.data / to_entries(one_count, unlogged))

    def counts_of_columns(self, columns: sparse.csr_matrix, whole_rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """Do as `counts` for some columns of `whole_rows`, without unlogging the others. The form must not be mixed."""
        unlogged = self.unlogged(columns)
        if not self.has_unit_counts:
            return unlogged
        one_count = by_row(np.minimum, whole_rows.data, whole_rows, 1)
        if self.log_scale:
            one_count = _expm1(one_count * np.float32(self.log_scale))
        return with_values(unlogged, unlogged.data / to_entries(one_count, unlogged))
