"""Sparse times thin dense, the product that the solver spends its time in."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from ._arrays import row_blocks
from ._compiled import compiled
from ._workers import Workers

LANES = 16
BLOCK_ROWS = 8192


def padded(matrix: np.ndarray) -> np.ndarray:
    """Copy a matrix to float32, with zero columns up to a multiple of `LANES`."""
    wide = np.zeros((len(matrix), -(-matrix.shape[1] // LANES) * LANES), np.float32)
    wide[:, : matrix.shape[1]] = matrix
    return wide


def _lane_operation(_context: Any, target: Any, at: Any, scale: Any, source: Any, start: Any) -> Any:
    """`target[at : at + LANES] += scale * source[start : start + LANES]` as one vector operation.

    Numba leaves loops as short as a row of U unvectorised. LLVM fits this vector type to whatever processor it runs on.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), LANES)

        def address(position: int) -> Any:
            array = context.make_array(signature.args[position])(context, builder, arguments[position])
            return builder.bitcast(cgutils.gep(builder, array.data, arguments[position + 1]), vector.as_pointer())

        first = builder.insert_element(vector(ir.Undefined), arguments[2], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))
        product = builder.fmul(spread, builder.load(address(3), align=4))
        builder.store(builder.fadd(builder.load(address(0), align=4), product), address(0), align=4)

    return types.void(target, types.intp, types.float32, source, types.intp), generate


_add_scaled_lanes: Any = intrinsic(_lane_operation)


@compiled
def _add_product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, dense: np.ndarray, weight: float, out: np.ndarray
) -> None:
    width = dense.shape[1]
    total = np.zeros(LANES, np.float32)  # a fresh array overlaps nothing, so it can live in a register
    for row in range(len(out)):
        for lane in range(0, width, LANES):
            for i in range(LANES):
                total[i] = 0
            for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
                _add_scaled_lanes(total, 0, values[entry], dense, indices[entry] * width + lane)
            _add_scaled_lanes(out, row * width + lane, weight, total, 0)


def add_product(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray, out: np.ndarray, weight: float = 1) -> None:
    """`out += weight * matrix[rows] @ dense`, where `dense` and `out` are laid out by `padded`."""
    _add_product(matrix.indptr[rows.start : rows.stop + 1], matrix.indices, matrix.data, dense, np.float32(weight), out)


def product_rows(matrix: sparse.csr_matrix, rows: slice, dense: np.ndarray) -> np.ndarray:
    """Compute `matrix[rows] @ dense`, where `dense` is laid out by `padded`."""
    out = np.zeros((rows.stop - rows.start, dense.shape[1]), np.float32)
    add_product(matrix, rows, dense, out)
    return out


def product(matrix: sparse.csr_matrix, dense: np.ndarray, workers: Workers) -> np.ndarray:
    """Compute `matrix @ dense` in float32."""
    wide = padded(dense)
    out = np.zeros((matrix.shape[0], wide.shape[1]), np.float32)
    workers.map(lambda rows: add_product(matrix, rows, wide, out[rows]), row_blocks(len(out), BLOCK_ROWS))
    return out[:, : dense.shape[1]]
