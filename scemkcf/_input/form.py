"""What the values of a matrix are, and the way from them back to counts."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from .._core.compute.arrays import by_row, expm1, to_entries, with_values

KindName = Literal["counts", "log", "scaled", "protein", "peaks", "intensities"]

# As in scanpy, a matrix this narrow needs no PCA.
NARROW = 50
# No logarithm of a count comes near this.
LARGEST_LOG = 25
# A row's scale is 0 if it is not logged, and otherwise the natural logarithm of the base.
SCALES = (0.0, 1.0, math.log(2), math.log(10))
# Larger values overflow when their squares and cubes are summed, so their kind is not inspected.
LARGEST_INSPECTED = 1e30
# Values this close are the same count, and a ratio this close to 2 is that of two counts to one.
_SAME_COUNT, _STEP_ERROR = 1.0001, 2e-3


def scales_by_steps(block: sparse.csr_matrix) -> np.ndarray:
    """Give each row the one of `SCALES` that turns its two smallest values into one count and two, or NaN.

    Normalising a cell to any depth keeps that ratio, so it shows whether the cell was logged, and in which base.
    """
    least = by_row(np.minimum, block.data, block, np.nan).astype(np.float64)
    limits = to_entries((least * _SAME_COUNT).astype(block.dtype), block)
    above = np.where(block.data > limits, block.data, np.inf)
    second = by_row(np.minimum, above, block, np.nan).astype(np.float64)
    with np.errstate(all="ignore"):
        ratios = np.array([np.expm1(second * c) / np.expm1(least * c) if c else second / least for c in SCALES])
    errors = np.nan_to_num(np.abs(ratios - 2), nan=np.inf, posinf=np.inf)
    return np.where(errors.min(axis=0) < _STEP_ERROR, np.array(SCALES)[errors.argmin(axis=0)], np.nan)


def _expm1(logs: np.ndarray) -> np.ndarray:
    return expm1(np.minimum(logs, LARGEST_LOG))  # a row that was not probed could overflow


def look_unlogged(block: sparse.csr_matrix) -> np.ndarray:
    """Mark the rows that are whole, or too large for logarithms."""
    is_whole = by_row(np.logical_and, block.data == np.rint(block.data), block, False)
    return is_whole | (by_row(np.maximum, block.data, block, 0) > LARGEST_LOG)


@dataclass(frozen=True)
class Form:
    """What values are, and how to get counts back from them.

    Kind "log" is used as it is, and "counts" is normalised. Either has a `scale`, one of `SCALES`, if it is logged.
    `mixed` means that the scale differs between rows. `in_steps` means that each unlogged row holds whole multiples of
    its smallest value. A row with fewer than `least_detected` features is an empty droplet.
    """

    kind: KindName
    scale: float = 0
    mixed: bool = False
    in_steps: bool = False
    least_detected: int = 1

    @property
    def is_genes(self) -> bool:
        """Whether the values are counts, logged or not."""
        return self.kind in ("counts", "log")

    def unlogged(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Undo the logarithm, where there is one."""
        if not self.scale:
            return block
        scales: np.ndarray | np.float32 = np.float32(self.scale)
        if self.mixed:
            shown = np.nan_to_num(scales_by_steps(block), nan=self.scale)
            scales = to_entries(np.where(look_unlogged(block), 0, shown).astype(np.float32), block)
        linear = _expm1(block.data * scales)
        return with_values(block, np.where(scales > 0, linear, block.data) if self.mixed else linear)

    def counts(self, block: sparse.csr_matrix, whole: sparse.csr_matrix | None = None) -> sparse.csr_matrix:
        """Give the raw counts, or failing that values in proportion to them.

        Unless the scale is `mixed`, the block may be some columns of the `whole` rows, which is far less work.
        """
        block = self.unlogged(block)
        if not self.in_steps:
            return block
        rows = block if whole is None else whole
        least = by_row(np.minimum, rows.data, rows, 1)
        least = _expm1(least * np.float32(self.scale)) if self.scale and whole is not None else least
        return with_values(block, block.data / to_entries(least, block))
