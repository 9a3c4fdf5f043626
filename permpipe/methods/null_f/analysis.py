"""`method: null_f`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.methods.null_f.options import NullFOptions
from permpipe.notices import Notice
from permpipe.settings import AnyNumber, OneOrMore, Text

if TYPE_CHECKING:
    from permpipe.methods.null_f.problem import NullFProblem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class NullF(NullFOptions, ResamplingAnalysis):
    report = "permpipe.methods.null_f.report"
    tested_key = "group"
    finish_only = frozenset({"reference", "confidence"})

    group: OneOrMore[Text]
    subject: AnyNumber[Text] = ()

    def design(self) -> Mapping[str, Sequence[str]]:
        return {"group": self.group, "subject": self.subject}

    def prepare(self, study: Study) -> NullFProblem:
        from permpipe.methods.null_f.problem import NullFProblem

        groups, lines = study.samples.columns(self.group, "group"), study.samples.lines()
        background = study.background() if self.moderate else None
        alike = study.samples.dataset.kind == "matrix"
        return NullFProblem(
            study.values(),
            groups,
            self,
            subject=study.samples.columns(self.subject, "subject") if self.subject else None,
            order=lines.to_numpy(),
            background=background,
            may_moderate=alike,
        )

    def design_notices(self, study: Study) -> list[Notice]:
        samples, names = study.samples, study.samples.columns(self.group, "group")
        misspelt = [text for name in names for text in samples.misspelt_groups(name)]
        return [*map(samples.group_sizes, names), *misspelt]

    def headline(self, result: Result) -> str:
        groups = len(result.info["groups"])
        what = f"differ between the {groups} groups of {' and '.join(self.group)}"
        return self.discoveries(result, what)
