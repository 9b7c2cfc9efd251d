"""A numba type that holds one number for each of 32 paths, and the operations on it.

Kernels written with it read like scalar code. LLVM splits each operation into the vectors that the CPU has,
so nothing depends on a loop being vectorised, and every path takes the very same instructions.
A loop whose lanes would not fit in the registers can take the block a strip at a time, with the same results.
"""

import math
import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, overload_method, register_model, type_callable
from numpy.typing import DTypeLike

LANES = 32
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_AVX512 = "+avx512f" in _FEATURES
STRIP = LANES if _AVX512 else 16  # AVX-512 has four times the room in its registers that AVX2 has

Lanes: TypeAlias = Any  # a float64 in each lane
Narrow: TypeAlias = Any  # a float32, of which twice as many fit in a register
Words: TypeAlias = Any  # a uint64, or a uint32 where they are the bits of narrow lanes
Mask: TypeAlias = Any  # true or false


_REAL, _NARROW, _WORD, _HALF_WORD, _MASK = "float64", "float32", "uint64", "uint32", "boolean"
_INDEX = ir.IntType(32)
_ELEMENTS = {
    _REAL: ir.DoubleType(),
    _NARROW: ir.FloatType(),
    _WORD: ir.IntType(64),
    _HALF_WORD: ir.IntType(32),
    _MASK: ir.IntType(1),
}
_SAME_BITS = {_REAL: _WORD, _WORD: _REAL, _NARROW: _HALF_WORD, _HALF_WORD: _NARROW}


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: str, width: int) -> None:
        self.element, self.width = element, width
        self.scalar = getattr(types, element)
        self.vector = ir.VectorType(_ELEMENTS[element], width)
        super().__init__(f"{width}_lanes_of_{element}")

    def __reduce__(self) -> Any:
        return _lanes_type, (self.element, self.width)


@cache
def _lanes_type(element: str, width: int = LANES) -> _LanesType:
    return _LanesType(element, width)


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
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, target.width), None))


def _kind_of(*kinds: Any) -> _LanesType:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), _lanes_type(_REAL))


def _call(name: str, builder: Any, *operands: Any) -> Any:
    vector = operands[0].type
    signature = ir.FunctionType(vector, [vector] * len(operands))
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _unary(emit: Callable[..., Any], result: Any = None) -> Any:
    """`result` is a scalar type, or None for the argument's own."""

    def typer(_: Any, x: Any) -> Any:
        source = _kind_of(x)

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return emit(builder, _spread(context, builder, args[0], x, source))

        return (result or source)(x), lower

    return intrinsic(typer)


def _conversion(instruction: str, element: str | dict[str, str]) -> Any:
    """`element` is the result's, or a table of them by the argument's."""

    def typer(_: Any, x: Any) -> Any:
        source = _kind_of(x)
        target = _lanes_type(element if isinstance(element, str) else element[source.element], source.width)

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return getattr(builder, instruction)(_spread(context, builder, args[0], x, source), target.vector)

        return target(x), lower

    return intrinsic(typer)


def _mask_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _INDEX)


def _define(symbol: Any, elements: tuple[str, ...], emit: Any, result: str | None = None) -> None:
    """Give lanes a binary operator."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, pairs = _kind_of(*signature.args), zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, source) for value, kind in pairs))

    def typer(x: Any, y: Any) -> Any:
        source = _kind_of(x, y)
        return _lanes_type(result or source.element, source.width) if {x, y} & sources else None

    sources = {_lanes_type(element, width) for element in elements for width in (LANES, STRIP)}
    type_callable(symbol)(lambda _: typer)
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
sqrt = _unary(partial(_call, "sqrt"))
magnitude = _unary(partial(_call, "fabs"))
floor = _unary(partial(_call, "floor"))
narrow = _conversion("fptrunc", _NARROW)
widen = _conversion("fpext", _REAL)
low_half = _conversion("trunc", _HALF_WORD)
as_signed = _conversion("sitofp", _NARROW)  # the number that a 32-bit word stands for
bits_of = from_bits = _conversion("bitcast", _SAME_BITS)
any_lane = _unary(lambda b, x: b.icmp_unsigned("!=", _mask_bits(b, x), _INDEX(0)), types.boolean)
count = _unary(lambda b, x: b.zext(b.ctpop(_mask_bits(b, x)), ir.IntType(64)), types.int64)


def _numbers(element: str, width: int) -> Any:
    kind = _lanes_type(element, width)
    return intrinsic(lambda _: (kind(), lambda *_: ir.Constant(kind.vector, list(range(width)))))


def _full_words(_: Any, value: Any, like: Any = None) -> Any:
    kind = _kind_of(like, _lanes_type(_WORD))

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], value, kind)

    return kind(value, like or types.none), lower


def _where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    kind = _lanes_type(_kind_of(yes, no).element, _kind_of(mask, yes, no).width)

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


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
        index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    else:
        index = [context.cast(builder, args[1], index_type, types.intp)]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    vector = ir.VectorType(context.get_data_type(array_type.dtype), width)
    return builder.bitcast(first, vector.as_pointer()), vector


def _loader(element: str | None, width: int) -> Any:
    """An `element` of None is the array's own."""

    def typer(_: Any, array: Any, index: Any) -> Any:
        kind = _lanes_type(element or str(array.dtype), width)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer, vector = _address(context, builder, signature, args, width)
            value = builder.load(pointer, align=4, typ=vector)
            return value if vector == kind.vector else builder.fpext(value, kind.vector)

        return (kind(array, index), lower) if array.layout == "C" else None

    return intrinsic(typer)


