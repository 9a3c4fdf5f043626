"""A vector of `LANES` doubles for numba, which LLVM lowers to whatever the CPU has.

numba does not vectorise a loop that adds rows picked by an index array. With this type the sums
stay in registers. `+ - * /`, `abs` and comparisons work lane by lane, also against a number;
a comparison gives a mask for `select`, `any_lane`, `&` and `|`.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from permpipe.engine.jit import target_cpu
from permpipe.engine.numba_internals import get_or_insert_function

# Four registers to a vector with AVX-512 or AVX2. More would spill. No count depends on it.
LANES = 32 if "+avx512f" in target_cpu()[1] else 16
WINDOW = 8  # see `count_below`

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_INT32 = ir.VectorType(ir.IntType(32), LANES)
_INT64 = ir.VectorType(ir.IntType(64), LANES)
Vector = Any  # for annotations
intrinsic: Callable[..., Any] = extending.intrinsic  # callers do not pass its first argument


class VectorType(types.Type):
    def __init__(self, name: str, lowered: ir.VectorType) -> None:
        self.lowered = lowered
        super().__init__(name)


class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.lowered)


class _LaneType(VectorType):
    """Of `LANES` doubles, or of a mask for them."""


register_model(_LaneType)(VectorModel)
_vector = _LaneType("permpipe_vector", _DOUBLES)
_mask = _LaneType("permpipe_mask", _BITS)


def broadcast(builder: Any, number: Any, lanes: ir.VectorType) -> Any:
    """The number in every lane of a vector of LLVM's."""
    index = ir.IntType(32)
    first = builder.insert_element(lanes(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.count)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each number copied into every lane."""
    operands = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _LaneType):
            number = context.cast(builder, value, kind, types.float64)
            value = broadcast(builder, number, _DOUBLES)
        operands.append(value)
    return operands


def _lanewise(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_operands(context, builder, signature, values))

    return result(*kinds), generate


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _define(symbols: list[Any], lanes: Any, result: Any, build: Callable[..., Any]) -> None:
    """Give binary operators their meaning on `lanes`."""

    def infer(left: Any, right: Any) -> Any:
        fits = all(kind == lanes or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and lanes in (left, right) else None

    generate = _lanewise(result, (), build)[1]
    for symbol in symbols:
        type_callable(symbol)(lambda context: infer)
        for kinds in ((_LaneType, _LaneType), (_LaneType, types.Number), (types.Number, _LaneType)):
            lower_builtin(symbol, *kinds)(generate)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


_define([operator.add, operator.iadd], _vector, _vector, ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], _vector, _vector, ir.IRBuilder.fsub)
_define([operator.mul, operator.imul], _vector, _vector, ir.IRBuilder.fmul)
_define([operator.truediv, operator.itruediv], _vector, _vector, ir.IRBuilder.fdiv)
_define([operator.and_], _mask, _mask, ir.IRBuilder.and_)
_define([operator.or_], _mask, _mask, ir.IRBuilder.or_)
_define([operator.lt], _vector, _mask, _comparison("<"))
_define([operator.le], _vector, _mask, _comparison("<="))
_define([operator.gt], _vector, _mask, _comparison(">"))
_define([operator.ge], _vector, _mask, _comparison(">="))
_define([operator.eq], _vector, _mask, _comparison("=="))
type_callable(abs)(lambda context: lambda kind: _vector if kind == _vector else None)
lower_builtin(abs, _LaneType)(_lanewise(_vector, (), lambda b, x: _llvm(b, "fabs", x))[1])


def row_pointer(context: Any, builder: Any, signature: Any, values: Any, lanes: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(array.data, [builder.mul(row, row.type(lanes.count))])
    return builder.bitcast(start, lanes.as_pointer())


def holds(array: Any, *dtypes: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype in dtypes and array.layout == "C"


def load_and_store(kind: Any, dtype: Any, *also_stored_in: Any) -> tuple[Any, Any]:
    """For a contiguous array seen as rows of one vector each. No bounds are checked."""
    align, pointer = dtype.bitwidth // 8, partial(row_pointer, lanes=kind.lowered)

    @intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(pointer(context, builder, signature, values), align=align)

        return (kind(array, row), generate) if holds(array, dtype) else None

    @intrinsic
    def store(_: Any, array: Any, row: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.store(values[2], pointer(context, builder, signature, values), align=align)
            return context.get_dummy_value()

        fits = value == kind and holds(array, dtype, *also_stored_in)
        return (types.none(array, row, value), generate) if fits else None

    return load, store


# An int64 array takes the lanes' bits as they are.
load, store = load_and_store(_vector, types.float64, types.int64)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanewise(_vector, (number,), lambda builder, lanes: lanes)


@intrinsic
def select(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _lanewise(_vector, (mask, yes, no), ir.IRBuilder.select)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger in each lane; `right` where either is NaN."""
    return _lanewise(
        _vector, (left, right), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)
    )


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Fused where the CPU can. The tolerance for ties absorbs the difference in rounding."""
    return _lanewise(_vector, (left, right, addend), lambda b, *x: _llvm(b, "fmuladd", *x))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(_vector, (value,), lambda builder, lanes: _llvm(builder, "sqrt", lanes))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    word = ir.IntType(LANES)
    return _lanewise(
        types.boolean,
        (mask,),
        lambda b, bits: b.icmp_unsigned("!=", b.bitcast(bits, word), word(0)),
    )


@intrinsic
def lanes_of(_: Any, word: Any) -> Any:
    """The mask whose lanes are the lowest bits of a 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = broadcast(builder, values[0], _INT64)
        own = builder.and_(words, _INT64([1 << lane for lane in range(LANES)]))
        return builder.icmp_unsigned("!=", own, _INT64(None))

    return (_mask(word), generate) if word == types.uint64 else None


@intrinsic
def count_below(_: Any, array: Any, start: Any, value: Any) -> Any:
    """How many of the `WINDOW` doubles from `start` on are less than the number `value`."""
    window = ir.VectorType(ir.DoubleType(), WINDOW)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(data, [values[1]]), window.as_pointer())
        bar = broadcast(builder, values[2], window)
        below = builder.fcmp_ordered("<", builder.load(place, align=8), bar)
        word = builder.zext(builder.bitcast(below, ir.IntType(WINDOW)), ir.IntType(64))
        return builder.ctpop(word)

    fits = holds(array, types.float64) and (start, value) == (types.uint64, types.float64)
    return (types.uint64(array, start, value), generate) if fits else None


@intrinsic
def exponent(_: Any, value: Any) -> Any:
    """floor(log2(value)) of positive lanes."""

    def build(builder: Any, lanes: Any) -> Any:
        field = builder.lshr(builder.bitcast(lanes, _INT64), _INT64([52] * LANES))
        unbiased = builder.sub(builder.trunc(field, _INT32), _INT32([1023] * LANES))
        return builder.sitofp(unbiased, _DOUBLES)

    return _lanewise(_vector, (value,), build)


@intrinsic
def mantissa(_: Any, value: Any) -> Any:
    """value / 2 ** exponent(value), from 1 to 2."""

    def build(builder: Any, lanes: Any) -> Any:
        fraction = builder.and_(builder.bitcast(lanes, _INT64), _INT64([2**52 - 1] * LANES))
        return builder.bitcast(builder.or_(fraction, _INT64([1023 << 52] * LANES)), _DOUBLES)

    return _lanewise(_vector, (value,), build)
