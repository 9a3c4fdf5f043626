"""The joint null distribution of all rows of the results, computed as it is asked for."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.engine.rearrangements import Rearrangements
from permpipe.errors import InputError
from permpipe.multiplicity.kernels import tally_rows
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.rows import Rows, Tails
from permpipe.multiplicity.tails.source import TailSource

# write(start, stop, out, places, first) puts the scores of a range of rearrangements into `out`:
# those of its i-th row into `out[places[i], first:]`.
Writer = Callable[[int, int, Floats, Integers, int], None]
_BLOCK_CELLS, _PIECE_CELLS = 2**20, 2**19


class GeneRows(NamedTuple):
    """One term's rows, with what enrichment chooses among a gene's probes by."""

    term: str
    rows: Integers
    sizes: Floats
    means: Floats | None


class Null:
    """A method supplies `writer` and `null_p`; the rest is there to be made faster.

    A score is a statistic turned so that larger is more extreme, on a scale that all rows share.
    `observed` is on that scale too, but has kept its sign. Arrays, and the numbers of rows, cover
    the tested rows only.
    """

    # The same rows over an enumeration of their own, which then gives their p. Shards hold random
    # draws all the same, so that what they count does not depend on `permutations`.
    enumerated: Self | None = None
    shortest_block = 64  # rearrangements
    past_enumeration = "Only more samples can help."  # to give a set a smaller p

    def __init__(
        self, drawn: Rearrangements, rows: Rows, tails: Tails, observed: Floats, tolerance: Floats
    ) -> None:
        self.drawn, self.rows, self.tails = drawn, rows, tails
        self.two_sided = bool((tails.up != tails.down).all())
        self.observed, self.tolerance = observed, tolerance
        self.scores = tails.scores(observed)
        self.limits = self.scores - tolerance  # what a rearrangement must reach to count

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        """Lay some rows out for computing. With `signed`, their scores keep their signs."""
        raise NotImplementedError

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        """Some rows' scores as p-values, nearly uniform, by a falling function for each row.

        It is the same function for every rearrangement and for `scores[:, None]`, so that a use
        which calibrates by the null is exact, however rough these are.
        """
        raise NotImplementedError

    def kinds(self) -> Integers:
        """A number for each row. Those that share one have the same `null_p`."""
        return np.arange(len(self))

    def deviates(self, rows: Integers, scores: Floats) -> Floats:
        """Some rows' scores as normal deviates, on which rows of different statistics compare."""
        raise NotImplementedError

    def estimates(self, confidence: float) -> pd.DataFrame:
        """For every row, tested or not: `effect`, `statistic`, and the like."""
        raise NotImplementedError

    def statistics(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        """The statistic that was ranked. A `floor` above 0 keeps it finite."""
        return scores

    def gene_rows(self) -> list[GeneRows]:
        raise InputError(
            f"`combine: {ENRICHMENT}` needs one named statistic for all features, such as t.",
            "combine",
        )

    def to_combine(self) -> "Null":
        """The null of `combine`, under which no term has an effect."""
        return self

    def least_adjusted(self, p: Floats, of_the_largest: bool, k: int | None = None) -> Floats:
        """A floor under an adjustment, or k-FWER, that the joint null cannot be trusted with."""
        return np.zeros(len(p))

    def tail_source(self) -> TailSource:
        """How `tail` can estimate the rows' small p-values. By default it cannot."""
        return TailSource(np.zeros(len(self), bool))

    def parts(self) -> list[tuple["Null", Integers]]:
        """The nulls that this one is stacked from, each with the rows that it has here."""
        return [(self, np.arange(len(self)))]

    def by_term(self) -> list[tuple["Null", Integers]]:
        """The null that each term would have alone, with the rows that it has here.

        Call it before any scores are computed.
        """
        return [(self, np.arange(len(self)))]

    def over(self, drawn: Rearrangements) -> Self:
        """The same rows under other rearrangements. Call it before any are computed."""
        other = copy(self)
        other.drawn = drawn
        return other

    def at_random(self) -> Self:
        """The same under random draws, with its enumeration, if it has one, as `enumerated`."""
        if not self.drawn.exact:
            return self
        other = self.over(self.drawn.at_random())
        other.enumerated = self
        return other

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def rearrangements(self) -> Rearrangements:
        """Those of `drawn` that every row goes through: in rounds, only the first."""
        return self.drawn.joint()

    @cached_property
    def order(self) -> Integers:
        return np.argsort(self.scores, kind="stable")

    def block_of(self, rows: Integers, signed: bool = False) -> Callable[[int, int], Floats]:
        """A function from a short range of rearrangements to the scores of some rows."""
        write, places = self.writer(rows, signed), np.arange(len(rows))

        def block(start: int, stop: int) -> Floats:
            write(start, stop, out := np.empty((len(rows), stop - start)), places, 0)
            return out

        return block

    @cached_property
    def block(self) -> Callable[[int, int], Floats]:
        """`block_of` every row."""
        return self.block_of(np.arange(len(self)))

    def spans(self, start: int, stop: int, rows: int) -> Iterator[tuple[int, int]]:
        """A range cut into those of blocks."""
        step = min(4096, max(self.shortest_block, 32 * (_BLOCK_CELLS // 32 // rows)))
        return ((first, min(first + step, stop)) for first in range(start, stop, step))

    def whole(self, rows: Integers, signed: bool = False) -> Floats:
        """Some rows' scores: first as observed, then for every one of `rearrangements`."""
        count, observed = self.rearrangements.count, self.observed[rows]
        out = np.empty((len(rows), 1 + count))
        out[:, 0] = observed if signed else self.tails.of(rows).scores(observed)
        self.writer(rows, signed)(0, count, out, np.arange(len(rows)), 1)
        return out

    def rows_at_once(self) -> int:
        """How many to ask `whole` for: full tiles while they are small, and then less than one."""
        count = self.rearrangements.count + 1
        return 32 * max(1, _PIECE_CELLS // 32 // count) if count <= 2**19 else 2**24 // count or 1

    def count(self, block: Floats) -> Integers:
        """How often each row's score was reached, was defined, and was reached step-down."""
        tally_rows(block, self.order, self.limits, counts := np.zeros((3, len(self)), np.int64))
        return counts

    def counter(self, rows: Integers, step_down: bool = False) -> RowCounter:
        """A function from any range of rearrangements to the `count` of some rows.

        Without `step_down`, the last of the three counts need not be right.
        """
        block, limits = self.block_of(rows), self.limits[rows]
        order = np.argsort(self.scores[rows], kind="stable")

        def count(start: int, stop: int) -> Integers:
            counts = np.zeros((3, len(rows)), np.int64)
            for span in self.spans(start, stop, len(rows)):
                tally_rows(block(*span), order, limits, counts)
            return counts

        return count
