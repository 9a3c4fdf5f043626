"""A leaf is one cache line: `SLOTS` 16-bit cuts, and a counter for each."""

from typing import Any

from llvmlite import ir
from numba import types

from permpipe.engine.simd import broadcast, holds, intrinsic, row_pointer

SLOTS = 16
_SHORTS = ir.VectorType(ir.IntType(16), SLOTS)
_LEAF = ir.ArrayType(ir.IntType(16), 2 * SLOTS)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The key in every slot, the cuts, and the address of the counters."""
    index = ir.IntType(32)
    leaf = row_pointer(context, builder, signature, values, _LEAF)
    cuts = builder.bitcast(leaf, _SHORTS.as_pointer())
    keys = broadcast(builder, values[2], _SHORTS)
    return keys, builder.load(cuts, align=2), builder.gep(cuts, [index(1)])


@intrinsic
def is_cut(_: Any, leaves: Any, leaf: Any, key: Any) -> Any:
    """Whether the key equals one of the leaf's cuts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keys, cuts, _ = _operands(context, builder, signature, values)
        equal = builder.bitcast(builder.icmp_signed("==", keys, cuts), ir.IntType(SLOTS))
        return builder.icmp_unsigned("!=", equal, equal.type(0))

    fits = holds(leaves, types.int16) and key == types.int16
    return (types.boolean(leaves, leaf, key), generate) if fits else None


@intrinsic
def first_counter(_: Any, leaves: Any, leaf: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = row_pointer(context, builder, signature, values, _LEAF)
        return builder.load(builder.gep(row, [ir.IntType(32)(0), ir.IntType(32)(SLOTS)]))

    return (types.int16(leaves, leaf), generate) if holds(leaves, types.int16) else None


@intrinsic
def count_passed(_: Any, leaves: Any, leaf: Any, key: Any) -> Any:
    """Add 1 to the counter of every cut below the key."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keys, cuts, counters = _operands(context, builder, signature, values)
        passed = builder.zext(builder.icmp_signed(">", keys, cuts), _SHORTS)
        builder.store(builder.add(builder.load(counters, align=2), passed), counters, align=2)
        return context.get_dummy_value()

    fits = holds(leaves, types.int16) and key == types.int16
    return (types.none(leaves, leaf, key), generate) if fits else None
