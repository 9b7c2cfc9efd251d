"""A numba type that holds one number for each of 32 paths, and the operations on it.

Kernels written with it read like scalar code. LLVM splits each operation into the vectors that the CPU has,
so nothing depends on a loop being vectorised, and every path takes the very same instructions.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

LANES = 32

Lanes: TypeAlias = Any  # a float64 in each lane
Narrow: TypeAlias = Any  # a float32, of which twice as many fit in a register
Words: TypeAlias = Any  # a uint64, or a uint32 where they are the bits of narrow lanes
Mask: TypeAlias = Any  # true or false


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)
        super().__init__(f"lanes_of_{scalar}")

    def __reduce__(self) -> Any:
        return _lanes_type, (str(self.scalar),)


_TYPES = {
    "float64": _LanesType(types.float64, ir.DoubleType()),
    "float32": _LanesType(types.float32, ir.FloatType()),
    "uint64": _LanesType(types.uint64, ir.IntType(64)),
    "uint32": _LanesType(types.uint32, ir.IntType(32)),
    "bool": _LanesType(types.boolean, ir.IntType(1)),
}
_REAL, _NARROW, _WORD, _HALF_WORD, _MASK = _TYPES.values()
_SAME_BITS = {_REAL: _WORD, _WORD: _REAL, _NARROW: _HALF_WORD, _HALF_WORD: _NARROW}
_INDEX = ir.IntType(32)


def _lanes_type(name: str) -> _LanesType:
    return _TYPES[name]


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def padded(paths: int) -> int:
    """`paths` rounded up to whole blocks."""
    return -(-paths // LANES) * LANES


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """An empty array that starts on a cache line. NumPy's own do not, which splits every vector in two."""
    size = math.prod(shape)
    buffer = np.empty(size + 16, dtype)
    skip = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[skip : skip + size].reshape(shape)


