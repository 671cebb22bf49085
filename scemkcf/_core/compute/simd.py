"""Vector operations for compiled loops.

Numba leaves loops as short as a row of U, or a list of neighbours, unvectorised. These spell the vectors out, and
LLVM fits them to whatever processor it runs on. Positions count through a C-contiguous array and are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
_PREFETCH_ENTRIES = 48
_operation: Callable[[Any], Any] = intrinsic


class _Arguments:
    """Reads and writes the arrays that an operation was called with."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._context, self._builder, self._types, self._values = context, builder, signature.args, values

    def _address(self, array: int, position: Any, lanes: int) -> Any:
        data = self._context.make_array(self._types[array])(self._context, self._builder, self._values[array]).data
        element = self._context.get_data_type(self._types[array].dtype)
        kind = ir.VectorType(element, lanes) if lanes > 1 else element
        return self._builder.bitcast(cgutils.gep(self._builder, data, position), kind.as_pointer())

    def load(self, array: int, position: Any, lanes: int = LANES) -> Any:
        return self._builder.load(self._address(array, position, lanes), align=4)

    def prefetch(self, array: int, position: Any) -> None:
        address = self._builder.bitcast(self._address(array, position, 1), cgutils.voidptr_t)
        to_read, to_keep, as_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(self._builder.module, kind, "llvm.prefetch.p0")
        self._builder.call(function, [address, to_read, to_keep, as_data])

    def store(self, value: Any, array: int, position: Any) -> None:
        self._builder.store(value, self._address(array, position, value.type.count), align=4)


def _spread(builder: Any, scalar: Any, count: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, count)(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)([0] * count))


def _adding_weighted_rows(count: int) -> Any:
    """Make `out[at:][:count] += weight * values[first:stop] @ dense[indices[first:stop], lane:][:, :count]`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        arrays = _Arguments(context, builder, signature, given)
        width = builder.extract_value(context.make_array(signature.args[7])(context, builder, given[7]).shape, 1)
        total = cgutils.alloca_once_value(builder, ir.VectorType(ir.FloatType(), count)(None))
        last = builder.sub(context.make_array(signature.args[4])(context, builder, given[4]).nitems, width.type(1))

        def position(entry: Any) -> Any:
            row = context.cast(builder, arrays.load(4, entry, 1), signature.args[4].dtype, types.intp)
            return builder.add(builder.mul(row, width), given[8])

        with cgutils.for_range_slice(builder, given[5], given[6], width.type(1)) as (entry, _):
            # Rows of `dense` lie all over memory, so each is asked for well before it is needed.
            ahead = builder.add(entry, width.type(_PREFETCH_ENTRIES))
            coming = position(builder.select(builder.icmp_signed("<", ahead, last), ahead, last))
            for line in range(0, count, LANES):
                arrays.prefetch(7, builder.add(coming, width.type(line)))
            lanes = arrays.load(7, position(entry), count)
            term = builder.fmul(_spread(builder, arrays.load(3, entry, 1), count), lanes)
            builder.store(builder.fadd(builder.load(total), term), total)
        weighted = builder.fmul(_spread(builder, given[2], count), builder.load(total))
        arrays.store(builder.fadd(arrays.load(0, given[1], count), weighted), 0, given[1])

    def add(
        _: Any, out: Any, at: Any, weight: Any, values: Any, indices: Any, first: Any, stop: Any, dense: Any, lane: Any
    ) -> Any:
        index = types.intp
        return types.void(out, index, types.float32, values, indices, index, index, dense, index), generate

    return _operation(add)


add_weighted_rows, add_wider_weighted_rows = _adding_weighted_rows(LANES), _adding_weighted_rows(2 * LANES)


@_operation
def bits_above(_: Any, scores: Any, at: Any, threshold: Any) -> Any:
    """Set bit i where `scores[at + i] > threshold`, for `LANES` float32 scores."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lanes = _Arguments(context, builder, signature, given).load(0, given[1])
        above = builder.fcmp_ordered(">", lanes, _spread(builder, given[2]))
        return builder.zext(builder.bitcast(above, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(scores, types.intp, types.float32), generate


@_operation
def lowest_bit(_: Any, bits: Any) -> Any:
    """Give the position of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, __, given: builder.cttz(given[0], ir.IntType(1)(1))


@_operation
def count_below(_: Any, values: Any, at: Any, threshold: Any) -> Any:
    """Count the `values[at + i] < threshold`, among `LANES` int32 values."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lanes = _Arguments(context, builder, signature, given).load(0, given[1])
        below = builder.icmp_signed("<", lanes, _spread(builder, given[2]))
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(LANES)), ir.IntType(64)))

    return types.uint64(values, types.intp, types.int32), generate


@_operation
def shift_in(_: Any, rising: Any, at: Any, key: Any) -> Any:
    """Do `LANES` places' part of putting `key` into a rising list that drops its first entry, with no branch.

    Each place takes the median of its own value, the next place's, and `key`. Keys must be the bits of positive
    doubles, which order alike and have a minimum and a maximum in one instruction.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        arrays = _Arguments(context, builder, signature, given)
        own, beyond = arrays.load(0, given[1]), arrays.load(0, builder.add(given[1], given[1].type(LANES)), 1)
        # Shuffled, since a load across two recent stores would wait for both.
        onward = ir.VectorType(ir.IntType(32), LANES)(list(range(1, LANES + 1)))
        following = builder.shuffle_vector(own, _spread(builder, beyond), onward)
        low, high, keys = (
            builder.bitcast(lanes, ir.VectorType(ir.DoubleType(), LANES))
            for lanes in (own, following, _spread(builder, given[2]))
        )
        raised = builder.select(builder.fcmp_ordered(">", low, keys), low, keys)
        median = builder.select(builder.fcmp_ordered("<", raised, high), raised, high)
        arrays.store(builder.bitcast(median, own.type), 0, given[1])

    return types.void(rising, types.intp, types.int64), generate
