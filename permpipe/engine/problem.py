"""The contract that every method meets: prepare a problem, tally ranges of it, finish a result."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from permpipe.engine.arrays import Flags, Integers
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.sweeps import Sweep
from permpipe.info import Info
from permpipe.notices import Notice
from permpipe.result import Result

Counts = dict[str, Integers]
RowCounter = Callable[[int, int], Integers]
ROUNDS = "rounds"  # the key of the counts that rounds give, whose rows are `RoundCounts`


class RoundCounts(NamedTuple):
    """For each test: how often its statistic was reached, was defined, and was drawn."""

    reached: Integers
    defined: Integers
    drawn: Integers | int


class Problem(ABC):
    """Data and options, checked and laid out for a kernel.

    Making one is the step *prepare*. It must be quick, because every shard and `permpipe check`
    do it. A model fit has no rearrangements, and does all its work in `finish`.
    """

    rearrangements = Rearrangements(size=0, distinct=0, permutations=0, seed=0, stream="none")
    tests = 0  # the p-values that `counter` can count one by one
    family_size = 0  # the p-values that are adjusted together, if all terms are one family
    tests_by_term: Sequence[int] = ()  # how many of those each term has
    members_of_sets = 0  # whose whole nulls `finish` computes, to combine them
    notes: Sequence[Notice] = ()  # what was understood and decided

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        """Those that are known before any tallying. Set them, or work them out when asked."""
        return ()

    def row_labels(self) -> Iterable[Any]:
        """A name for each row that the counts speak of, in their order."""
        return range(self.tests)

    def layout(self) -> str:
        """A digest of what the counts are counts of. A shard records it, and serves no other."""
        drawn = self.rearrangements
        kinds = type(self).__name__, type(drawn).__name__, drawn.exact, bool(drawn.rounds)
        labels = "\0".join(map(str, [*kinds, drawn.size, drawn.seed, *self.row_labels()]))
        return hashlib.sha256(labels.encode(errors="backslashreplace")).hexdigest()

    def tally(self, start: int, stop: int) -> Counts:
        """Integer counts over a range of rearrangements.

        The counts of two ranges must add up to those of both. They may not depend on how many
        rearrangements there are in all, so that finished work can be extended. Several threads
        call this at once.
        """
        return {}

    def resolution(self) -> Info:
        """How small a p-value can be, as far as is known before counting; see `adjusting`."""
        return {}

    def counter(self, tests: Integers) -> RowCounter:
        """In rounds, this takes the place of `tally`, and `finish` gets `counts[ROUNDS]`.

        The function that it returns takes a range, and gives for each of `tests` how often its
        statistic was reached and how often it was defined: (2, tests).
        """
        raise NotImplementedError

    def estimable(self) -> Flags | bool:
        """The tests whose small p `finish` will estimate, and which so need no later rounds."""
        return False

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        """The long parts of `finish`, which jobs may do for it once all ranges are counted."""
        return ()

    @abstractmethod
    def finish(self, counts: Counts, threads: int) -> Result:
        """The result from the summed counts, before the classical adjustments."""
