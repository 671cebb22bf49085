"""Small array helpers that every stage shares."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

QUARTILES = (0.25, 0.5, 0.75)
_NEAR_ZERO = 0.25


def row_blocks(n_rows: int, size: int) -> list[slice]:
    """Cut `range(n_rows)` into consecutive slices."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def even_blocks(n_rows: int, size: int) -> list[slice]:
    """Cut `range(n_rows)` into one slice of at most `size`, or an even number of equal ones, for threads to share."""
    return row_blocks(n_rows, size if n_rows <= size else -(-n_rows // (2 * -(-n_rows // (2 * size)))))


def sample_rows(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw up to `size` distinct rows, in rising order."""
    return np.arange(n_rows) if n_rows <= size else np.sort(rng.choice(n_rows, size, replace=False))


def row_lengths(matrix: np.ndarray) -> np.ndarray:
    """Measure rows, even those whose squares overflow or underflow."""
    with np.errstate(over="ignore", under="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix, dtype=np.result_type(matrix, np.float32)))
    unsure = ~(lengths > 1e-12) | np.isinf(lengths)
    lengths[unsure] = np.hypot.reduce(np.abs(matrix[unsure]), axis=1)
    return lengths


def log1p(values: np.ndarray) -> np.ndarray:
    """Do as `np.log1p` for a vector. `np.log` is several times as fast, and as exact except near 0."""
    logs = values + 1
    np.log(logs, out=logs)
    small = np.flatnonzero(values < _NEAR_ZERO)
    logs[small] = np.log1p(values[small])
    return logs


def expm1(logs: np.ndarray) -> np.ndarray:
    """Undo `log1p`, likewise by `np.exp`."""
    values = np.exp(logs)
    values -= 1
    small = np.flatnonzero(values < _NEAR_ZERO)
    values[small] = np.expm1(logs[small])
    return values


def column_medians(matrix: np.ndarray) -> np.ndarray:
    """Give the medians of finite columns in float64. Sorting is vectorised, and `np.median` is not."""
    columns, n = np.array(matrix.T, order="C"), len(matrix)
    columns.sort()
    return columns[:, [(n - 1) // 2, n // 2]].mean(axis=1, dtype=np.float64)


def quantile(values: np.ndarray, share: float) -> float:
    """Do as `np.quantile` for a finite vector, in a tenth of its time if the vector is short."""
    below, within = divmod(share * (len(values) - 1), 1)
    pair = np.sort(values)[int(below) : int(below) + 2]
    return float(pair[0] + within * (pair[-1] - pair[0]))


def unit_rows(matrix: np.ndarray) -> np.ndarray:
    """Scale rows to length 1. Rows of zeros stay so."""
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix / np.where(lengths > 0, lengths, 1)


def membership(labels: np.ndarray) -> sparse.csr_matrix:
    """Turn labels from 0 into a sparse one-hot matrix."""
    n = len(labels)
    return sparse.csr_matrix((np.ones(n, np.float32), labels, np.arange(n + 1)), shape=(n, int(labels.max()) + 1))


def group_sums(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Sum the rows that have each label from 0."""
    n = len(labels)
    entries = np.ones(n, np.float32), labels.astype(np.int32), np.arange(n + 1, dtype=np.int32)
    return sparse.csc_array(entries, shape=(int(labels.max()) + 1, n)) @ rows


def group_means(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Average the rows that have each label from 0. No label may be unused."""
    return group_sums(labels, rows) / np.bincount(labels)[:, None]


def without_gaps(labels: np.ndarray) -> np.ndarray:
    """Renumber labels from 0, in the same order, leaving out those that are unused."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def group_rows(labels: np.ndarray, n_groups: int) -> list[np.ndarray]:
    """List the positions that hold each label."""
    order = np.argsort(labels.astype(np.min_scalar_type(n_groups)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=n_groups))[:-1])


def positions_by_name(names: list[str]) -> list[list[int]]:
    """List the positions that hold each name, in the order in which the names first appear."""
    return [[i for i, name in enumerate(names) if name == wanted] for wanted in dict.fromkeys(names)]


def principal_axes(centred: np.ndarray, n_axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading variances and axes of centred rows. Each axis has its largest entry positive."""
    n, width = centred.shape
    n_axes = min(n_axes, n, width)
    if width <= 500:
        squares, axes = np.linalg.eigh(centred.T @ centred)
        squares, axes = squares[::-1][:n_axes], axes[:, ::-1][:, :n_axes]
    else:
        from sklearn.utils.extmath import randomized_svd

        # The random probes stand on the columns' side, so the order of rows changes nothing.
        left, singular, _ = randomized_svd(
            centred.T, n_axes, n_oversamples=n_axes, n_iter=6, transpose=True, flip_sign=False, random_state=0
        )
        squares, axes = singular**2, left
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(n_axes)])
    return np.maximum(squares, 0) / max(n - 1, 1), axes * signs


def row_sums(matrix: sparse.csr_matrix) -> np.ndarray:
    """Sum the rows into a flat array."""
    return matrix @ np.ones(matrix.shape[1], matrix.dtype)


def parents_of(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Give, for each of the `inner` labels, the `outer` label that it is nested in."""
    parents = np.zeros(inner.max() + 1, np.int32)
    parents[inner] = outer
    return parents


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
    other = copy(block)  # scipy's constructor would copy the indices of a `row_view`, and forget that they are sorted
    other.data = values
    return other


def row_view(matrix: sparse.csr_matrix, rows: slice) -> sparse.csr_matrix:
    """Give consecutive rows without copying their entries, as slicing would. They must not be written to."""
    first, stop, _ = rows.indices(matrix.shape[0])
    view, entries = sparse.csr_matrix((stop - first, matrix.shape[1])), slice(*matrix.indptr[[first, stop]])
    view.data, view.indices = matrix.data[entries], matrix.indices[entries]
    view.indptr = matrix.indptr[first : stop + 1] - entries.start
    return view


def evenly_spaced(values: Any, size: int) -> Any:
    """Take every few rows, so that at least `size` remain if there are as many, and fewer than twice that."""
    return values[:: max(1, len(values) // size)]


def otsu_threshold(values: np.ndarray) -> tuple[float, float]:
    """Give the threshold that best parts low from high values, and the share of their variance that it explains."""
    ordered, below = np.sort(values), np.arange(1, len(values))
    centred = ordered - ordered.mean()
    if len(values) < 2 or ordered[0] == ordered[-1]:
        return np.inf, 0
    explained = np.cumsum(centred)[:-1] ** 2 * len(values) / (below * below[::-1])
    best = int(explained.argmax())
    return float(ordered[best : best + 2].mean()), float(explained[best] / (centred**2).sum())


def skewness(values: np.ndarray) -> float:
    """Give the third standardised moment, which is 0 for equal values."""
    centred = values.astype(np.float64) - values.mean()
    return float((centred**3).mean() / max((centred**2).mean() ** 1.5, 1e-300))
