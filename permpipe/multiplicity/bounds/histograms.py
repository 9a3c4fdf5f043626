"""Each draw's p-values as a histogram, which gives its pivot with no sorting."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import kernel

LEVELS = np.geomspace(1e-12, 1, 2048)  # to which p is rounded: in steps of 1.4%
CELLS = 8192  # of a table from scores to levels
_STEP = np.log(LEVELS[1] / LEVELS[0])


def level_of(p: Floats) -> NDArray[np.uint16]:
    """The nearest of `LEVELS`. An undefined p counts as 1."""
    p = np.maximum(np.fmin(p, 1), LEVELS[0])
    return np.asarray(np.log(p / LEVELS[0]) / _STEP + 0.5).astype(np.uint16)


@dataclass(frozen=True)
class PTable:
    """Levels by score, for rows of a few kinds: a distribution function is too slow for each cell.

    A calibration stays exact however rough this is, if the observed scores go through it too.
    """

    levels: NDArray[np.uint16]  # (kind, cell)
    widths: Floats  # of each kind's cells, which start at a score of 0

    @classmethod
    def of(cls, p_of: Callable[[Floats], Floats], kinds: int = 1) -> Self:
        """`p_of` takes scores as (kind, any), and falls."""
        top = np.full((kinds, 1), 2.0**-64)
        for step in 2.0 ** np.arange(6, -13, -1):  # bisection for the score of the lowest level
            top = np.where(p_of(top * 2**step) > LEVELS[0], top * 2**step, top)
        return cls(level_of(p_of((np.arange(CELLS) + 0.5) * top / CELLS)), top[:, 0] / CELLS)

    def count(self, scores: Floats, kinds: Integers, out: NDArray[np.int32]) -> None:
        """Add `scores`, (row, draw), to `out`, (draw, level)."""
        _count(scores, kinds, 1 / self.widths, self.levels, out)

    def level(self, scores: Floats, kinds: Integers) -> NDArray[np.uint16]:
        cells = np.fmax(scores * (1 / self.widths)[kinds], 0)
        return np.asarray(self.levels[kinds, np.minimum(cells, CELLS - 1).astype(int)])


def count_levels(levels: NDArray[np.uint16], out: NDArray[np.int32]) -> None:
    """As `PTable.count`."""
    every = np.arange(len(LEVELS), dtype=np.uint16)[None]
    _count(levels.astype(float), np.zeros(len(levels), np.int64), np.ones(1), every, out)


def empty(draws: int) -> NDArray[np.int32]:
    return np.zeros((draws, len(LEVELS)), np.int32)


@kernel
def _count(scores: NDArray, kinds: NDArray, factors: NDArray, table: NDArray, out: NDArray) -> None:
    last = table.shape[1] - 1.0
    for row in range(len(scores)):
        levels, factor = table[kinds[row]], factors[kinds[row]]
        for draw in range(np.uint64(scores.shape[1])):
            cell = scores[row, draw] * factor
            cell = cell if cell > 0 else 0.0  # also where it is undefined
            out[draw, levels[np.uint32(cell if cell < last else last)]] += 1


@kernel
def least_ratios(counts: NDArray, levels: NDArray) -> NDArray:
    """For each draw, the least of p(k) / k."""
    out, inverses = np.empty(len(counts)), 1 / levels
    for draw in range(len(counts)):
        most, seen = 0.0, 0
        for level in range(np.uint64(len(levels))):
            if counts[draw, level]:
                seen += counts[draw, level]
                most = max(most, seen * inverses[level])
        out[draw] = 1 / most
    return out
