"""Survival tests in the three steps: prepare, tally, finish."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.precision import coarseness
from permpipe.engine.problem import ROUNDS, Counts, Problem, RowCounter
from permpipe.engine.rounds import budget
from permpipe.engine.screening import add_reason, magnitude, screen, tie_tolerance
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.errors import counted, whole_number
from permpipe.info import Info
from permpipe.methods.survival import advice, estimates, tables
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.results import SurvivalResult
from permpipe.methods.survival.scores import Scorer, Scores
from permpipe.methods.survival.shuffles import shuffles
from permpipe.multiplicity import joint
from permpipe.multiplicity.kernels import kth_largest, tally_rows
from permpipe.multiplicity.min_p import MinP
from permpipe.result import Result, text_column

_BLOCK_CELLS = 2**19
_NO_ESTIMATE = "no finite hazard ratio: the Cox fit has no maximum, as when a group has no event"


class SurvivalProblem(Problem):
    """See `survival_test`. Counts, and the numbers of rows, cover the tested features only."""

    def __init__(self, cohort: Cohort, options: SurvivalOptions) -> None:
        self._given, self._options = cohort, options
        # Those with no value at all would only keep the others from being enumerated.
        known = np.asarray(~np.isnan(cohort.features.values).all(axis=1))
        if cohort.event[known].any() and not known.all():
            cohort = cohort.only(known)
        self._cohort, values = cohort, cohort.features.values
        self._reasons = reasons = screen(values)
        self._present = ~np.isnan(values)
        add_reason(reasons, ~self._present[cohort.event].any(axis=0), "no event has a value")
        null = NullModel(cohort)
        advice.check_size(cohort, null)
        self._scores = scores = Scores(
            null, cohort.features, pd.isna(reasons), bool(cohort.covariates)
        )
        fitted = ["the strata"] * (null.blocks.count > 1) + ["the covariates"] * bool(
            cohort.covariates
        )
        beyond = f" beyond {' and '.join(fitted)}" * bool(fitted)
        add_reason(reasons, scores.df == 0, f"does not vary among those at risk{beyond}")
        self._tested = pd.isna(reasons)
        self._features = np.flatnonzero(self._tested)
        self.tests = self.family_size = len(self._features)
        values = values[:, self._tested]
        allowed = budget(options.permutations, self.tests)
        self.rearrangements = shuffles(cohort, values, null.sets, allowed, options.seed)
        self._observed = scores.observed[self._tested]
        several = np.isin(self._features, list(scores.several))
        spreads = np.where(several, 1.0, scores.spreads[self._tested])
        rounding = tie_tolerance(magnitude(values) * coarseness(values), spreads)
        self._tolerance = (1e-9 + rounding) * (1 + self._observed)
        self._limits = self._observed - self._tolerance
        self._order = np.argsort(self._observed, kind="stable")
        self._k = 0
        if "kfwer" in options.adjust:
            self._k = whole_number("k", options.k, 1, len(reasons))

    @cached_property
    def notes(self) -> Sequence[str]:  # type: ignore[override]
        cohort = self._given
        rows, subjects = counted(cohort.rows, "row"), counted(len(cohort.time), "subject")
        return [f"The {rows} are averaged into {subjects}."] * (cohort.rows > len(cohort.time))

    @cached_property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        return tuple(advice.warnings(self._cohort, self._scores.null, self._tested))

    @cached_property
    def _all(self) -> Scorer:
        return self._scores.of(self._features)

    def _blocks(self, scorer: Scorer, rows: int, start: int, stop: int) -> Iterator[Floats]:
        most = 32 * min(128, max(4, _BLOCK_CELLS // 32 // rows))
        return map(scorer, self.rearrangements.batches(start, stop, most))

    def resolution(self) -> Info:
        return self.rearrangements.resolution(self._options.auto)

    def tally(self, start: int, stop: int) -> Counts:
        if not self.tests:
            return {}
        counts = np.zeros((4, self.tests), np.int64)
        for block in self._blocks(self._all, self.tests, start, stop):
            tally_rows(block, self._order, self._limits, counts)
            if self._k:
                kth = np.sort(kth_largest(block, min(self._k, self.tests)))
                counts[3] += len(kth) - np.searchsorted(kth, self._limits)
        kfwer = {f"kfwer_{self._k}": counts[3]} if self._k else {}
        return {"reached": counts[0], "maxt": counts[2], **kfwer}

    def counter(self, tests: Integers) -> RowCounter:
        scorer, limits = self._scores.of(self._features[tests]), self._limits[tests, None]

        def count(start: int, stop: int) -> Integers:
            blocks = self._blocks(scorer, len(tests), start, stop)
            reached = sum(np.count_nonzero(block >= limits, axis=1) for block in blocks)
            return np.stack([reached, np.full(len(tests), stop - start)])

        return count

    def finish(self, counts: Counts, threads: int) -> Result:
        cohort, options, drawn = self._cohort, self._options, self.rearrangements
        info = drawn.describe() | self.resolution()
        if drawn.rounds and options.needs_joint_null():
            info["joint"] = drawn.joint().count
        info |= {
            "confidence": options.confidence,
            "k": self._k,
            "samples_used": len(cohort.time),
            "events": int(cohort.event.sum()),
            "strata": self._scores.null.blocks.count,
            "time": cohort.time_name,
        }
        effects, of_groups = self._effects(threads)
        table = self._table(effects, self._p_values(counts, threads), of_groups)
        further = {}
        if self.tests:
            ranked = self._features[np.lexsort((-self._observed, table["p"][self._tested]))]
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

    def _p_values(self, counts: Counts, threads: int) -> dict[str, Floats]:
        """`p`, with `auto` the permutations that each took, and the joint adjustments."""
        drawn, options = self.rearrangements, self._options
        wanted = [name for name in options.adjust if name in options.joint]
        names = ["p", *["permutations"] * options.auto, *(f"p_{name}" for name in wanted)]
        if not self.tests:
            return dict.fromkeys(names, np.empty(0))
        reached, taken = counts[ROUNDS][:2] if drawn.rounds else (counts["reached"], drawn.count)
        found = {"p": drawn.p_values(reached, taken), "permutations": np.ones(self.tests) * taken}
        if drawn.rounds and wanted:
            counts = in_pieces(self.tally, 0, drawn.joint().count, threads)
        found |= {f"p_{name}": self._adjusted(name, counts, threads) for name in wanted}
        return {name: found[name] for name in names}

    def _adjusted(self, name: str, counts: Counts, threads: int) -> Floats:
        drawn = self.rearrangements.joint()
        p = drawn.p_values(counts["reached"])
        if name == "maxt":
            return joint.monotone(drawn.p_values(counts["maxt"]), self._order)
        if name == "kfwer":
            return np.maximum(drawn.p_values(counts[f"kfwer_{self._k}"]), drawn.smallest_p())
        return self._min_p(p).adjusted(counts, threads)

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        if "minp" not in self._options.adjust or not self.tests:
            return ()
        return [self._min_p(self.rearrangements.p_values(counts["reached"])).sweep]

    def _min_p(self, p: Floats) -> MinP:
        drawn = self.rearrangements.joint()
        step = max(1, min(512, 2**23 // drawn.count))

        def whole(rows: Integers) -> tuple[Integers, Floats]:
            blocks = self._blocks(self._scores.of(self._features[rows]), len(rows), 0, drawn.count)
            return rows, np.hstack([self._observed[rows, None], *blocks])

        def pieces(rows: Integers, threads: int) -> Iterator[Any]:
            return in_threads(whole, np.split(rows, range(step, len(rows), step)), threads)

        return MinP(p, self._tolerance, pieces, drawn)

    def _table(
        self, effects: Floats, p: dict[str, Floats], of_groups: dict[int, Floats]
    ) -> pd.DataFrame:
        features, scores, tested = self._cohort.features, self._scores, self._tested
        endless = np.isnan(effects[0]) & tested
        endless[list(of_groups)] = [np.isnan(x).any() for x in of_groups.values()]
        notes = self._reasons.copy()
        add_reason(notes, endless, _NO_ESTIMATE)
        chi_squared, df = scores.chi_squared[tested], scores.df[tested]
        own = {"statistic": chi_squared, "df": df, "p": p.pop("p")}
        own |= {"p_parametric": special.chdtrc(df, chi_squared), **p}
        kinds = np.where(scores.log_rank, "log-rank", "Cox score").astype(object)
        table = pd.DataFrame(
            {
                "feature": text_column(features.names),
                "term": text_column([features.term(j) for j in range(len(tested))]),
                "test": text_column(np.where(tested, kinds, None)),  # type: ignore[call-overload]
                "n": self._present.sum(axis=0),
                "events": self._present[self._cohort.event].sum(axis=0),
                **dict(zip(("effect", "effect_lower", "effect_upper"), effects, strict=True)),
                **{name: scatter(values, tested) for name, values in own.items()},
                "note": text_column(notes),
            }
        )
        whole = [name for name in ("df", "permutations") if name in table]
        return table.assign(**{name: table[name].fillna(0).astype(int) for name in whole})