def scratch(*shape: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Aligned zeros of shape (*shape, LANES)."""
    zeros = aligned((*shape, LANES), dtype)
    zeros.fill(0)
    return zeros


def _spread(context: Any, builder: Any, value: Any, kind: Any, target: _LanesType) -> Any:
    """A scalar stands for itself in every lane."""
    if kind == target:
        return value
    blank = ir.Constant(target.vector, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, target.scalar), _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _kind_of(*kinds: Any, scalars: _LanesType = _REAL) -> _LanesType:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), scalars)


def _call(name: str, builder: Any, *operands: Any) -> Any:
    vector = operands[0].type
    signature, suffix = ir.FunctionType(vector, [vector] * len(operands)), "f64" if vector == _REAL.vector else "f32"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}{suffix}"), operands
    )


def _unary(emit: Callable[..., Any], result: Any = None, scalars: _LanesType = _REAL) -> Any:
    """`result` is a type, a table of them by the argument's, or None for the argument's own."""

    def typer(_: Any, x: Any) -> Any:
        source = _kind_of(x, scalars=scalars)

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return emit(builder, _spread(context, builder, args[0], x, source))

        return (result[source] if isinstance(result, dict) else result or source)(x), lower

    return intrinsic(typer)


def _define(symbol: Any, sources: tuple[_LanesType, ...], emit: Any, result: _LanesType | None = None) -> None:
    """Give lanes a binary operator."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, pairs = _kind_of(*signature.args), zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, source) for value, kind in pairs))

    type_callable(symbol)(lambda _: lambda x, y: result or _kind_of(x, y) if {x, y} & {*sources} else None)
    for source in sources:
        for pair in ((source, source), (source, types.Number), (types.Number, source)):
            lower_builtin(symbol, *pair)(lower)


def _define_operators() -> None:
    floats, words = (_REAL, _NARROW), (_WORD, _HALF_WORD)
    for name in ("add", "sub", "mul", "truediv"):
        fusable = partial(getattr(ir.IRBuilder, "f" + name.removeprefix("true")), flags=("contract",))
        _define(getattr(operator, name), floats, fusable)
        _define(getattr(operator, "i" + name), floats, fusable)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), floats, lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y), _MASK)
    for name in ("add", "sub", "mul", "and_", "or_", "xor", "lshift", "rshift"):
        instruction = getattr(ir.IRBuilder, {"lshift": "shl", "rshift": "lshr"}.get(name, name))
        _define(getattr(operator, name), (*words, _MASK) if name.endswith("_") else words, instruction)
    # As the CPU's own: where either is NaN, the second is the answer.
    _define(max, floats, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
    _define(min, floats, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


_define_operators()

full = _unary(lambda _, x: x)
full_words = _unary(lambda _, x: x, scalars=_WORD)
sqrt = _unary(partial(_call, "sqrt"))
magnitude = _unary(partial(_call, "fabs"))
floor = _unary(partial(_call, "floor"))
narrow = _unary(lambda b, x: b.fptrunc(x, _NARROW.vector), _NARROW)
widen = _unary(lambda b, x: b.fpext(x, _REAL.vector), _REAL)
low_half = _unary(lambda b, x: b.trunc(x, _HALF_WORD.vector), _HALF_WORD)
as_signed = _unary(lambda b, x: b.sitofp(x, _NARROW.vector), _NARROW)  # the number that a 32-bit word stands for
bits_of = from_bits = _unary(
    lambda b, x: b.bitcast(x, next(to.vector for kind, to in _SAME_BITS.items() if kind.vector == x.type)), _SAME_BITS
)
any_lane = _unary(lambda b, x: b.icmp_unsigned("!=", b.bitcast(x, _INDEX), _INDEX(0)), types.boolean)
count = _unary(lambda b, x: b.zext(b.ctpop(b.bitcast(x, _INDEX)), ir.IntType(64)), types.int64)


def _store_where(_: Any, array: Any, index: Any, mask: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, _ = _address(context, builder, signature, args)
        kind = ir.FunctionType(ir.VoidType(), [_NARROW.vector, pointer.type, _MASK.vector])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.compressstore.v{LANES}f32")
        builder.call(function, [args[3], pointer, args[2]])
        return context.get_dummy_value()

    return types.none(array, index, mask, value), lower


def _lane_numbers(_: Any) -> Any:
    return _WORD(), lambda *_: ir.Constant(_WORD.vector, list(range(LANES)))


def _where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    kind = _kind_of(yes, no)

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        chosen = _spread(context, builder, args[1], yes, kind)
        return builder.select(args[0], chosen, _spread(context, builder, args[2], no, kind))

    return kind(mask, yes, no), lower


def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        terms = [_spread(context, builder, term, types.float64, x) for term in cgutils.unpack_tuple(builder, args[1])]
        # Even and odd powers apart: two short chains keep the multipliers busier than Horner's long one.
        square = builder.fmul(args[0], args[0])
        even, odd = (
            reduce(lambda total, term: _call("fmuladd", builder, total, square, term), reversed(half))
            for half in (terms[::2], terms[1::2])
        )
        return _call("fmuladd", builder, odd, args[0], even)

    return x(x, coefficients), lower


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
        index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    else:
        index = [context.cast(builder, args[1], index_type, types.intp)]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(first, vector.as_pointer()), vector


def _loader(kind: _LanesType) -> Any:
    def typer(_: Any, array: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer, vector = _address(context, builder, signature, args)
            value = builder.load(pointer, align=4, typ=vector)
            return value if vector == kind.vector else builder.fpext(value, kind.vector)

        return (kind(array, index), lower) if array.layout == "C" else None

    return intrinsic(typer)


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, vector = _address(context, builder, signature, args)
        lanes = _spread(context, builder, args[2], value, _kind_of(value))
        builder.store(lanes if vector == lanes.type else builder.fptrunc(lanes, vector), pointer, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if array.layout == "C" else None


lane_numbers: Callable[[], Words] = intrinsic(_lane_numbers)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
# polynomial(x, (c0, c1, ...)) is c0 + c1 x + ...
polynomial: Callable[[Lanes, tuple[float, ...]], Lanes] = intrinsic(_polynomial)
# These move 32 neighbours along the last axis of a float array, from `index`; missing indices are 0.
load: Callable[[Any, Any], Lanes] = _loader(_REAL)
load_narrow: Callable[[Any, Any], Narrow] = _loader(_NARROW)
store: Callable[[Any, Any, Lanes], None] = intrinsic(_store)
# This packs the narrow lanes where the mask is true into neighbours, from `index`.
store_where: Callable[[Any, Any, Mask, Narrow], None] = intrinsic(_store_where)
