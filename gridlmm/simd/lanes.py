"""A numba type that holds one number for each of 32 paths, and the operations on it.

Kernels written with it read like scalar code. LLVM splits each operation into the vectors that the CPU has,
so nothing depends on a loop being vectorised, and every path takes the very same instructions.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gridlmm.arrays import Floats

LANES = 32

Lanes: TypeAlias = Any  # float64 in each lane
Words: TypeAlias = Any  # uint64 in each lane
Mask: TypeAlias = Any  # true or false in each lane


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)
        super().__init__(f"lanes_of_{scalar}")

    def __reduce__(self) -> Any:
        return _lanes_type, (str(self.scalar),)


_TYPES = {
    "float64": _LanesType(types.float64, ir.DoubleType()),
    "uint64": _LanesType(types.uint64, ir.IntType(64)),
    "bool": _LanesType(types.boolean, ir.IntType(1)),
}
_REAL, _WORD, _MASK = _TYPES.values()
_INDEX = ir.IntType(32)
_FUSABLE = ("contract",)


def _lanes_type(name: str) -> _LanesType:
    return _TYPES[name]


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def padded(paths: int) -> int:
    """`paths` rounded up to whole blocks."""
    return -(-paths // LANES) * LANES


def scratch(*shape: int) -> Floats:
    """Zeros of shape (*shape, LANES) that start on a cache line."""
    size = int(np.prod(shape)) * LANES
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(*shape, LANES)


def _spread(context: Any, builder: Any, value: Any, kind: Any, target: _LanesType) -> Any:
    if kind == target:
        return value
    blank = ir.Constant(target.vector, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, target.scalar), _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(_REAL.vector, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _unary(source: _LanesType, result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    def typer(_: Any, x: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return emit(builder, _spread(context, builder, args[0], x, source))

        return result(x), lower

    return intrinsic(typer)


def _define(symbol: Any, source: _LanesType, result: _LanesType, emit: Any) -> None:
    """Give lanes a binary operator. A scalar on either side stands for itself in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, source) for value, kind in pairs))

    type_callable(symbol)(lambda _: lambda x, y: result if source in (x, y) else None)
    for pair in ((source, source), (source, types.Number), (types.Number, source)):
        lower_builtin(symbol, *pair)(lower)


def _define_operators() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        instruction = getattr(ir.IRBuilder, "f" + name.removeprefix("true"))
        for symbol in (getattr(operator, name), getattr(operator, "i" + name)):
            _define(symbol, _REAL, _REAL, partial(instruction, flags=_FUSABLE))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), _REAL, _MASK, lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    bitwise = {"and_": "and_", "or_": "or_", "xor": "xor", "lshift": "shl", "rshift": "lshr"}
    for name, instruction in {"add": "add", "mul": "mul", **bitwise}.items():
        _define(getattr(operator, name), _WORD, _WORD, getattr(ir.IRBuilder, instruction))
    _define(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
    _define(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
    _define(max, _REAL, _REAL, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
    _define(min, _REAL, _REAL, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


_define_operators()

full = _unary(_REAL, _REAL, lambda _, x: x)
full_words = _unary(_WORD, _WORD, lambda _, x: x)
sqrt = _unary(_REAL, _REAL, lambda b, x: _call(b, "sqrt", x))
magnitude = _unary(_REAL, _REAL, lambda b, x: _call(b, "fabs", x))
floor = _unary(_REAL, _REAL, lambda b, x: _call(b, "floor", x))
bits_of = _unary(_REAL, _WORD, lambda b, x: b.bitcast(x, _WORD.vector))
from_bits = _unary(_WORD, _REAL, lambda b, x: b.bitcast(x, _REAL.vector))
any_lane = _unary(_MASK, types.boolean, lambda b, x: b.icmp_unsigned("!=", b.bitcast(x, _INDEX), _INDEX(0)))


def _lane_numbers(_: Any) -> Any:
    return _WORD(), lambda *_: ir.Constant(_WORD.vector, list(range(LANES)))


def _where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        chosen = _spread(context, builder, args[1], yes, _REAL)
        return builder.select(args[0], chosen, _spread(context, builder, args[2], no, _REAL))

    return _REAL(mask, yes, no), lower


def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        scalars = cgutils.unpack_tuple(builder, args[1])
        terms = [_spread(context, builder, scalar, types.float64, _REAL) for scalar in scalars]
        # Even and odd powers apart: two short chains keep the multipliers busier than Horner's long one.
        square = builder.fmul(args[0], args[0])
        even, odd = (
            reduce(lambda total, term: _call(builder, "fmuladd", total, square, term), reversed(half))
            for half in (terms[::2], terms[1::2])
        )
        return _call(builder, "fmuladd", odd, args[0], even)

    return _REAL(x, coefficients), lower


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


def _load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, vector = _address(context, builder, signature, args)
        value = builder.load(pointer, align=4, typ=vector)
        return value if vector == _REAL.vector else builder.fpext(value, _REAL.vector)

    return (_REAL(array, index), lower) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, vector = _address(context, builder, signature, args)
        lanes = _spread(context, builder, args[2], value, _REAL)
        builder.store(lanes if vector == _REAL.vector else builder.fptrunc(lanes, vector), pointer, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if array.layout == "C" else None


lane_numbers: Callable[[], Words] = intrinsic(_lane_numbers)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
# polynomial(x, (c0, c1, ...)) is c0 + c1 x + ...
polynomial: Callable[[Lanes, tuple[float, ...]], Lanes] = intrinsic(_polynomial)
# These move 32 neighbours along the last axis of a float array, from `index`; missing indices are 0.
load: Callable[[Any, Any], Lanes] = intrinsic(_load)
store: Callable[[Any, Any, Lanes], None] = intrinsic(_store)
