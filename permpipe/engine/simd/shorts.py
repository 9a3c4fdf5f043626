"""A vector of `BAND` 16-bit integers for numba, the twin of the doubles for the screen.

`+` and `*` wrap round. A comparison gives a word with one bit for each lane, the first lowest.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, register_model, type_callable

from permpipe.engine.simd import VectorModel, VectorType, broadcast, intrinsic, load_and_store

BAND = 64  # as many as a word has bits
Shorts = Any  # for annotations

_SHORTS = ir.VectorType(ir.IntType(16), BAND)
_WIDE = ir.VectorType(ir.IntType(32), BAND)


class _ShortsType(VectorType):
    """A class of its own, by which numba finds its operators."""


register_model(_ShortsType)(VectorModel)
_shorts = _ShortsType("permpipe_shorts", _SHORTS)
load, store = load_and_store(_shorts, types.int16)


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
