"""A matrix of measurements, with the form that its values have."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._read.types import KindName
from .rows import Matrix

# As in scanpy, a matrix this narrow needs no PCA.
NARROW = 50
# No logarithm of a count comes near this.
LARGEST_LOG = 25
# A row's scale is 0 if it is not logged, and otherwise the natural logarithm of the base.
SCALES = (0.0, 1.0, math.log(2), math.log(10))


def by_row(operation: np.ufunc, values: np.ndarray, block: sparse.csr_matrix, empty: float) -> np.ndarray:
    """Reduce a value for each stored entry to one for each row."""
    results, filled = np.full(block.shape[0], empty, values.dtype), np.diff(block.indptr) > 0
    if filled.any():
        results[filled] = operation.reduceat(values, block.indptr[:-1][filled])
    return results


def to_entries(per_row: np.ndarray, block: sparse.csr_matrix) -> np.ndarray:
    """Give each stored entry its row's value."""
    return np.repeat(per_row, np.diff(block.indptr))


def with_values(block: sparse.csr_matrix, values: np.ndarray) -> sparse.csr_matrix:
    """Give a block other values in the same places."""
    return sparse.csr_matrix((values, block.indices, block.indptr), block.shape)


def scales_by_steps(block: sparse.csr_matrix) -> np.ndarray:
    """Find the scale on which each row's two least values are as 1 to 2, as counts are at any depth. NaN if none."""
    least = by_row(np.minimum, block.data, block, np.nan).astype(np.float64)
    above = np.where(block.data > to_entries(least * 1.0001, block), block.data, np.inf)
    second = by_row(np.minimum, above, block, np.nan).astype(np.float64)
    with np.errstate(all="ignore"):
        ratios = np.array([np.expm1(second * c) / np.expm1(least * c) if c else second / least for c in SCALES])
    errors = np.nan_to_num(np.abs(ratios - 2), nan=np.inf, posinf=np.inf)
    return np.where(errors.min(axis=0) < 2e-3, np.array(SCALES)[errors.argmin(axis=0)], np.nan)


def look_unlogged(block: sparse.csr_matrix) -> np.ndarray:
    """Mark the rows that are whole, or too large for logarithms."""
    is_whole = by_row(np.logical_and, block.data == np.rint(block.data), block, False)
    return is_whole | (by_row(np.maximum, block.data, block, 0) > LARGEST_LOG)


@dataclass(frozen=True)
class Form:
    """What values are, and how to get counts back from them.

    Values of kind "log" are used as they are. "counts" are normalised, and have a `scale` if they must be unlogged
    first, which rows that are `mixed` each show for themselves. `in_steps` rows are multiples of one count. A row with
    fewer than `least_detected` features is not a cell.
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
        linear = np.expm1(np.minimum(block.data * scales, LARGEST_LOG))  # a row that was not probed could overflow
        return with_values(block, np.where(scales > 0, linear, block.data) if self.mixed else linear)

    def counts(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Give the raw counts, or failing that values in proportion to them."""
        block = self.unlogged(block)
        if not self.in_steps:
            return block
        return with_values(block, block.data / to_entries(by_row(np.minimum, block.data, block, 1), block))


@dataclass(frozen=True)
class Expression:
    """One modality's values, and its raw counts if they are stored too and known to be their source."""

    matrix: Matrix
    form: Form
    counts: Matrix | None = None

    def of_features(self, columns: np.ndarray) -> "Expression":
        """Keep some features, in the order given."""
        return replace(
            self, matrix=self.matrix.of_columns(columns), counts=self.counts and self.counts.of_columns(columns)
        )
