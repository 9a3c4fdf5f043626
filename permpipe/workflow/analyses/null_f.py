"""`method: null_f`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from permpipe.workflow.analyses.base import ResamplingAnalysis
from permpipe.workflow.settings import OneOrMore, Text

if TYPE_CHECKING:
    from permpipe.methods.null_f.problem import NullFProblem
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study


class NullF(ResamplingAnalysis):
    group: OneOrMore[Text]
    scheme: Literal["within", "across"] = "within"
    split: Literal["seeded", "ordered"] = "seeded"
    homogeneity_alpha: float | None = Field(None, gt=0, lt=1)

    def tested_columns(self) -> list[str]:
        return self.group

    def prepare(self, study: Study) -> NullFProblem:
        from permpipe.methods.null_f.problem import NullFProblem

        groups = study.groups(study.design(group=self.group)["group"])
        return NullFProblem(
            study.values(),
            groups,
            permutations=self.permutations,
            scheme=self.scheme,
            split=self.split,
            homogeneity_alpha=self.homogeneity_alpha,
            seed=self.seed,
            order=study.lines().to_numpy(),
        )

    def headline(self, result: Result) -> str:
        groups = len(result.info["groups"])
        what = f"differ between the {groups} groups of {' and '.join(self.group)}"
        return self.discoveries(result, what)
