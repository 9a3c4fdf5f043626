"""`method: permutation`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from permpipe.design.expressions import formula_names
from permpipe.errors import InputError, counted
from permpipe.methods.joint.analysis import JointAnalysis
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.notices import Notice, note
from permpipe.settings import AnyNumber, StrataColumns, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.design.columns import ModelColumns
    from permpipe.engine.problem import Problem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class Permutation(PermutationOptions, JointAnalysis):
    report = "permpipe.methods.permutation.report"
    tested_key = "predictor"

    predictor: AnyNumber[Text] = ()
    covariates: AnyNumber[Text] = ()
    categorical: AnyNumber[Text] = ()  # columns whose numbers are codes of groups
    continuous: AnyNumber[Text] = ()  # columns whose few whole numbers are meant as a slope
    strata: StrataColumns = Field(default_factory=dict)
    subject: AnyNumber[Text] = ()

    @model_validator(mode="after")
    def _one_way_to_state_the_model(self) -> Self:
        if self.formula is not None and (self.predictor or self.covariates):
            raise InputError(
                "`formula` takes the place of `predictor` and `covariates`. Write all columns in "
                "it, and name those to test under `test`.",
                "formula",
            )
        self.design()  # a formula with a stray sign is refused as the config is read
        return self

    def design(self) -> Mapping[str, Sequence[str]]:
        return {
            "predictor": self.predictor,
            "covariates": self.covariates,
            "formula": () if self.formula is None else formula_names(self.formula),
            "strata": [*self.strata],
            "subject": self.subject,
        }

    def tested_columns(self) -> Sequence[str]:
        if self.formula is None:
            return self.predictor
        from permpipe.design.formula import tested_names

        return list(
            dict.fromkeys(x for term in tested_names(self.formula, self.test) for x in term)
        )

    def settings_of_counts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        apart = bool(self.subject) and self.may_go_term_by_term()
        return super().settings_of_counts(settings) | {"term by term": apart}

    def in_rounds(self) -> bool:
        return not self.pooled

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        columns = len(self.covariates) + 4 * len(self.design()["formula"])
        rows = 6 if isinstance(self.contrasts, str) else len(self.contrasts or self.test) or 1
        return super().seconds_per_permutation(features, samples) * (1 + columns) * rows

    def columns_of_model(self, study: Study) -> ModelColumns:
        from permpipe.design.columns import ModelColumns
        from permpipe.methods.permutation.statistics import STATISTICS

        design, tested = self.design(), self.tested_columns()
        statistic, settled = STATISTICS.get(str(self.statistic)), bool(self.ordered)
        if statistic:  # which says itself how it takes a predictor's numbers
            settled |= statistic.of_slopes or (statistic.of_groups and len(self.predictor) == 1)
        return ModelColumns(
            study.samples,
            {key: design[key] for key in ("predictor", "covariates", "formula")},
            tested,
            categorical=[*self.categorical, *(tested if self.contrasts else ())],
            continuous=[*self.continuous, *(self.predictor if settled else ())],
        )

    def outcomes(self, study: Study) -> pd.DataFrame:
        from permpipe.methods.permutation.outcomes import changes, outcomes

        if self.differences:
            return changes(study, self.differences, self.statistic, self.categorical)
        return outcomes(study, self.statistic, self.categorical)

    def prepare(self, study: Study) -> Problem:
        from permpipe.methods.permutation.problem import PermutationProblem

        samples, columns = study.samples, self.columns_of_model(study)
        strata = samples.strata(self.strata)
        predictor = columns.of("predictor") if self.formula is None else columns.of_formula()
        keys = {"reference": columns.reference(self.reference), "differences": None}
        return PermutationProblem(
            self.outcomes(study),
            predictor,
            self.model_copy(update=keys),
            covariates=columns.of("covariates"),
            strata=strata,
            subject=samples.columns(self.subject, "subject") if self.subject else None,
            background=study.background() if self.moderate else None,
            may_moderate=samples.dataset.kind == "matrix",
            annotation=samples.dataset.annotation,
        )

    def design_notices(self, study: Study) -> list[Notice]:
        from permpipe.design.diagnostics.suspicions import pairs_against_zero
        from permpipe.methods.permutation.outcomes import category_warnings, left_out

        pairs, columns = (self.differences or {}).items(), self.columns_of_model(study)
        features = [note("difference", f"{name} is {b} minus {a}.") for name, (a, b) in pairs]
        found = (features or left_out(study, self.statistic)) + columns.notes() + columns.warnings()
        if self.differences or study.samples.dataset.kind != "table":
            return found
        found += [] if self.tested_columns() else pairs_against_zero(study.feature_names())
        return found + category_warnings(study, self.statistic, self.categorical)

    def target(self) -> str:
        """What is tested, in words."""
        joint = " by " if self.contrasts else " or "  # contrasts cross their columns
        tested = joint.join(self.predictor or self.test or self.tested_columns())
        if isinstance(self.contrasts, dict):
            return f"the contrast {' or '.join(self.contrasts)} of {tested}"
        return tested

    def headline(self, result: Result) -> str:
        from permpipe.methods.permutation.outcomes import left_out_in

        what = f"are associated with {self.target()}" if self.target() else "differ from 0"
        what += f", given {' and '.join(self.covariates)}" if self.covariates else ""
        text = self.discoveries(result, what) + left_out_in(result.info.get("notes", ()))
        if self.sets is not None or not self.ordered or not (tested := self.tested_sets(result)):
            return text + self.headline_of_sets(result)
        table, found, rule = tested
        features = counted(len(table), "feature")
        return f"{len(found):,} of {features} follow the order of {self.target()} {rule}."
