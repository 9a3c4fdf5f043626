"""The three steps for any method that supplies a `Null`: all that is left to it is its table."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from permpipe.engine.arrays import Integers, scatter
from permpipe.engine.problem import Counts, Problem, RowCounter
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.methods.joint.options import JointOptions
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.sets.tests import SetTests
from permpipe.multiplicity.streaming import tally_blocks
from permpipe.multiplicity.uses.base import OWN, Output, Use
from permpipe.multiplicity.uses.family_wise import MaxT
from permpipe.multiplicity.uses.own_p import OwnP


class JointProblem(Problem):
    """`further` are the method's own uses, which come straight after each row's own p.

    `annotation` is the dataset's, by which `sets` find their members.
    """

    def __init__(
        self, null: Null, options: JointOptions, annotation: Any, further: Sequence[Use] = ()
    ) -> None:
        self.null, self.rearrangements, self._joint_options = null, null.drawn, options
        self.tests = self.family_size = len(null)
        self._weights = null.rows.weights(options.weights)
        asked = [use(null, name, **use.settings(options)) for name, use in options.uses().items()]
        self.sets = SetTests(null, options, annotation)
        self.members_of_sets = self.sets.members
        self._uses = [OwnP(null, OWN), *further, *asked, self.sets]
        self._counting = [use for use in self._uses if use.has_counts()]

    def row_labels(self) -> Any:
        rows = self.null.rows
        return rows.labels.loc[rows.tested, ["feature", "term"]].to_numpy().flat

    def counter(self, tests: Integers) -> RowCounter:
        count = self.null.counter(tests)
        return lambda start, stop: count(start, stop)[:2]

    @cached_property
    def _count_all(self) -> RowCounter:
        return self.null.counter(np.arange(self.tests), step_down=len(self._counting) > 1)

    def tally(self, start: int, stop: int) -> Counts:
        if not self.tests:
            return {}
        others = self._counting[1:]
        if any(type(use) is not MaxT for use in others):
            return tally_blocks(self.null, self._counting, start, stop)
        # Kernels count these as they go, several times faster than from blocks of scores.
        counts = self._count_all(start, stop)
        return {OWN: counts[:2], **{use.key: counts[2] for use in others}}

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        return [sweep for use in self._uses for sweep in use.sweeps(counts)]

    def output(self, counts: Counts, threads: int) -> Output:
        """What all the uses give, with columns that cover every row, tested or not."""
        options, out = self._joint_options, Output()
        if self.rearrangements.rounds and options.uses():  # rounds leave the rows uneven
            counts = counts | in_pieces(self.tally, 0, self.null.rearrangements.count, threads)
        for use in self._uses:
            use.finish(counts, out, threads)
        columns = {name: scatter(x, self.null.rows.tested) for name, x in out.columns.items()}
        if options.auto:
            columns["permutations"][~self.null.rows.tested] = 0
            columns["permutations"] = columns["permutations"].astype(int)
        else:
            del columns["permutations"]
        if self._weights is not None:
            columns["weight"] = self._weights
        out.info["k"] = options.k if options.k and "kfwer" in options.adjust else 0
        return Output(columns, out.tables, out.info)
