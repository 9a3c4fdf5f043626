"""`method: null_f`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from permpipe.errors import InputError
from permpipe.methods.model.analysis import ModelAnalysis
from permpipe.methods.null_f.options import NullFOptions
from permpipe.notices import Notice
from permpipe.settings import AnyNumber, Text

if TYPE_CHECKING:
    from permpipe.design.columns import ModelColumns
    from permpipe.engine.problem import Problem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class NullF(NullFOptions, ModelAnalysis):
    report = "permpipe.methods.null_f.report"
    tested_key = "group"
    finish_only = frozenset({"confidence", "bounds"})

    group: AnyNumber[Text] = ()

    @model_validator(mode="after")
    def _something_is_tested(self) -> Self:
        if not self.group and self.formula is None:
            raise InputError(
                "`group` is missing. Name the column of the groups, or give a `formula`.", "group"
            )
        return self

    def asks_for_signs(self) -> bool:
        return bool(self.strata or self.covariates) or super().asks_for_signs()

    def settings_of_counts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        counted = super().settings_of_counts(settings)
        # With signs, the reference is in the term's name, and can change a formula's terms.
        if not (self.asks_for_signs() or self.subject):
            counted.pop("reference", None)
        return counted

    def columns_of_model(self, study: Study) -> ModelColumns:
        columns = super().columns_of_model(study)
        return replace(columns, categorical=[*columns.categorical, *self.group])

    def prepare(self, study: Study) -> Problem:
        from permpipe.methods.model.data import FurtherData
        from permpipe.methods.null_f.hidden.advice import advised
        from permpipe.methods.null_f.schemes import problem_of

        columns = self.columns_of_model(study)
        data = FurtherData(**self.further_data(study, columns))
        if self.hidden_factors and data.may_moderate:
            data = replace(data, background=study.background())
        y, groups, samples = study.values(), self.tested_sheet(columns), study.samples
        options = self.model_copy(update={"reference": columns.reference(self.reference)})
        problem = problem_of(y, groups, options, data, order=samples.lines().to_numpy())
        return advised(problem, y, groups, options, data, samples.sheet)

    def design_notices(self, study: Study) -> list[Notice]:
        columns = self.columns_of_model(study)
        return columns.notes() + columns.warnings() + self.reference_warnings(columns)

    def headline(self, result: Result) -> str:
        what = self.finding()
        if groups := len(result.info.get("groups", ())):
            what = f"differ between the {groups} groups of {' and '.join(self.group)}"
        if self.least_effect:
            what += f", with an effect beyond ±{self.least_effect:g}"
        return self.discoveries(result, what)
