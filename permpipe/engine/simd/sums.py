"""The inner loop that the kernels share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.jit import inlined
from permpipe.engine.simd import load, shorts


def _adding(load: Callable[..., Any]) -> Any:
    @inlined
    def total_of(tile: NDArray, draws: NDArray, b: int, edges: NDArray, group: int) -> Any:
        """Add the rows `draws[b, edges[group]:edges[group + 1]]`; there is at least one."""
        one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
        j, end = np.uint64(edges[group]) + one, np.uint64(edges[group + 1])
        total = load(tile, draws[b, j - one])
        # Three rows at a time: each addition to the total must wait for the one before.
        while j + two < end:
            total += (
                load(tile, draws[b, j])
                + load(tile, draws[b, j + one])
                + load(tile, draws[b, j + two])
            )
            j += three
        if j < end:
            total += load(tile, draws[b, j])
            if j + one < end:
                total += load(tile, draws[b, j + one])
        return total

    return total_of


group_sum = _adding(load)
short_group_sum = _adding(shorts.load)
