"""The three steps for any method that supplies a `Null`: all that is left to it is its table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from permpipe.engine.arrays import Flags, Integers, scatter
from permpipe.engine.problem import Counts, Problem, RowCounter
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.info import Info
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.joint.tallies import Tallies
from permpipe.methods.joint.terms import TermAdjustments
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.sets.tests import SetTests
from permpipe.multiplicity.uses.base import OWN, Output, Use
from permpipe.multiplicity.uses.own_p import OwnP
from permpipe.multiplicity.uses.tail import P_METHODS, Tail
from permpipe.notices import Notice
from permpipe.result import text_column


class JointProblem(Problem):
    """`further` are the method's own uses, which come straight after each row's own p.

    `annotation` is the dataset's, by which `sets` find their members. `terms` are the null of each
    term with its rows, if there are several and each is adjusted on its own.
    """

    def __init__(
        self,
        null: Null,
        options: JointOptions,
        annotation: Any,
        further: Sequence[Use] = (),
        terms: Sequence[tuple[Null, Integers]] = (),
    ) -> None:
        self.null, self.rearrangements, self._joint_options = null, null.drawn, options
        self.tests = self.family_size = len(null)
        self._weights = null.rows.weights(options.weights)
        apart = options.uses_within_terms() if terms else {}
        self._asked = {name: use for name, use in options.uses().items() if name not in apart}
        asked = [use(null, name, **use.settings(options)) for name, use in self._asked.items()]
        self._within = [
            TermAdjustments(f"term {number}", own, rows, options, in_shards=own.drawn is null.drawn)
            for number, (own, rows) in enumerate(terms if apart else ())
        ]
        self.sets = SetTests(null, options, annotation)
        self.members_of_sets = self.sets.members
        first = [OwnP(null, OWN), *further]
        self._tally = Tallies(null, [*first, *asked])
        self._steps: list[Use | TermAdjustments] = [*first, *self._within, *asked, self.sets]
        self._tail = Tail(null, "tail")
        self._steps += [self._tail] if options.tail else []

    def row_labels(self) -> Any:
        rows = self.null.rows
        return rows.labels.loc[rows.tested, ["feature", "term"]].to_numpy().flat

    def counter(self, tests: Integers) -> RowCounter:
        count = self.null.counter(tests)
        return lambda start, stop: count(start, stop)[:2]

    def tally(self, start: int, stop: int) -> Counts:
        counts = self._tally(start, stop)
        for term in self._within:
            counts |= term.tally(start, stop)
        return counts

    def estimable(self) -> Flags | bool:
        return self._joint_options.tail and self._tail.able

    def tail_resolution(self) -> Info:
        """For `resolution`: whether `tail` is set, and how far it reaches, or would."""
        return self._tail.reach() | ({"tail": True} if self._joint_options.tail else {})

    def tail_warnings(self) -> list[Notice]:
        return self._tail.warnings() if self._joint_options.tail else []

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        return [sweep for use in self._steps for sweep in use.sweeps(counts)]

    def output(self, counts: Counts, threads: int) -> Output:
        """What all the uses give, with columns that cover every row, tested or not."""
        options, out = self._joint_options, Output()
        # Rounds leave the rows uneven.
        if self.rearrangements.rounds and any(x.reads_counts for x in self._asked.values()):
            counts = counts | in_pieces(self._tally, 0, self.null.rearrangements.count, threads)
        for use in self._steps:
            use.finish(counts, out, threads)
        columns: dict[str, Any] = {
            name: scatter(x, self.null.rows.tested) for name, x in out.columns.items()
        }
        if options.auto:
            columns["permutations"][~self.null.rows.tested] = 0
            columns["permutations"] = columns["permutations"].astype(int)
        else:
            del columns["permutations"]
        if options.tail:
            codes = np.nan_to_num(columns["p_method"], nan=-1).astype(int)
            columns["p_method"] = text_column(np.array([*P_METHODS, None])[codes])
        if self._weights is not None:
            columns["weight"] = self._weights
        out.info["k"] = options.k if options.k and "kfwer" in options.adjust else 0
        return Output(columns, out.tables, out.info)
