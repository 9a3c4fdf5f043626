"""What a use of the null must say about itself.

Planning a run loads the uses that a config names, so they import numerics only inside functions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from permpipe.info import Info

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.engine.arrays import Floats, Integers
    from permpipe.engine.problem import Counts
    from permpipe.engine.sweeps import Sweep
    from permpipe.multiplicity.null import Null

OWN = "own"  # the key of each row's own counts: how often it was reached, and was defined


@dataclass
class Output:
    """What the uses add to a result, one after another. A column covers the tested rows."""

    columns: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    info: Info = field(default_factory=Info)


@dataclass(eq=False)
class Use:
    """Any further field is a setting, which is filled from the analysis's key of that name.

    A use sees no other setting, so `key`, which names its counts, cannot leave one out.
    """

    of_each_family = False  # under `adjust_within: term` there is one for each term
    reads_counts = True  # of the rearrangements that all rows share: its own, or `own_p`

    null: Null
    name: str

    @classmethod
    def settings(cls, options: Any) -> dict[str, Any]:
        return {x.name: getattr(options, x.name) for x in fields(cls)[2:]}

    @classmethod
    def key_of(cls, name: str, options: Any) -> str:
        return " ".join([name, *(f"{key}={x!r}" for key, x in cls.settings(options).items())])

    @property
    def key(self) -> str:
        return self.key_of(self.name, self)

    @classmethod
    def has_counts(cls) -> bool:
        return cls.tally is not Use.tally or cls.running_tally is not Use.running_tally

    @classmethod
    def most_sweeps(cls, permutations: int) -> int:
        """Over how many jobs `sweeps` can usefully be split; 0 if it has none."""
        return 0

    def tally(self, block: Floats) -> Integers:
        """Counts from a block of scores, (row, rearrangement), which it must not change.

        Those of all blocks, threads and shards are added, and reach `finish` as `counts[self.key]`.
        """
        raise NotImplementedError

    def running_tally(self) -> RunningTally:
        """Override this in place of `tally`, where counts are costly to set up for each block."""
        return RunningTally(self)

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        """See `Problem.sweeps`."""
        return ()

    def own_p(self, counts: Counts) -> Floats:
        """Each row's p among the rearrangements that all share."""
        return self.null.rearrangements.p_values(*counts[OWN])

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        """Add to `out`, which has `p` already. If no row is tested, `counts` is empty."""
        raise NotImplementedError


class RunningTally:
    """A use's counts over the blocks of one range."""

    def __init__(self, use: Use) -> None:
        self._tally = use.tally
        self._total: Any = 0

    def add(self, block: Floats, start: int) -> None:
        self._total = self._total + self._tally(block)

    def total(self) -> Integers:
        return self._total


@dataclass(eq=False)
class Adjustment(Use):
    """A use that `adjust` names, and that gives the column `p_<name>`."""

    of_each_family = True
    # It rests on the most extreme row alone, and so is safe where rows are taken as independent.
    of_the_largest = False
    title = "`{}`"  # in the methods paragraph, after "adjusted with"; {} is its name

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        raise NotImplementedError

    def floor(self, p: Floats) -> Floats:
        return self.null.least_adjusted(p, self.of_the_largest)

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        p = out.columns["p"]
        found = self.adjusted(counts, threads).clip(min=self.floor(p)) if len(p) else p
        out.columns[f"p_{self.name}"] = found
