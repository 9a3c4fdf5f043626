"""`method: permutation`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from permpipe.errors import counted
from permpipe.levels import place_in_words
from permpipe.methods.joint.analysis import JointAnalysis
from permpipe.methods.model.analysis import ModelAnalysis
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.notices import Notice, note
from permpipe.settings import AnyNumber, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.design.columns import ModelColumns
    from permpipe.engine.problem import Problem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class Permutation(PermutationOptions, JointAnalysis, ModelAnalysis):
    report = "permpipe.methods.permutation.report"
    tested_key = "predictor"
    result_class = "permpipe.methods.permutation.results:PermutationResult"

    predictor: AnyNumber[Text] = ()
    exposure: Text | None = None
    visit: Text | None = None

    @property
    def _timeless(self) -> bool:
        return self.visit is not None and self.visit.casefold() == "false"

    def design(self) -> Mapping[str, Sequence[str]]:
        named = {"exposure": self.exposure, "visit": None if self._timeless else self.visit}
        return {**super().design(), **{key: [x] for key, x in named.items() if x}}

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        each = super().seconds_per_permutation(features, samples)
        return each * (4 + 10 * len(self.strata)) if self.by_scores else each

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        seconds, megabytes = super().finishing_cost(features, samples)
        fits = features * samples * (1e-4 if self.mixed else 1e-5) * self.by_scores
        return seconds + fits, megabytes + 3e-4 * features * samples * self.by_scores

    def further_data(self, study: Study, columns: ModelColumns) -> dict[str, Any]:
        found = super().further_data(study, columns)
        if self.exposure:
            found["exposure"] = study.samples.numbers(self.exposure, "exposure")
        if self._timeless:
            found["visit"] = False
        elif self.visit:
            found["visit"] = replace(columns, named={"visit": [self.visit]}).of("visit")
        return found

    def target(self) -> str:
        at = (self.at or {}).items()
        places = (" or ".join(place_in_words(name, x) for x in values) for name, values in at)
        return super().target() + (f" at {' and '.join(places)}" if self.at else "")

    def settings_of_counts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        apart = bool(self.subject) and self.may_go_term_by_term()
        # Each term then has the pool, the joint null, the budget or the shuffles that it has alone.
        differs = bool(self.pooled or self.uses() or self.auto or self.statistic)
        alone = differs and self.adjust_within == "term"
        return super().settings_of_counts(settings) | {"term by term": apart, "alone": alone}

    def in_rounds(self) -> bool:
        return not self.pooled

    def columns_of_model(self, study: Study) -> ModelColumns:
        from permpipe.methods.permutation.statistics import STATISTICS

        statistic, settled = STATISTICS.get(str(self.statistic)), bool(self.ordered)
        if statistic:  # which says itself how it takes a predictor's numbers
            settled |= statistic.of_slopes or (statistic.of_groups and len(self.predictor) == 1)
        continuous = [*self.continuous, *(self.predictor if settled else ())]
        in_order = self.predictor if self.ordered is True else ()
        return replace(super().columns_of_model(study), continuous=continuous, in_order=in_order)

    def outcomes(self, study: Study) -> pd.DataFrame:
        from permpipe.methods.permutation.outcomes import changes, outcomes

        if self.differences:
            return changes(study, self.differences, self.statistic, self.categorical)
        return outcomes(study, self.statistic, self.categorical)

    def prepare(self, study: Study) -> Problem:
        from permpipe.methods.permutation.problem import PermutationProblem

        columns = self.columns_of_model(study)
        keys = {"reference": columns.reference(self.reference), "differences": None}
        keys["at"] = columns.spelt_as_here(self.at, "at")
        return PermutationProblem(
            self.outcomes(study),
            self.tested_sheet(columns),
            self.model_copy(update=keys),
            annotation=study.samples.dataset.annotation,
            **self.further_data(study, columns),
        )

    def design_notices(self, study: Study) -> list[Notice]:
        from permpipe.design.diagnostics.suspicions import pairs_against_zero
        from permpipe.methods.permutation.outcomes import category_warnings, left_out
        from permpipe.methods.permutation.statistics import STATISTICS

        pairs, columns = (self.differences or {}).items(), self.columns_of_model(study)
        features = [note("difference", f"{name} is {b} minus {a}.") for name, (a, b) in pairs]
        found = (features or left_out(study, self.statistic)) + columns.notes() + columns.warnings()
        signed = getattr(STATISTICS.get(str(self.statistic)), "signed", False)
        found += [] if self.ordered else self.reference_warnings(columns, signed=signed)
        if self.differences or study.samples.dataset.kind != "table":
            return found
        found += [] if self.tested_columns() else pairs_against_zero(study.feature_names())
        return found + category_warnings(study, self.statistic, self.categorical)

    @classmethod
    def directions(cls, result: Result) -> pd.Series:
        """Beside ranks and signs `effect` is still of means, which one outlier can turn round."""
        from permpipe.methods.permutation.statistics import STATISTICS
        from permpipe.methods.permutation.statistics.of_ranks import OfRanks, Sign

        ranked = [k for k, x in STATISTICS.items() if isinstance(x, OfRanks | Sign) and x.signed]
        table = result.table.reindex(columns=["statistic_name", "statistic", "effect"])
        names = table["statistic_name"].astype(object).fillna(result.info.get("statistic", ""))
        own = (table["statistic"] > 0).astype(int) - (table["statistic"] < 0)
        return own.where(names.isin(ranked) & table["effect"].notna(), super().directions(result))

    def headline(self, result: Result) -> str:
        from permpipe.methods.joint.conclusion import conclusion
        from permpipe.methods.permutation.outcomes import left_out_in

        text = conclusion(result, self.reference) or self.discoveries(result, self.finding())
        text += left_out_in(result.info.get("notes", ()))
        if self.sets is not None or not self.ordered or not (tested := self.tested_sets(result)):
            return text + self.headline_of_sets(result)
        table, found, rule = tested
        features = counted(len(table), "feature")
        return f"{len(found):,} of {features} follow the order of {self.target()} {rule}."
