"""A vector of `BAND` 16-bit integers for numba, the twin of `vector` for the screen.

`+` and `*` wrap round. A comparison gives a word with one bit for each lane, the first lowest.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from permpipe.engine.simd.vector import broadcast, holds, intrinsic, row_pointer

BAND = 64  # as many as a word has bits
Shorts = Any  # for annotations

_SHORTS = ir.VectorType(ir.IntType(16), BAND)
_WIDE = ir.VectorType(ir.IntType(32), BAND)


class _ShortsType(types.Type):
    pass


@register_model(_ShortsType)
class _ShortsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ShortsType) -> None:
        super().__init__(manager, kind, _SHORTS)


_shorts = _ShortsType("permpipe_shorts")


def _generator(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: build(builder, *values)


def _lanewise(kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    return (_shorts(*kinds), _generator(build)) if set(kinds) == {_shorts} else None


def _define(symbols: list[Any], result: Any, build: Callable[..., Any]) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda x, y: result if x == y == _shorts else None)
        lower_builtin(symbol, _ShortsType, _ShortsType)(_generator(build))


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.icmp_signed(">", left, right)


_define([operator.add, operator.iadd], _shorts, ir.IRBuilder.add)
_define([operator.mul], _shorts, ir.IRBuilder.mul)
_define([operator.gt], types.uint64, lambda b, *x: b.bitcast(_greater(b, *x), ir.IntType(BAND)))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous array seen as rows of `BAND`. No bounds are checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, values, _SHORTS), align=2)

    return (_shorts(array, row), generate) if holds(array, types.int16) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], row_pointer(context, builder, signature, values, _SHORTS), align=2)
        return context.get_dummy_value()

    fits = value == _shorts and holds(array, types.int16)
    return (types.none(array, row, value), generate) if fits else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number's lowest 16 bits in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        short = context.cast(builder, values[0], number, types.int16)
        return broadcast(builder, short, _SHORTS)

    return (_shorts(number), generate) if isinstance(number, types.Integer) else None


def _upper_half(builder: Any, left: Any, right: Any) -> Any:
    return builder.trunc(builder.lshr(builder.mul(left, right), _WIDE([16] * BAND)), _SHORTS)


@intrinsic
def square(_: Any, value: Any) -> Any:
    """⌊value² / 2¹⁶⌋."""
    return _lanewise((value,), lambda b, x: _upper_half(b, *[b.sext(x, _WIDE)] * 2))


@intrinsic
def fraction(_: Any, value: Any, share: Any) -> Any:
    """⌊value · share / 2¹⁶⌋, both taken as unsigned."""
    return _lanewise((value, share), lambda b, *x: _upper_half(b, *(b.zext(y, _WIDE) for y in x)))


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _lanewise((left, right), lambda b, x, y: b.select(_greater(b, x, y), x, y))


@intrinsic
def one_if_greater(_: Any, left: Any, right: Any) -> Any:
    return _lanewise((left, right), lambda b, *x: b.zext(_greater(b, *x), _SHORTS))
