"""SIMD operations for compiled loops, as numba intrinsics.

Numba leaves loops as short as a row of U, or a list of neighbours, unvectorised. These spell the vectors out, and
LLVM fits them to whatever processor it runs on. Positions are flat indices into C-contiguous arrays, and are not
checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The elements in one vector.
SIMD_WIDTH = 16
_PREFETCH_ENTRIES = 48
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_intrinsic: Callable[[Any], Any] = intrinsic


class _Array:
    """Emits the loads and stores for one array that an intrinsic was called with."""

    def __init__(self, context: Any, builder: Any, array_type: Any, value: Any) -> None:
        self._builder = builder
        self._element_type = context.get_data_type(array_type.dtype)
        self.dtype = array_type.dtype
        self.struct = context.make_array(array_type)(context, builder, value)

    def _address(self, position: Any, width: int) -> Any:
        pointee = ir.VectorType(self._element_type, width) if width > 1 else self._element_type
        return self._builder.bitcast(cgutils.gep(self._builder, self.struct.data, position), pointee.as_pointer())

    def load(self, position: Any, width: int = SIMD_WIDTH) -> Any:
        """Load a vector of `width` elements, or a scalar if that is 1."""
        return self._builder.load(self._address(position, width), align=4)

    def prefetch(self, position: Any) -> None:
        """Ask for the cache line at a position, to be read soon."""
        address = self._builder.bitcast(self._address(position, 1), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(self._builder.module, function_type, "llvm.prefetch.p0")
        for_reading = _INT32(0)
        in_all_caches = _INT32(3)
        as_data = _INT32(1)
        self._builder.call(function, [address, for_reading, in_all_caches, as_data])

    def store(self, vector: Any, position: Any) -> None:
        """Store a vector."""
        self._builder.store(vector, self._address(position, vector.type.count), align=4)


def _broadcast(builder: Any, scalar: Any, width: int = SIMD_WIDTH) -> Any:
    """Emit a vector of `width` copies of a scalar."""
    first = builder.insert_element(ir.VectorType(scalar.type, width)(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, width)([0] * width))


def _bit_mask(builder: Any, comparison: Any) -> Any:
    """Emit an int64 with bit i set where element i of a comparison is true."""
    return builder.zext(builder.bitcast(comparison, ir.IntType(SIMD_WIDTH)), _INT64)


def _adding_weighted_rows(width: int) -> Any:
    """Make the intrinsic that multiplies one CSR row by `width` columns of a dense matrix.

    It does `out.flat[at : at + width] += weight * values[first:stop] @ dense[indices[first:stop], column:][:, :width]`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, at, weight, _, _, first, stop, _, column = arguments
        out, values, indices, dense = (_Array(context, builder, signature.args[i], arguments[i]) for i in (0, 3, 4, 7))
        row_stride = builder.extract_value(dense.struct.shape, 1)
        intp = row_stride.type
        total = cgutils.alloca_once_value(builder, ir.VectorType(ir.FloatType(), width)(None))
        last_entry = builder.sub(indices.struct.nitems, intp(1))

        def position_in_dense(entry: Any) -> Any:
            row = context.cast(builder, indices.load(entry, 1), indices.dtype, types.intp)
            return builder.add(builder.mul(row, row_stride), column)

        with cgutils.for_range_slice(builder, first, stop, intp(1)) as (entry, _):
            # Rows of `dense` lie all over memory, so each is asked for well before it is needed.
            ahead = builder.add(entry, intp(_PREFETCH_ENTRIES))
            ahead = builder.select(builder.icmp_signed("<", ahead, last_entry), ahead, last_entry)
            needed_soon = position_in_dense(ahead)
            for offset in range(0, width, SIMD_WIDTH):
                dense.prefetch(builder.add(needed_soon, intp(offset)))
            dense_row = dense.load(position_in_dense(entry), width)
            term = builder.fmul(_broadcast(builder, values.load(entry, 1), width), dense_row)
            builder.store(builder.fadd(builder.load(total), term), total)
        weighted = builder.fmul(_broadcast(builder, weight, width), builder.load(total))
        out.store(builder.fadd(out.load(at, width), weighted), at)

    def add(
        _: Any,
        out: Any,
        at: Any,
        weight: Any,
        values: Any,
        indices: Any,
        first: Any,
        stop: Any,
        dense: Any,
        column: Any,
    ) -> Any:
        index = types.intp
        return types.void(out, index, types.float32, values, indices, index, index, dense, index), generate

    return _intrinsic(add)


add_weighted_rows = _adding_weighted_rows(SIMD_WIDTH)
add_wider_weighted_rows = _adding_weighted_rows(2 * SIMD_WIDTH)


@_intrinsic
def bits_above(_: Any, scores: Any, at: Any, threshold: Any) -> Any:
    """Set bit i where `scores[at + i] > threshold`, for `SIMD_WIDTH` float32 scores."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scores, at, threshold = arguments
        vector = _Array(context, builder, signature.args[0], scores).load(at)
        return _bit_mask(builder, builder.fcmp_ordered(">", vector, _broadcast(builder, threshold)))

    return types.int64(scores, types.intp, types.float32), generate


@_intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Give the position of the lowest bit that is set. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@_intrinsic
def count_below(_: Any, values: Any, at: Any, threshold: Any) -> Any:
    """Count the `values[at + i] < threshold`, among `SIMD_WIDTH` int32 values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, at, threshold = arguments
        vector = _Array(context, builder, signature.args[0], values).load(at)
        is_below = builder.icmp_signed("<", vector, _broadcast(builder, threshold))
        return builder.ctpop(_bit_mask(builder, is_below))

    return types.uint64(values, types.intp, types.int32), generate


@_intrinsic
def shift_in(_: Any, ascending: Any, at: Any, key: Any) -> Any:
    """Insert `key` into a sorted list and drop its lowest entry, for the `SIMD_WIDTH` positions from `at`.

    Each position takes the median of its own value, the next position's, and `key`, which needs no branch. Keys must
    be the bits of positive doubles, which order alike and have a minimum and a maximum in one instruction.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        ascending, at, key = arguments
        array = _Array(context, builder, signature.args[0], ascending)
        current = array.load(at)
        beyond = array.load(builder.add(at, at.type(SIMD_WIDTH)), 1)
        # Shuffled, since a load across two recent stores would wait for both.
        shift_by_one = ir.VectorType(_INT32, SIMD_WIDTH)(list(range(1, SIMD_WIDTH + 1)))
        following = builder.shuffle_vector(current, _broadcast(builder, beyond), shift_by_one)

        doubles = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)
        low = builder.bitcast(current, doubles)
        high = builder.bitcast(following, doubles)
        keys = builder.bitcast(_broadcast(builder, key), doubles)
        raised = builder.select(builder.fcmp_ordered(">", low, keys), low, keys)
        median = builder.select(builder.fcmp_ordered("<", raised, high), raised, high)
        array.store(builder.bitcast(median, current.type), at)

    return types.void(ascending, types.intp, types.int64), generate
