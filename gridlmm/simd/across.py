"""Operations across the lanes of a block."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridlmm.simd.lanes import Lanes, Mask

_INDEX, _WHOLE = ir.IntType(32), ir.IntType(64)


def _lane_total(_: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = args[0]
        while (half := vector.type.count // 2) > 0:
            picks = (ir.Constant(ir.VectorType(_INDEX, half), list(range(n, n + half))) for n in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
        return builder.extract_element(vector, _INDEX(0))

    return lanes.scalar(lanes), lower


def _mask_bits(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(args[0].type.count)), _WHOLE)

    return types.int64(mask), lower


def _lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(1))


# The sum over the lanes, by halves, so that it rounds alike on every CPU.
lane_total: Callable[[Lanes], float] = intrinsic(_lane_total)
# Bit n is lane n.
mask_bits: Callable[[Mask], int] = intrinsic(_mask_bits)
# The place of the lowest bit that is set. One must be.
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)
