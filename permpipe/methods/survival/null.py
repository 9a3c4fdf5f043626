"""The joint null distribution of the features' scores, as they move against the outcomes."""

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.precision import coarseness
from permpipe.engine.rounds import budget
from permpipe.engine.screening import add_reason, magnitude, tie_tolerance, untestable_reasons
from permpipe.errors import InputError, listing
from permpipe.methods.survival import advice
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.scores import Scores
from permpipe.methods.survival.shuffles import shuffles
from permpipe.methods.survival.tails import SurvivalTails
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.null import GeneRows, Null, Writer
from permpipe.multiplicity.rows import Rows
from permpipe.result import text_column


class SurvivalNull(Null):
    shortest_block = 128

    def __init__(self, cohort: Cohort, options: SurvivalOptions) -> None:
        self._cohort, features, values = cohort, cohort.features, cohort.features.values
        self.reasons = reasons = untestable_reasons(values)
        present = ~np.isnan(values)
        add_reason(reasons, ~present[cohort.event].any(axis=0), "no event has a value")
        model = NullModel(cohort)
        advice.check_size(cohort, model)
        self.score_tests = tests = Scores(
            model, features, pd.isna(reasons), bool(cohort.covariates)
        )
        held = {"the strata": model.blocks.count > 1, "the covariates": cohort.covariates}
        fitted = " and ".join(name for name, is_fitted in held.items() if is_fitted)
        beyond = f" beyond {fitted}" if fitted else ""
        add_reason(reasons, tests.df == 0, f"does not vary among those at risk{beyond}")
        labels = {
            "feature": text_column(features.names),
            "term": text_column([features.term(j) for j in range(len(reasons))]),
            "n": present.sum(axis=0),
            "note": text_column(reasons),
        }
        rows = Rows(pd.DataFrame(labels), np.arange(len(reasons)))
        self.features = tested = np.flatnonzero(rows.tested)
        values, observed = values[:, tested], tests.observed[tested]
        allowed = budget(options.permutations, len(tested))
        spreads = np.where(np.isin(tested, list(tests.several)), 1.0, tests.spreads[tested])
        rounding = tie_tolerance(magnitude(values) * coarseness(values), spreads)
        super().__init__(
            shuffles(cohort, values, model.sets, allowed, options.seed),
            rows,
            rows.tails("two_sided").of(tested),
            observed,
            (1e-9 + rounding) * (1 + np.abs(observed)),
        )

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        scorer = self.score_tests.of(self.features[rows], signed)

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            for orders in self.drawn.batches(start, stop):
                out[places, first : first + len(orders)] = scorer(orders)
                first += len(orders)

        return write

    def tail_source(self) -> SurvivalTails:
        strata = self._cohort.strata
        return SurvivalTails(self.score_tests, self.features, strata, self.drawn.share_of_one)

    def rows_at_once(self) -> int:
        """Many, since the permutations are drawn again for each call."""
        return max(1, min(512, 2**23 // self.rearrangements.count))

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        return np.asarray(2 * special.ndtr(-scores))

    def kinds(self) -> Integers:
        return np.zeros(len(self), np.int64)

    def gene_rows(self) -> list[GeneRows]:
        features = self._cohort.features
        if several := [features.names[j] for j in self.score_tests.several if self.rows.tested[j]]:
            raise InputError(
                f"`combine: {ENRICHMENT}` asks in which direction a set moves, but three or more "
                f"groups have none. Leave {listing(several)} out of `features`.",
                "combine",
            )
        values = features.values[:, self.features]
        sizes, means = (~np.isnan(values)).sum(axis=0) * 1.0, np.nanmean(values, axis=0)
        return [GeneRows(self._cohort.time_name, np.arange(len(self)), sizes, means)]
