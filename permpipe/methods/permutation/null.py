"""The joint null distribution of all rows of the results, computed as it is asked for."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.engine.rearrangements import Rearrangements
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.multiplicity.kernels import tally_rows
from permpipe.multiplicity.rows import Rows, Tails

Enumeration = tuple[Integers, int, Callable[[], Floats]]  # rows, its length, and their p-values
_BLOCK_CELLS = 2**20


class Null:
    """Arrays, and the numbers of rows, cover the tested rows only.

    A score is a statistic turned so that larger is more extreme, on a scale that all rows share.
    `observed` is on that scale too, but has kept its sign.
    """

    def __init__(
        self, drawn: Rearrangements, rows: Rows, tails: Tails, observed: Floats, tolerance: Floats
    ) -> None:
        self.rearrangements, self.rows, self.tails = drawn, rows, tails.of(rows.tested)
        self.two_sided = bool((tails.up != tails.down).all())
        self.observed, self.tolerance = observed, tolerance
        self.scores = self.tails.scores(observed)
        self.limits = self.scores - tolerance  # what a rearrangement must reach to count
        self.order = np.argsort(self.scores, kind="stable")

    def block(self, start: int, stop: int) -> Floats:
        """The scores of every row for a short range of rearrangements."""
        raise NotImplementedError

    def whole(self, rows: Integers, signed: bool = False) -> Floats:
        """Some rows' scores: first as observed, then for every rearrangement."""
        raise NotImplementedError

    def statistics(self, scores: Floats, floor: float = 0.0) -> Floats:
        """The statistic that was ranked. A `floor` above 0 keeps it finite."""
        return scores

    def statistics_of(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        """The same, for scores whose `rows` may have different statistics."""
        return self.statistics(scores, floor)

    def further_columns(self, confidence: float) -> dict[str, Any]:
        """Those that only some statistics have, for every row, tested or not."""
        return {}

    def columns(self, confidence: float) -> dict[str, Floats]:
        """`effect` with its interval, `statistic` and `p_parametric`."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """For the result's `info`."""
        return {"ranked_by_t": False}

    def joint(self) -> Self:
        """The same, over the rearrangements that all rows share."""
        shared = copy(self)
        shared.rearrangements = self.rearrangements.joint()
        return shared

    def to_combine(self) -> "Null":
        """The null of `combine`, under which no term has an effect."""
        return self

    def least_adjusted(self, name: str, p: Floats, k: int) -> Floats:
        """A floor under a joint adjustment, where the joint null cannot be trusted with it."""
        return np.zeros(len(p))

    def counter(self, rows: Integers) -> RowCounter:
        """See `Problem.counter`."""
        raise NotImplementedError

    def enumerated_apart(self, options: PermutationOptions) -> Iterator[Enumeration]:
        """The rows that have an enumeration of their own."""
        return iter(())

    def blocks(self, start: int, stop: int) -> Iterator[Floats]:
        step = 32 * min(128, max(2, _BLOCK_CELLS // 32 // len(self.order)))
        for first in range(start, stop, step):
            yield self.block(first, min(first + step, stop))

    def count(self, block: Floats, counts: Integers) -> None:
        tally_rows(block, self.order, self.limits, counts)

    def tally(self, start: int, stop: int, step_down: bool) -> Integers:
        """How often each row's score was reached, was defined, and was reached step-down."""
        counts = np.zeros((3, len(self.order)), np.int64)
        for block in self.blocks(start, stop):
            self.count(block, counts)
        return counts
