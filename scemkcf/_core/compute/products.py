"""Products of a sparse matrix with a thin dense one, in which the solver spends its time.

The SIMD loop needs dense rows that are padded with zeros to whole vectors. No other module sees that layout: they call
`product` or `neighbor_means`, or keep an operand in a `ThinMatrix` to save the copy in repeated products.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .arrays import ceil_divide, even_blocks, row_sums
from .compiled import compiled, compiled_or
from .simd import SIMD_WIDTH, add_weighted_rows, add_wider_weighted_rows
from .workers import Workers

# The rows that a thread works on at a time.
BLOCK_ROWS = 8192
_CACHE_LINE_BYTES = 64


def _padded_zeros(n_rows: int, width: int) -> np.ndarray:
    """Allocate float32 zeros, with `width` rounded up to a multiple of `SIMD_WIDTH`.

    Rows start on cache lines, so that a SIMD load touches one line and not two.
    """
    width = ceil_divide(width, SIMD_WIDTH) * SIMD_WIDTH
    buffer = np.zeros(n_rows * width + SIMD_WIDTH, np.float32)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES // buffer.itemsize
    return buffer[start : start + n_rows * width].reshape(n_rows, width)


def _add_product_uncompiled(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, dense: np.ndarray, weight: float, out: np.ndarray
) -> None:
    entries = slice(indptr[0], indptr[len(out)])
    rows = (values[entries], indices[entries], indptr[: len(out) + 1] - indptr[0])
    out += weight * (sparse.csr_matrix(rows, shape=(len(out), len(dense))) @ dense)


@compiled_or(_add_product_uncompiled)
def _add_product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, dense: np.ndarray, weight: float, out: np.ndarray
) -> None:
    """Add `weight` times the product of some CSR rows with `dense` to `out`, two SIMD vectors of columns at a time."""
    width = dense.shape[1]
    for row in range(len(out)):
        first = indptr[row]
        stop = indptr[row + 1]
        for column in range(0, width - SIMD_WIDTH, 2 * SIMD_WIDTH):
            add_wider_weighted_rows(out, row * width + column, weight, values, indices, first, stop, dense, column)
        if width % (2 * SIMD_WIDTH):
            column = width - SIMD_WIDTH
            add_weighted_rows(out, row * width + column, weight, values, indices, first, stop, dense, column)


def _add_rows(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray, out: np.ndarray, weight: float = 1) -> None:
    """Do `out += weight * matrix[rows] @ dense`, where `dense` and `out` are padded."""
    indptr = matrix.indptr[rows.start : rows.stop + 1]
    values = np.ascontiguousarray(matrix.data, np.float32)
    _add_product(indptr, np.ascontiguousarray(matrix.indices), values, dense, np.float32(weight), out)


def _product_rows(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray) -> np.ndarray:
    """Compute `matrix[rows] @ dense`, where `dense` and the result are padded."""
    out = np.zeros((rows.stop - rows.start, dense.shape[1]), np.float32)
    _add_rows(matrix, rows, dense, out)
    return out


class ThinMatrix:
    """A float32 matrix of many rows and few columns, stored so that products with sparse matrices are fast.

    Make one with `zeros` or `copy_of`, and read or write its entries through `values`. `matrix[rows]`, for a slice,
    shares its memory, so threads can each fill a block of rows.
    """

    def __init__(self, padded: np.ndarray, n_columns: int) -> None:
        self._padded = padded
        self.n_columns = n_columns

    @classmethod
    def zeros(cls, n_rows: int, n_columns: int) -> "ThinMatrix":
        """Allocate zeros."""
        return cls(_padded_zeros(n_rows, n_columns), n_columns)

    @classmethod
    def copy_of(cls, values: np.ndarray) -> "ThinMatrix":
        """Copy a dense matrix of any real dtype."""
        matrix = cls.zeros(*values.shape)
        matrix.values[:] = values
        return matrix

    def __len__(self) -> int:
        return len(self._padded)

    def __getitem__(self, rows: slice) -> "ThinMatrix":
        return ThinMatrix(self._padded[rows], self.n_columns)

    @property
    def values(self) -> np.ndarray:
        """A writable view of the entries, shape (n_rows, n_columns)."""
        return self._padded[:, : self.n_columns]

    def clear(self) -> None:
        """Set every entry to 0."""
        self._padded[:] = 0

    def premultiplied(self, matrix: sparse.csr_matrix, rows: slice) -> "ThinMatrix":
        """Compute `matrix[rows] @ self`."""
        return ThinMatrix(_product_rows(matrix, rows, self._padded), self.n_columns)

    def add_product(self, matrix: sparse.csr_matrix, rows: slice, dense: "ThinMatrix", weight: float = 1) -> None:
        """Do `self += weight * matrix[rows] @ dense`."""
        _add_rows(matrix, rows, dense._padded, self._padded, weight)

    def postmultiply(self, square: np.ndarray, blocks: list[slice], workers: Workers) -> None:
        """Do `self = self @ square` in float32, for each of the `blocks` of rows."""
        width = self._padded.shape[1]
        padded_square = np.zeros((width, width), np.float32)
        padded_square[: self.n_columns, : self.n_columns] = square

        def multiply(rows: slice) -> None:
            self._padded[rows] = self._padded[rows] @ padded_square

        workers.map(multiply, blocks)

    def set_elementwise(self, loop: Callable[..., None], *operands: "ThinMatrix") -> None:
        """Fill this matrix by `loop(*operands, out)`, which gets flat arrays and must map zeros to zero."""
        loop(*(operand._padded.ravel() for operand in operands), self._padded.ravel())

    def gram(self) -> np.ndarray:
        """Compute `self.T @ self`, shape (n_columns, n_columns)."""
        return (self._padded.T @ self._padded)[: self.n_columns, : self.n_columns]

    def inner(self, other: "ThinMatrix") -> float:
        """Compute the Frobenius inner product, tr(selfᵀ other), summing over the rows in float64."""
        return np.einsum("ij,ij->i", self._padded, other._padded).sum(dtype=np.float64)

    def argmax(self) -> np.ndarray:
        """Find the column of each row's largest entry, shape (n_rows,). No entry may be negative."""
        return self._padded.argmax(axis=1)

    def smoothed(
        self, graph: sparse.csr_matrix, steps: int, workers: Workers, isolated: np.ndarray | float | None = None
    ) -> "ThinMatrix":
        """Do as `neighbor_means`. This matrix serves as a buffer, and is overwritten."""
        degrees = row_sums(graph)
        without_edges = np.flatnonzero(degrees <= 0)
        divisors = np.maximum(degrees, 1e-30)[:, None]
        current = self
        following = ThinMatrix.zeros(len(self), self.n_columns)

        def average(rows: slice) -> None:
            block = following[rows]
            block.clear()
            block.add_product(graph, rows, current)
            block._padded /= divisors[rows]

        for _ in range(steps):
            workers.map(average, even_blocks(len(self), BLOCK_ROWS))
            following.values[without_edges] = current.values[without_edges] if isolated is None else isolated
            current, following = following, current
        return current


