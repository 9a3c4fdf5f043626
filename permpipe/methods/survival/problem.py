"""Survival tests: their null, the estimates, and the table of results."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, scatter
from permpipe.engine.problem import Counts
from permpipe.engine.screening import add_reason
from permpipe.errors import Unsupported, counted
from permpipe.info import Info
from permpipe.methods.joint.problem import JointProblem
from permpipe.methods.survival import advice, estimates, proportional, tables
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.curves import groups_of, has_groups
from permpipe.methods.survival.hypotheses import hypotheses_of
from permpipe.methods.survival.null import SurvivalNull, ratio_of
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.restricted import RestrictedMean
from permpipe.methods.survival.results import SurvivalResult
from permpipe.notices import Notice, note
from permpipe.result import Result, text_column

_NO_ESTIMATE = "no finite hazard ratio: the Cox fit has no maximum, as when a group has no event"


class SurvivalProblem(JointProblem):
    """See `survival_test`."""

    null: SurvivalNull

    def __init__(self, given: Cohort, options: SurvivalOptions, annotation: Any = None) -> None:
        notes = []
        if given.rows > len(given.time):
            rows, subjects = counted(given.rows, "row"), counted(len(given.time), "subject")
            text = f"The {rows} are averaged into {subjects}."
            notes.append(note("subjects-averaged", text, "subject"))
        if given.entry is not None and (never := given.entry == given.time).any():
            if not given.event[~never].any():
                raise Unsupported("`entry` equals `time` at every event. Name the start.", "entry")
            text = f"Left out {counted(never.sum(), 'sample')} whose `entry` equals `time`."
            given, notes = given.only(~never), [*notes, note("incomplete-samples", text, "entry")]
        cohort, tests = hypotheses_of(given, options)
        advice.check_keys(cohort, tests, options)
        super().__init__(SurvivalNull(cohort, tests, options), options, annotation)
        self._cohort, self._hypotheses, self._options = cohort, tests, options
        self._scores, self._tested = self.null.score_tests, self.null.rows.tested
        self._on_samples = notes

    @cached_property
    def notes(self) -> Sequence[Notice]:  # type: ignore[override]
        return [*(x for x in self._notices if x.level == "note"), *self.sets.notes]

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        own = (x for x in self._notices if x.level == "warning")
        return [*own, *self.tail_warnings(), *self.sets.warnings]

    @cached_property
    def _notices(self) -> Sequence[Notice]:
        cohort, tests, tested = self._cohort, self._hypotheses, self._tested
        return [
            *self._on_samples,
            *advice.warnings(cohort, self._scores.null, tests, tested),
            *tests.notices,
            *self.null.margins.warnings,
            *advice.of_margins(
                cohort, tests, self.null.margins.values, self._options.restricted_to
            ),
            *advice.not_proportional(self._proportional, cohort, tests, tested, self._options),
            *advice.thin_start(cohort, tests, tested),
            *advice.thin_end(cohort, tests, tested, self._options.restricted_to),
            *advice.uneven_censoring(cohort, tests, self._scores, tested),
        ]

    @cached_property
    def _proportional(self) -> pd.DataFrame:
        strongest = np.argsort(-self.null.scores, kind="stable")[: tables.MOST_SUMMARIES]
        if self._options.restricted_to is not None or self._cohort.competing is not None:
            return pd.DataFrame()
        rows = np.sort(self.null.features[strongest])
        return proportional.checks(self._cohort, self._hypotheses, self._scores, rows)

    def resolution(self) -> Info:
        return self.rearrangements.resolution(self._options.auto) | self.tail_resolution()

    def finish(self, counts: Counts, threads: int) -> Result:
        cohort, options, drawn = self._cohort, self._options, self.rearrangements
        out = self.output(counts, threads)
        info = drawn.describe() | self.resolution() | out.info | self._hypotheses.info
        if drawn.rounds and options.needs_joint_null():
            info["joint"] = drawn.joint().count
        info |= {
            "confidence": options.confidence,
            "samples_used": len(cohort.time),
            "events": int(cohort.event.sum()),
            "strata": self._scores.null.blocks.count,
            "time": cohort.time_name,
        }
        sides = set(self.null.margins.sides)
        info["alternative"] = sides.pop() if len(sides) == 1 else "by feature"
        if ratio := ratio_of(cohort, options):
            info["ratio"] = ratio
        effects, several = self.effects(threads)
        table = self._table(effects, out.columns, several)
        further = out.tables | (self._tables(table, effects, several) if self.tests else {})
        return SurvivalResult("survival", table, info, further, (*self.warnings,))

    def _with_interval(self, fit: Floats) -> Floats:
        """From estimates and standard errors, the estimates and both ends."""
        z = special.ndtri(0.5 + self._options.confidence / 2) * np.array([[0], [-1], [1]])
        return np.asarray(fit[0] + z * fit[1])

    def effects(self, threads: int) -> tuple[Floats, dict[int, Floats]]:
        """The estimate and its interval: (3, rows), and apart those of rows of several columns."""
        scores, single = self._scores, self._tested.copy()
        several = [j for j in scores.several if single[j]]
        single[several] = False
        means = {j: x for j, x in scores.apart.items() if isinstance(x, RestrictedMean)}
        if means:
            fits = {j: means[j].estimates()[1] for j in self.null.features.tolist()}
            fit = np.hstack([np.empty((2, 0)), *(fits.pop(int(j)) for j in np.flatnonzero(single))])
        else:
            fit = estimates.log_hazard_ratios(scores, np.flatnonzero(single), threads)
            fits = {j: estimates.of_several(scores, j) for j in several}
        effects = scatter(self._with_interval(fit).T, single).T
        return effects, {j: self._with_interval(x) for j, x in fits.items()}

    def _tables(
        self, table: pd.DataFrame, effects: Floats, several: dict[int, Floats]
    ) -> dict[str, pd.DataFrame]:
        cohort, tests, confidence = self._cohort, self._hypotheses, self._options.confidence
        rows = self.null.features[np.lexsort((-self.null.scores, table["p"][self._tested]))]
        ranked = pd.unique(tests.owner[rows]).tolist()
        name = "kaplan_meier" if cohort.competing is None else "cumulative_incidence"
        found = {name: tables.curves_table(cohort, tests, ranked[: tables.MOST_CURVES], confidence)}
        if tests.shown is None:
            grouped = [j for j in ranked if tests.columns.grouped[j]]
        else:
            grouped = [j for j in ranked if all(map(has_groups, tests.variables(j)))]
        if grouped:
            chosen = sorted(grouped[: tables.MOST_SUMMARIES])
            own = {j: self._of_groups(j, effects, several) for j in chosen}
            found["groups"] = tables.groups_table(cohort, tests, own, confidence)
            if (limit := self._options.restricted_to) is not None:
                found["groups"]["restricted_to"] = float(limit)
        if wide := {j: several[j] for j in tests.wide if j in several}:
            found["coefficients"] = tables.coefficients_table(tests, wide)
        if len(self._proportional):
            found["proportional_hazards"] = self._proportional.reset_index(drop=True)
        return found

    def _of_groups(
        self, feature: int, effects: Floats, several: dict[int, Floats]
    ) -> dict[str, Floats]:
        """What the table `groups` has for a feature, beside what its curves show."""
        tests, limit = self._hypotheses, self._options.restricted_to
        variables, rows = tests.variables(feature), np.flatnonzero(tests.owner == feature)
        if limit is not None:
            members = np.array([*groups_of(variables).values()])
            codes = np.where(members.any(axis=0), members.argmax(axis=0), np.nan)
            means = RestrictedMean(self._cohort, codes, limit).estimates()[0]
            return {"restricted_mean": self._with_interval(means)}
        if len(variables) > 1 or len(rows) > 1 or self._options.contrasts:
            return {}
        # Between two numbers, the ratio is that of the higher to the lower.
        row = int(rows[0])
        own = several.get(row, effects[:, rows] * np.ptp(tests.columns.variable(row).values))
        with np.errstate(over="ignore"):
            return {"hazard_ratio": np.c_[[1, np.nan, np.nan], np.exp(own)]}

    def _table(
        self, effects: Floats, p: dict[str, Floats], several: dict[int, Floats]
    ) -> pd.DataFrame:
        null, scores, tested = self.null, self._scores, self._tested
        endless = np.isnan(effects[0]) & tested
        endless[list(several)] = [np.isnan(x).any() for x in several.values()]
        notes, labels = null.reasons.copy(), null.rows.labels
        add_reason(notes, endless, _NO_ESTIMATE)
        chi_squared = np.where(tested, scores.chi_squared, np.nan)
        df = np.where(tested, scores.df, 0)
        parametric = special.chdtrc(df, chi_squared)
        one_sided = null.tails.up == null.tails.down
        parametric[null.features[one_sided]] = special.ndtr(-null.scores[one_sided])
        sides = {} if null.two_sided else {"alternative": text_column(null.margins.sides)}
        return labels[["feature", "term"]].assign(
            test=text_column(np.where(tested, np.array(scores.titles(), object), None)),  # type: ignore[call-overload]
            n=labels["n"],
            events=(~np.isnan(self._hypotheses.columns.values[self._cohort.event])).sum(axis=0),
            **dict(zip(("effect", "effect_lower", "effect_upper"), effects, strict=True)),
            **(null.margins.columns() or sides),
            statistic=chi_squared,
            df=df,
            **{name: p.pop(name) for name in ("p", "p_method") if name in p},
            p_parametric=parametric,
            **p,
            note=text_column(notes),
        )
