"""Pseudobulk statistics: sums of each feature over groups of cells, gathered a block of rows at a time."""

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
    """Add each CSR row to its group's row of the three tables. `values` and `squares` may have no rows."""
    for row in range(len(groups)):
        if groups[row] >= 0:
            group = np.uintp(groups[row])
            for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                feature = np.uintp(indices[entry])
                value = np.float64(data[entry])
                detected[group, feature] += 1
                if len(values):
                    values[group, feature] += value
                    squares[group, feature] += value * value


@compiled
def _add_weighted(weights: tuple[np.ndarray, ...], block: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    starts, rows, factors = weights
    indptr, indices, data = block
    for target in range(len(out)):
        for i in range(starts[target], starts[target + 1]):
            for entry in range(np.uintp(indptr[rows[i]]), np.uintp(indptr[rows[i] + 1])):
                out[target, np.uintp(indices[entry])] += factors[i] * data[entry]


def add_weighted(weights: sparse.csr_matrix, block: sparse.csr_matrix, out: np.ndarray) -> None:
    """Do `out += weights @ block`, without the sparse product that SciPy would build first.

    The shapes are (n_sums, n_features), (n_sums, n_cells) and (n_cells, n_features).
    """
    _add_weighted((weights.indptr, weights.indices, weights.data), (block.indptr, block.indices, block.data), out)


@dataclass(frozen=True)
class Sums:
    """What each feature's mean, variance and detection rate in each group of cells are computed from.

    Attributes
    ----------
    n_cells : (n_groups,)
        The size of each group.
    detected : (n_groups, n_features)
        The number of cells in which a feature is not 0.
    values, squares : (n_groups, n_features)
        The sums of its values, and of their squares. For binary features, such as peaks, these have no rows.
    weights : (n_groups,)
        The value that a detected binary feature has in each group.
    """

    n_cells: np.ndarray
    detected: np.ndarray
    values: np.ndarray
    squares: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls, n_groups: int, n_features: int, max_cells: int = 2**31, *, is_binary: bool = False) -> "Sums":
        """Start from zero. `max_cells` bounds the size of a group, which can save memory."""
        shape = (0 if is_binary else n_groups, n_features)
        dtype = np.float32 if n_groups * n_features > _LARGE_TABLE else np.float64
        detected_dtype = np.uint16 if is_binary and max_cells < 2**16 else np.uint32
        return cls(
            n_cells=np.zeros(n_groups, int),
            detected=np.zeros((n_groups, n_features), detected_dtype),
            values=np.zeros(shape, dtype),
            squares=np.zeros(shape, dtype),
            weights=np.ones(n_groups),
        )

    @classmethod
    def of(cls, block: sparse.csr_matrix, groups: np.ndarray, n_groups: int) -> "Sums":
        """Sum a single block, as `add` does."""
        sums = cls.empty(n_groups, block.shape[1])
        sums.add(block, groups)
        return sums

    def add(self, block: sparse.csr_matrix, groups: np.ndarray) -> None:
        """Add a block, (n_cells, n_features), that stores no zeros. `groups`, (n_cells,), is −1 to skip a cell."""
        self.n_cells[:] += np.bincount(groups + 1, minlength=len(self.n_cells) + 1)[1:]
        _add(block.indptr, block.indices, block.data, groups.astype(np.intp), self.detected, self.values, self.squares)

    def equalise_library_sizes(self) -> None:
        """For binary features, set `weights` so that every group has the same mean library size."""
        if not len(self.values):
            totals = np.maximum(self.detected.sum(axis=1), 1)
            self.weights[:] = totals.sum() / max(self.n_cells.sum(), 1) * self.n_cells / totals

    def totals(self, groups: list[int]) -> np.ndarray:
        """Pool some groups. Return shape (3, n_features): the cells that have a feature, its sum and sum of squares."""
        totals = np.zeros((3, self.detected.shape[1]))
        for group in groups:
            detected = self.detected[group]
            totals[0] += detected
            if len(self.values):
                totals[1] += self.values[group]
                totals[2] += self.squares[group]
            else:
                totals[1] += self.weights[group] * detected
                totals[2] += self.weights[group] ** 2 * detected
        return totals

    def moments(self, groups: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Compute the means and variances, each (n_features,), of some groups pooled. Without cells they are NaN."""
        return moments(self.totals(groups), self.n_cells[groups].sum())


def moments(totals: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Convert the result of `Sums.totals` for `n_cells` into means and variances, each (n_features,)."""
    means, mean_squares = totals[1:] / (n_cells or np.nan)
    return means, np.maximum(mean_squares - means**2, 0)
