"""Sparse times thin dense, the product that the solver spends its time in."""

import numpy as np
from scipy import sparse

from .arrays import even_blocks, row_sums
from .compiled import compiled, compiled_or
from .simd import LANES, add_weighted_rows, add_wider_weighted_rows
from .workers import Workers

BLOCK_ROWS = 8192


def padded_zeros(n_rows: int, width: int) -> np.ndarray:
    """Allocate float32 rows of whole lanes that start on cache lines, so that a load touches one line and not two."""
    width = -(-width // LANES) * LANES
    room = np.zeros(n_rows * width + LANES, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + n_rows * width].reshape(n_rows, width)


def padded(matrix: np.ndarray) -> np.ndarray:
    """Copy a matrix to float32, with zero columns up to a multiple of `LANES`."""
    wide = padded_zeros(*matrix.shape)
    wide[:, : matrix.shape[1]] = matrix
    return wide


def zeros_like(matrix: np.ndarray) -> np.ndarray:
    """Allocate zeros that are laid out as by `padded`."""
    return padded_zeros(*matrix.shape)


def _add_product_plainly(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, dense: np.ndarray, weight: float, out: np.ndarray
) -> None:
    entries = slice(indptr[0], indptr[len(out)])
    rows = (values[entries], indices[entries], indptr[: len(out) + 1] - indptr[0])
    out += weight * (sparse.csr_matrix(rows, shape=(len(out), len(dense))) @ dense)


@compiled_or(_add_product_plainly)
def _add_product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, dense: np.ndarray, weight: float, out: np.ndarray
) -> None:
    width = dense.shape[1]
    for row in range(len(out)):
        first, stop = indptr[row], indptr[row + 1]
        for lane in range(0, width - LANES, 2 * LANES):
            add_wider_weighted_rows(out, row * width + lane, weight, values, indices, first, stop, dense, lane)
        if width % (2 * LANES):
            lane = width - LANES
            add_weighted_rows(out, row * width + lane, weight, values, indices, first, stop, dense, lane)


def add_product(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray, out: np.ndarray, weight: float = 1) -> None:
    """`out += weight * matrix[rows] @ dense`, where `dense` and `out` are laid out by `padded`."""
    indptr, values = matrix.indptr[rows.start : rows.stop + 1], np.ascontiguousarray(matrix.data, np.float32)
    _add_product(indptr, np.ascontiguousarray(matrix.indices), values, dense, np.float32(weight), out)


def product_rows(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray) -> np.ndarray:
    """Compute `matrix[rows] @ dense`, where `dense` is laid out by `padded`."""
    out = np.zeros((rows.stop - rows.start, dense.shape[1]), np.float32)
    add_product(matrix, rows, dense, out)
    return out


def product(matrix: sparse.csr_matrix, dense: np.ndarray, workers: Workers) -> np.ndarray:
    """Compute `matrix @ dense` in float32."""
    wide = padded(dense)
    out = np.zeros((matrix.shape[0], wide.shape[1]), np.float32)
    workers.map(lambda rows: add_product(matrix, rows, wide, out[rows]), even_blocks(len(out), BLOCK_ROWS))
    return out[:, : dense.shape[1]]


@compiled
def _add_row_products(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    one, two = np.uintp(1), np.uintp(2)
    for row in range(len(out)):
        # Two sums, so that neither waits for the other's last addition.
        entry, stop, even, odd = np.uintp(indptr[row]), np.uintp(indptr[row + 1]), 0.0, 0.0
        while entry + one < stop:
            even += values[entry] * vector[np.uintp(indices[entry])]
            odd += values[entry + one] * vector[np.uintp(indices[entry + one])]
            entry += two
        out[row] = even + odd + (values[entry] * vector[np.uintp(indices[entry])] if entry < stop else 0.0)


def times_vector(matrix: np.ndarray | sparse.csr_matrix, vector: np.ndarray) -> np.ndarray:
    """Compute `matrix @ vector` in float64. scipy would first copy all of a sparse matrix into that type."""
    if isinstance(matrix, np.ndarray):
        return matrix @ vector
    out = np.empty(matrix.shape[0])
    _add_row_products(matrix.indptr, matrix.indices, matrix.data, vector, out)
    return out


def average_padded(
    graph: sparse.csr_matrix, wide: np.ndarray, steps: int, workers: Workers, isolated: np.ndarray | None = None
) -> np.ndarray:
    """Do as `neighbor_means` for rows that are laid out by `padded`, and that may be overwritten."""
    degrees = row_sums(graph)
    alone, divisors = np.flatnonzero(degrees <= 0), np.maximum(degrees, 1e-30)[:, None]
    spare = zeros_like(wide)

    def step(rows: slice) -> None:
        spare[rows] = 0
        add_product(graph, rows, wide, spare[rows])
        spare[rows] /= divisors[rows]

    for _ in range(steps):
        workers.map(step, even_blocks(len(wide), BLOCK_ROWS))
        spare[alone] = wide[alone] if isolated is None else isolated
        wide, spare = spare, wide
    return wide


def neighbor_means(
    graph: sparse.csr_matrix,
    values: np.ndarray,
    steps: int,
    workers: Workers,
    isolated: np.ndarray | float | None = None,
) -> np.ndarray:
    """Average rows over each cell's neighbours, `steps` times. One with no edge gets `isolated`, or keeps its row."""
    width = values.shape[1]
    filling = None if isolated is None else padded(np.broadcast_to(isolated, (1, width)))
    return average_padded(graph, padded(values), steps, workers, filling)[:, :width]
