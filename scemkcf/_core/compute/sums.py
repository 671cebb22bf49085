"""Sums of each feature over groups of cells, gathered a block of rows at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .compiled import compiled

# Tables with more entries than this are kept in float32.
_LARGE_TABLE = 2**23


@compiled
def _add(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    groups: np.ndarray,
    detected: np.ndarray,
    values: np.ndarray,
    squares: np.ndarray,
) -> None:
    for row in range(len(groups)):
        if groups[row] >= 0:
            group = np.uintp(groups[row])
            for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                feature, value = np.uintp(indices[entry]), np.float64(data[entry])
                detected[group, feature] += 1
                if len(values):
                    values[group, feature] += value
                    squares[group, feature] += value * value


@compiled
def _add_weighted(weights: tuple[np.ndarray, ...], block: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    (starts, rows, factors), (indptr, indices, data) = weights, block
    for target in range(len(out)):
        for i in range(starts[target], starts[target + 1]):
            for entry in range(np.uintp(indptr[rows[i]]), np.uintp(indptr[rows[i] + 1])):
                out[target, np.uintp(indices[entry])] += factors[i] * data[entry]


def add_weighted(weights: sparse.csr_matrix, block: sparse.csr_matrix, out: np.ndarray) -> None:
    """Do `out += weights @ block`, without the sparse product that scipy would build first."""
    _add_weighted((weights.indptr, weights.indices, weights.data), (block.indptr, block.indices, block.data), out)


@dataclass(frozen=True)
class Sums:
    """By group and feature: the cells in which it is `detected`, and the sums of its `values` and their `squares`.

    Of peaks, which are open or not, only the first is kept. Each open peak then has its group's `weights` as its value.
    """

    n_cells: np.ndarray
    detected: np.ndarray
    values: np.ndarray
    squares: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls, n_groups: int, n_features: int, most_cells: int = 2**31, *, is_binary: bool = False) -> "Sums":
        """Start from zero, for groups of at most `most_cells`."""
        shape = (0 if is_binary else n_groups, n_features)
        dtype = np.float32 if n_groups * n_features > _LARGE_TABLE else np.float64
        detected = np.zeros((n_groups, n_features), np.uint16 if is_binary and most_cells < 2**16 else np.uint32)
        return cls(np.zeros(n_groups, int), detected, np.zeros(shape, dtype), np.zeros(shape, dtype), np.ones(n_groups))

    @classmethod
    def of(cls, block: sparse.csr_matrix, groups: np.ndarray, n_groups: int) -> "Sums":
        """Sum one block."""
        (sums := cls.empty(n_groups, block.shape[1])).add(block, groups)
        return sums

    def add(self, block: sparse.csr_matrix, groups: np.ndarray) -> None:
        """Add the rows of a block without stored zeros. Those of group −1 are left out."""
        self.n_cells[:] += np.bincount(groups + 1, minlength=len(self.n_cells) + 1)[1:]
        _add(block.indptr, block.indices, block.data, groups.astype(np.intp), self.detected, self.values, self.squares)

    def equalise_library_sizes(self) -> None:
        """Weigh each group's open peaks so that all groups have as many in a cell."""
        if not len(self.values):
            totals = np.maximum(self.detected.sum(axis=1), 1)
            self.weights[:] = totals.sum() / max(self.n_cells.sum(), 1) * self.n_cells / totals

    def totals(self, groups: list[int]) -> np.ndarray:
        """Give three rows for some groups together: the cells with each feature, its sum, and its sum of squares."""
        totals = np.zeros((3, self.detected.shape[1]))
        for group in groups:
            detected, weight = self.detected[group], self.weights[group]
            totals[0] += detected
            totals[1] += self.values[group] if len(self.values) else weight * detected
            totals[2] += self.squares[group] if len(self.values) else weight**2 * detected
        return totals

    def moments(self, groups: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give each feature's mean and variance in some groups together. They are NaN without cells."""
        return moments(self.totals(groups), self.n_cells[groups].sum())


def moments(totals: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn totals into means and variances."""
    means, squares = totals[1:] / (n_cells or np.nan)
    return means, np.maximum(squares - means**2, 0)
