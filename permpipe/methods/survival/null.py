"""The joint null distribution of the rows' scores, as the features move against the outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.precision import coarseness
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.rounds import budget
from permpipe.engine.screening import add_reason, magnitude, tie_tolerance, untestable_reasons
from permpipe.errors import InputError, listing
from permpipe.methods.joint.margins import Margins
from permpipe.methods.survival import advice
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.hypotheses import Hypotheses
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.scores import Scores
from permpipe.methods.survival.shuffles import shuffles
from permpipe.methods.survival.tails import SurvivalTails
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.null import GeneRows, Null, Writer
from permpipe.multiplicity.rows import Rows
from permpipe.result import text_column


def ratio_of(cohort: Cohort, options: SurvivalOptions) -> str | None:
    """What `effect` is the logarithm of."""
    if options.restricted_to is not None:
        return None
    return "hazard ratio" if cohort.competing is None else "subdistribution hazard ratio"


class SurvivalNull(Null):
    shortest_block = 128

    def __init__(self, cohort: Cohort, tests: Hypotheses, options: SurvivalOptions) -> None:
        self._cohort, self._tests, values = cohort, tests, tests.columns.values
        self.reasons = reasons = untestable_reasons(values)
        present = ~np.isnan(values)
        add_reason(reasons, ~present[cohort.event].any(axis=0), "no event has a value")
        model, usable = NullModel(cohort), pd.isna(reasons)
        advice.check_size(cohort, model, tests)
        given = Margins.of(options, tests.features, ratio_of(cohort, options))
        sides = [given.sides[j] for j in tests.owner]
        self.margins = replace(given, values=given.values[tests.owner], sides=sides)
        advice.check_sides(tests, usable, sides)
        advice.check_margins(tests, self.margins.values, options.restricted_to)

        def at(null_values: Floats) -> Scores:
            return Scores(cohort, model, tests, usable, null_values, options.restricted_to)

        null_values, sides = self.margins.null_values(lambda x: at(x).observed)
        self.score_tests = scores = at(null_values)
        held = {
            "the strata": model.blocks.count > 1,
            "the covariates": cohort.covariates and options.formula is None,
            "the other terms": options.formula and (cohort.covariates or tests.beside.size),
        }
        fitted = " and ".join(name for name, is_fitted in held.items() if is_fitted)
        beyond = f" beyond {fitted}" if fitted else ""
        add_reason(reasons, scores.df == 0, f"does not vary among those at risk{beyond}")
        labels = {
            "feature": text_column(tests.columns.names),
            "term": text_column(tests.terms),
            "n": present.sum(axis=0),
            "note": text_column(reasons),
        }
        rows = Rows(pd.DataFrame(labels), tests.owner)
        self.features = tested = np.flatnonzero(rows.tested)
        values, observed = values[:, tested], scores.observed[tested]
        spreads = np.where(np.isin(tested, list(scores.apart)), 1.0, scores.spreads[tested])
        rounding = tie_tolerance(magnitude(values) * coarseness(values), spreads)
        super().__init__(
            self._shuffles(options),
            rows,
            replace(rows, owner=np.arange(len(sides))).tails(sides).of(tested),
            observed,
            (1e-9 + rounding) * (1 + np.abs(observed)),
        )

    def _shuffles(self, options: SurvivalOptions) -> Rearrangements:
        cohort, tests, scores, rows = self._cohort, self._tests, self.score_tests, self.features
        size, sets, shifted = len(cohort.time), scores.null.sets, scores.null_values[rows] != 0
        beside = tests.beside[:, rows].reshape(size, -1)
        wide = [x for j, (x, _) in tests.wide.items() if j in rows]
        values = np.column_stack([tests.columns.values[:, rows], *wide, beside])
        # What the null models and the curves see of a sample.
        seen = [cohort.event, beside, tests.columns.values[:, rows[shifted]]]
        seen += [x for x in (cohort.entry, cohort.competing) if x is not None]
        when = cohort.time
        if len(seen) == 3 and options.restricted_to is None:
            when = np.full(size, -1.0)
            when[sets.samples] = sets.step
        allowed = budget(options.permutations, len(rows))
        drawn = shuffles(cohort, values, np.column_stack([when, *seen]), allowed, options.seed)
        # A difference less its margin is none of the permuted ones, so an enumeration could give 0.
        return drawn.at_random() if options.restricted_to and shifted.any() else drawn

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        turned = not (signed or self.two_sided)
        scorer, tails = (
            self.score_tests.of(self.features[rows], signed or turned),
            self.tails.of(rows),
        )

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            for orders in self.drawn.batches(start, stop):
                scores = scorer(orders)
                out[places, first : first + len(orders)] = (
                    tails.scores(scores) if turned else scores
                )
                first += len(orders)

        return write

    def _both_sides(self) -> Flags:
        return np.asarray(self.tails.up != self.tails.down)

    def tail_source(self) -> SurvivalTails:
        cohort, scores, rows = self._cohort, self.score_tests, self.features
        able = self._both_sides() & ~np.isin(rows, list(scores.apart))
        able &= cohort.entry is None and cohort.competing is None
        return SurvivalTails(scores, rows, able, cohort.strata, self.drawn.share_of_one)

    def rows_at_once(self) -> int:
        """Many, since the permutations are drawn again for each call."""
        return max(1, min(512, 2**23 // self.rearrangements.count))

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        return np.asarray(((1 + self._both_sides()[rows]) * special.ndtr(-scores).T).T)

    def kinds(self) -> Integers:
        return 1 - self._both_sides().astype(np.int64)

    def gene_rows(self) -> list[GeneRows]:
        tests = self._tests
        if several := [tests.columns.names[j] for j in tests.several if self.rows.tested[j]]:
            raise InputError(
                f"`combine: {ENRICHMENT}` asks in which direction a set moves, but three or more "
                f"groups have none. Leave {listing(several)} out of `features`.",
                "combine",
            )
        values = tests.columns.values[:, self.features]
        sizes = (~np.isnan(values)).sum(axis=0) * 1.0
        if tests.shown is None:
            means = np.nanmean(values, axis=0)
            return [GeneRows(self._cohort.time_name, np.arange(len(self)), sizes, means)]
        terms = pd.Series(np.array(tests.terms)[self.features])
        by_term = terms.groupby(terms, sort=False).indices.items()
        return [GeneRows(str(term), np.asarray(own), sizes[own], None) for term, own in by_term]
