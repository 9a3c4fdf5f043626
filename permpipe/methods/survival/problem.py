"""Survival tests: their null, the hazard ratios, and the table of results."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, scatter
from permpipe.engine.problem import Counts
from permpipe.engine.screening import add_reason
from permpipe.errors import counted
from permpipe.info import Info
from permpipe.methods.joint.problem import JointProblem
from permpipe.methods.survival import advice, estimates, tables
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.null import SurvivalNull
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.results import SurvivalResult
from permpipe.notices import Notice, note
from permpipe.result import Result, text_column

_NO_ESTIMATE = "no finite hazard ratio: the Cox fit has no maximum, as when a group has no event"


class SurvivalProblem(JointProblem):
    """See `survival_test`."""

    null: SurvivalNull

    def __init__(self, given: Cohort, options: SurvivalOptions, annotation: Any = None) -> None:
        # Those with no value at all would only keep the others from being enumerated.
        known = np.asarray(~np.isnan(given.features.values).all(axis=1))
        cohort = given.only(known) if given.event[known].any() and not known.all() else given
        super().__init__(SurvivalNull(cohort, options), options, annotation)
        self._cohort, self._options = cohort, options
        self._scores, self._tested = self.null.score_tests, self.null.rows.tested
        self.notes = self.sets.notes
        if given.rows > len(given.time):
            rows, subjects = counted(given.rows, "row"), counted(len(given.time), "subject")
            text = f"The {rows} are averaged into {subjects}."
            self.notes = [note("subjects-averaged", text, "subject"), *self.notes]

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        own = advice.warnings(self._cohort, self._scores.null, self._tested)
        return [*own, *self.tail_warnings(), *self.sets.warnings]

    def resolution(self) -> Info:
        return self.rearrangements.resolution(self._options.auto) | self.tail_resolution()

    def finish(self, counts: Counts, threads: int) -> Result:
        cohort, options, drawn = self._cohort, self._options, self.rearrangements
        out = self.output(counts, threads)
        info = drawn.describe() | self.resolution() | out.info
        if drawn.rounds and options.needs_joint_null():
            info["joint"] = drawn.joint().count
        info |= {
            "confidence": options.confidence,
            "samples_used": len(cohort.time),
            "events": int(cohort.event.sum()),
            "strata": self._scores.null.blocks.count,
            "time": cohort.time_name,
        }
        effects, of_groups = self._effects(threads)
        table = self._table(effects, out.columns, of_groups)
        further = out.tables
        if self.tests:
            ranked = self.null.features[np.lexsort((-self.null.scores, table["p"][self._tested]))]
            further["kaplan_meier"] = tables.curves_table(cohort, ranked)
            grouped = ranked[cohort.features.grouped[ranked]][: tables.MOST_SUMMARIES]
            summarised = {
                # Between two numbers, the ratio is that of the higher to the lower.
                j: of_groups.get(j, effects[:, [j]] * np.ptp(cohort.features.variable(j).values))
                for j in sorted(grouped.tolist())
            }
            further |= {"groups": tables.groups_table(cohort, summarised)} if summarised else {}
        return SurvivalResult("survival", table, info, further, (*self.warnings,))

    def _effects(self, threads: int) -> tuple[Floats, dict[int, Floats]]:
        """The estimate and its interval: (3, features), and apart those of several groups."""
        scores = self._scores
        z = special.ndtri(0.5 + self._options.confidence / 2) * np.array([[0], [-1], [1]])
        single = self._tested.copy()
        single[list(scores.several)] = False
        beta, errors = estimates.log_hazard_ratios(scores, np.flatnonzero(single), threads)
        fits = {j: estimates.of_groups(scores, j) for j in scores.several if self._tested[j]}
        of_groups = {j: fit[0] + z * fit[1] for j, fit in fits.items()}
        return scatter((beta + z * errors).T, single).T, of_groups

    def _table(
        self, effects: Floats, p: dict[str, Floats], of_groups: dict[int, Floats]
    ) -> pd.DataFrame:
        labels, scores, tested = self.null.rows.labels, self._scores, self._tested
        endless = np.isnan(effects[0]) & tested
        endless[list(of_groups)] = [np.isnan(x).any() for x in of_groups.values()]
        notes = self.null.reasons.copy()
        add_reason(notes, endless, _NO_ESTIMATE)
        chi_squared = np.where(tested, scores.chi_squared, np.nan)
        df = np.where(tested, scores.df, 0)
        kinds = np.where(scores.log_rank, "log-rank", "Cox score").astype(object)
        return labels[["feature", "term"]].assign(
            test=text_column(np.where(tested, kinds, None)),  # type: ignore[call-overload]
            n=labels["n"],
            events=(~np.isnan(self._cohort.features.values[self._cohort.event])).sum(axis=0),
            **dict(zip(("effect", "effect_lower", "effect_upper"), effects, strict=True)),
            statistic=chi_squared,
            df=df,
            **{name: p.pop(name) for name in ("p", "p_method") if name in p},
            p_parametric=special.chdtrc(df, chi_squared),
            **p,
            note=text_column(notes),
        )