def product(matrix: sparse.csr_matrix, dense: np.ndarray, workers: Workers) -> np.ndarray:
    """Compute `matrix @ dense` in float32, shape (n_rows of `matrix`, n_columns of `dense`)."""
    operand = ThinMatrix.copy_of(dense)._padded
    out = np.zeros((matrix.shape[0], operand.shape[1]), np.float32)
    workers.map(lambda rows: _add_rows(matrix, rows, operand, out[rows]), even_blocks(len(out), BLOCK_ROWS))
    return out[:, : dense.shape[1]]


def neighbor_means(
    graph: sparse.csr_matrix,
    values: np.ndarray,
    steps: int,
    workers: Workers,
    isolated: np.ndarray | float | None = None,
) -> np.ndarray:
    """Smooth values over a graph: replace each cell's row by the weighted mean of its neighbours', `steps` times.

    Parameters
    ----------
    graph : (n_cells, n_cells)
        Non-negative edge weights.
    values : (n_cells, n_columns)
        What is smoothed. The result is float32, of the same shape.
    isolated : scalar or (n_columns,)
        What a cell without edges gets. By default it keeps its row.
    """
    return ThinMatrix.copy_of(values).smoothed(graph, steps, workers, isolated).values


@compiled
def _times_vector(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        entry = np.uintp(indptr[row])
        stop = np.uintp(indptr[row + 1])
        # Two sums, so that neither waits for the other's last addition.
        even = 0.0
        odd = 0.0
        while entry + np.uintp(1) < stop:
            following = entry + np.uintp(1)
            even += values[entry] * vector[np.uintp(indices[entry])]
            odd += values[following] * vector[np.uintp(indices[following])]
            entry += np.uintp(2)
        last = values[entry] * vector[np.uintp(indices[entry])] if entry < stop else 0.0
        out[row] = even + odd + last


def times_vector(matrix: np.ndarray | sparse.csr_matrix, vector: np.ndarray) -> np.ndarray:
    """Compute `matrix @ vector` in float64, shape (n_rows,). SciPy would first copy a sparse matrix to that dtype."""
    if isinstance(matrix, np.ndarray):
        return matrix @ vector
    out = np.empty(matrix.shape[0])
    _times_vector(matrix.indptr, matrix.indices, matrix.data, vector, out)
    return out
