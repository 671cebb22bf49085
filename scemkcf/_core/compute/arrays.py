"""Small array helpers that every stage shares. benchmarks/numpy_copies.py times those that NumPy or SciPy also has."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

QUARTILES = (0.25, 0.5, 0.75)
# Below this, log(1 + x) and exp(x) − 1 lose digits.
_NEAR_ZERO = 0.25


def ceil_divide(numerator: int, denominator: int) -> int:
    """Divide two integers, rounding up."""
    return -(-numerator // denominator)


def row_blocks(n_rows: int, size: int) -> list[slice]:
    """Cut `range(n_rows)` into consecutive slices of `size` rows. The last may be shorter."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def even_blocks(n_rows: int, size: int) -> list[slice]:
    """Cut `range(n_rows)` into nearly equal slices of at most `size` rows.

    If one slice is not enough, their number is even, so that two threads finish together.
    """
    if n_rows <= size:
        return row_blocks(n_rows, size)
    n_blocks = 2 * ceil_divide(n_rows, 2 * size)
    return row_blocks(n_rows, ceil_divide(n_rows, n_blocks))


def subsample_rows(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Subsample `range(n_rows)` without replacement. Return min(size, n_rows) indices in ascending order."""
    if n_rows <= size:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, size, replace=False))


def squared_lengths(matrix: np.ndarray) -> np.ndarray:
    """Compute the squared Euclidean norm of each row of a dense matrix, shape (n_rows,)."""
    return np.einsum("ij,ij->i", matrix, matrix)


def row_lengths(matrix: np.ndarray) -> np.ndarray:
    """Compute the Euclidean norm of each row, shape (n_rows,), even where its square overflows or underflows."""
    with np.errstate(over="ignore", under="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix, dtype=np.result_type(matrix, np.float32)))
    is_extreme = ~(lengths > 1e-12) | np.isinf(lengths)
    lengths[is_extreme] = np.hypot.reduce(np.abs(matrix[is_extreme]), axis=1)
    return lengths


def unit_rows(matrix: np.ndarray) -> np.ndarray:
    """L2-normalise the rows of a dense matrix. Rows of zeros stay so."""
    lengths = np.sqrt(squared_lengths(matrix))[:, None]
    return matrix / np.where(lengths > 0, lengths, 1)


def log1p(values: np.ndarray) -> np.ndarray:
    """Compute log(1 + x) of a vector by `np.log`, which unlike `np.log1p` uses SIMD even without AVX-512."""
    logs = values + 1
    np.log(logs, out=logs)
    small = np.flatnonzero(values < _NEAR_ZERO)
    logs[small] = np.log1p(values[small])
    return logs


def expm1(logs: np.ndarray) -> np.ndarray:
    """Compute exp(x) − 1 of a vector by `np.exp`, which unlike `np.expm1` uses SIMD even without AVX-512."""
    values = np.exp(logs)
    values -= 1
    small = np.flatnonzero(values < _NEAR_ZERO)
    values[small] = np.expm1(logs[small])
    return values


def column_medians(matrix: np.ndarray) -> np.ndarray:
    """Compute the median of each column of a finite matrix in float64, shape (n_columns,).

    NumPy sorts contiguous rows with SIMD, which is faster than the partition behind `np.median`.
    """
    n_rows = len(matrix)
    columns = np.array(matrix.T, order="C")
    columns.sort()
    return columns[:, [(n_rows - 1) // 2, n_rows // 2]].mean(axis=1, dtype=np.float64)


def quantile(values: np.ndarray, fraction: float) -> float:
    """Compute a quantile of a finite vector by linear interpolation, without the overhead of `np.quantile`."""
    below, remainder = divmod(fraction * (len(values) - 1), 1)
    rank = int(below)
    partitioned = np.partition(values, rank)
    low = partitioned[rank]
    high = partitioned[min(rank + 1, len(values) - 1) :].min()
    return float(low + remainder * (high - low))


def count_pairs(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Count cells by two codes, into a contingency table of this shape. Those with a code of −1 are left out."""
    pairs = (rows.astype(np.intp) * shape[1] + columns)[(rows >= 0) & (columns >= 0)]
    return np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)


def membership(labels: np.ndarray) -> sparse.csr_matrix:
    """One-hot encode labels that count from 0, as a sparse float32 matrix of shape (n_cells, n_labels)."""
    n_cells = len(labels)
    entries = (np.ones(n_cells, np.float32), labels, np.arange(n_cells + 1))
    return sparse.csr_matrix(entries, shape=(n_cells, int(labels.max()) + 1))