def _number_at(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, vector = _address(context, builder, signature, args, 1)
        return builder.load(builder.bitcast(pointer, vector.element.as_pointer()), typ=vector.element)

    return array.dtype(array, index), lower


def _rows_of(_: Any, array: Any, width: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        view.shape = builder.insert_value(view.shape, args[1], array.ndim - 1)
        return view._getvalue()

    return array(array, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def _product_halves(_: Any, words: Any, factor: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, half = _lanes_type(_WORD, words.width), _lanes_type(_HALF_WORD, words.width)
        first = builder.trunc(args[0], half.vector)
        second = builder.trunc(_spread(context, builder, args[1], factor, words), half.vector)
        product = builder.mul(builder.zext(first, wide.vector), builder.zext(second, wide.vector))
        high = builder.trunc(builder.lshr(product, ir.Constant(wide.vector, 32)), words.vector)
        low = product if words == wide else builder.mul(first, second)
        return context.make_tuple(builder, signature.return_type, (high, low))

    return types.UniTuple(words, 2)(words, factor), lower


@overload_method(_LanesType, "product_halves", inline="always")
def _product_halves_method(words, factor):  # type: ignore[no-untyped-def]
    """The high and low halves of 32 bits times 32. In a 64-bit word, the low half has the high one above it."""
    return lambda words, factor: _product_halves(words, factor)


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, vector = _address(context, builder, signature, args, _kind_of(value).width)
        lanes = _spread(context, builder, args[2], value, _kind_of(value))
        builder.store(lanes if vector == lanes.type else builder.fptrunc(lanes, vector), pointer, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if array.layout == "C" else None


lane_numbers: Callable[[], Words] = _numbers(_WORD, LANES)
# The same for a strip, in the words that this CPU multiplies best. Only their low 32 bits are to be relied on.
strip_numbers: Callable[[], Words] = _numbers(_WORD if _AVX512 else _HALF_WORD, STRIP)
# full_words(n) is n in each lane of a block, and full_words(n, like) in words of the same kind as `like`.
full_words: Callable[..., Words] = intrinsic(_full_words)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
# polynomial(x, (c0, c1, ...)) is c0 + c1 x + ...
polynomial: Callable[[Lanes, tuple[float, ...]], Lanes] = intrinsic(_polynomial)
# These move 32 neighbours along the last axis of a float array, from `index`; missing indices are 0.
load: Callable[[Any, Any], Lanes] = _loader(_REAL, LANES)
load_narrow: Callable[[Any, Any], Narrow] = _loader(_NARROW, LANES)
load_as_is: Callable[[Any, Any], Lanes] = _loader(None, LANES)  # in the array's own precision
store: Callable[[Any, Any, Lanes], None] = intrinsic(_store)
# These load STRIP neighbours, and `store` puts back as many. Strips do not mix with whole blocks.
load_strip: Callable[[Any, Any], Lanes] = _loader(_REAL, STRIP)
load_narrow_strip: Callable[[Any, Any], Narrow] = _loader(_NARROW, STRIP)
# One number, without the test for a negative index that `array[index]` makes on each turn of a loop.
number_at: Callable[[Any, Any], Any] = intrinsic(_number_at)
# The same array, whose last axis must be `width` long. A constant there takes the multiplying out of addresses.
rows_of: Callable[[Any, int], Any] = intrinsic(_rows_of)