def group_sums(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Sum `rows`, (n_cells, n_columns), by `labels` that count from 0. Return shape (n_labels, n_columns)."""
    n_cells = len(labels)
    entries = (np.ones(n_cells, np.float32), labels.astype(np.int32), np.arange(n_cells + 1, dtype=np.int32))
    return sparse.csc_array(entries, shape=(int(labels.max()) + 1, n_cells)) @ rows


def group_means(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Compute each label's centroid, shape (n_labels, n_columns). Labels count from 0, and none may be unused."""
    return group_sums(labels, rows) / np.bincount(labels)[:, None]


def without_gaps(labels: np.ndarray) -> np.ndarray:
    """Renumber labels consecutively from 0, in the same order, leaving out those that are unused."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used) - 1)[labels]


def group_rows(labels: np.ndarray, n_groups: int) -> list[np.ndarray]:
    """List, for each label from 0, the ascending indices at which `labels` holds it."""
    order = np.argsort(labels.astype(np.min_scalar_type(n_groups)), kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=n_groups))
    return np.split(order, ends[:-1])


def positions_by_name(names: list[str]) -> list[list[int]]:
    """List, for each distinct name in order of first appearance, the positions that hold it."""
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return list(positions.values())


def principal_axes(centred: np.ndarray, n_axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute the PCA of a dense matrix: exactly up to 500 columns, and by randomised SVD beyond.

    Parameters
    ----------
    centred : (n_rows, n_columns)
        Values whose columns have mean 0.
    n_axes
        The number of components. It is capped at both sides of the matrix.

    Returns
    -------
    variances : (n_axes,)
        The variance along each axis, largest first.
    axes : (n_columns, n_axes)
        Orthonormal loadings. The entry of largest magnitude in each column is positive.
    """
    n_rows, n_columns = centred.shape
    n_axes = min(n_axes, n_rows, n_columns)
    if n_columns <= 500:
        eigenvalues, axes = np.linalg.eigh(centred.T @ centred)
        eigenvalues = eigenvalues[::-1][:n_axes]
        axes = axes[:, ::-1][:, :n_axes]
    else:
        from sklearn.utils.extmath import randomized_svd

        # The random vectors stand on the columns' side, so the order of rows changes nothing.
        axes, singular_values, _ = randomized_svd(
            centred.T, n_axes, n_oversamples=n_axes, n_iter=6, transpose=True, flip_sign=False, random_state=0
        )
        eigenvalues = singular_values**2
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(n_axes)])
    return np.maximum(eigenvalues, 0) / max(n_rows - 1, 1), axes * signs


def row_sums(matrix: sparse.csr_matrix) -> np.ndarray:
    """Sum each row of a sparse matrix in its own dtype, shape (n_rows,)."""
    return matrix @ np.ones(matrix.shape[1], matrix.dtype)


def parents_of(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Map each `inner` label to the `outer` label that contains it.

    Both are labels of the same cells, such as subclusters and clusters. The result has shape (n_inner_labels,).
    """
    parents = np.zeros(inner.max() + 1, np.int32)
    parents[inner] = outer
    return parents


def by_row(operation: np.ufunc, values: np.ndarray, block: sparse.csr_matrix, empty: float) -> np.ndarray:
    """Reduce `values`, one for each stored entry of `block`, to shape (n_rows,). Rows without entries get `empty`."""
    results = np.full(block.shape[0], empty, values.dtype)
    has_entries = np.diff(block.indptr) > 0
    if has_entries.any():
        results[has_entries] = operation.reduceat(values, block.indptr[:-1][has_entries])
    return results


def to_entries(per_row: np.ndarray, block: sparse.csr_matrix) -> np.ndarray:
    """Repeat a value for each row, shape (n_rows,), for each of that row's stored entries, shape (nnz,)."""
    return np.repeat(per_row, np.diff(block.indptr))


def with_values(block: sparse.csr_matrix, values: np.ndarray) -> sparse.csr_matrix:
    """Make a matrix that shares the sparsity pattern of `block`, and stores `values`, shape (nnz,)."""
    result = copy(block)  # SciPy's constructor would copy the indices of a `row_view`, and forget that they are sorted
    result.data = values
    return result


def row_view(matrix: sparse.csr_matrix, rows: slice) -> sparse.csr_matrix:
    """Give `matrix[rows]` without the copy that slicing makes. The result must not be written to."""
    first, stop, _ = rows.indices(matrix.shape[0])
    entries = slice(matrix.indptr[first], matrix.indptr[stop])
    view = sparse.csr_matrix((stop - first, matrix.shape[1]))
    view.data = matrix.data[entries]
    view.indices = matrix.indices[entries]
    view.indptr = matrix.indptr[first : stop + 1] - entries.start
    return view


def evenly_spaced(values: Any, size: int) -> Any:
    """Subsample rows at a fixed stride: at least `size` remain if there are as many, and fewer than twice that."""
    return values[:: max(1, len(values) // size)]


def otsu_threshold(values: np.ndarray) -> tuple[float, float]:
    """Find Otsu's threshold, which splits a vector into the two classes of largest between-class variance.

    Return it with the fraction of the variance that it explains. Constant values give infinity and 0.
    """
    ordered = np.sort(values)
    centred = ordered - ordered.mean()
    if len(values) < 2 or ordered[0] == ordered[-1]:
        return np.inf, 0
    n_below = np.arange(1, len(values))
    n_above = n_below[::-1]
    between = np.cumsum(centred)[:-1] ** 2 * len(values) / (n_below * n_above)
    best = int(between.argmax())
    return float(ordered[best : best + 2].mean()), float(between[best] / (centred**2).sum())


def skewness(values: np.ndarray) -> float:
    """Compute the skewness of a vector. Constant values give 0, where `scipy.stats.skew` warns and gives NaN."""
    centred = values.astype(np.float64) - values.mean()
    return float((centred**3).mean() / max((centred**2).mean() ** 1.5, 1e-300))


def collapsed(graph: sparse.csr_matrix, groups: np.ndarray) -> sparse.csr_matrix:
    """Sum the edge weights between groups of nodes, into shape (n_groups, n_groups)."""
    one_hot = membership(groups)
    return one_hot.T.tocsr() @ (graph @ one_hot)
