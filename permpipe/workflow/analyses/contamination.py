"""`method: contamination`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from permpipe.errors import InputError, counted, listing
from permpipe.levels import meaning
from permpipe.workflow.analyses.base import ResamplingAnalysis
from permpipe.workflow.settings import OneOrMore, Strata, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.methods.contamination import ContaminationProblem
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study

Percentage = Annotated[float, Field(ge=0, le=100)]
Direction = Literal["negatives_higher", "negatives_lower", "auto", "skewness"]


class Contamination(ResamplingAnalysis):
    finish_only: ClassVar[frozenset[str]] = frozenset({"skewness_scan"})

    status: Text
    positive: Text
    percentages: OneOrMore[Percentage] = Field(default_factory=lambda: [0.0, 5.0, 10.0])
    direction: Direction = "auto"
    alternative: Literal["one_sided", "two_sided"] = "one_sided"
    strata: Strata = Field(default_factory=dict)
    skewness_scan: bool = False

    def tested_columns(self) -> list[str]:
        return [self.status]

    def design_columns(self) -> list[str]:
        return [self.status, *self.strata]

    def inputs(self, study: Study) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame | None]:
        """The traits, who is test-positive, and the strata."""
        design = study.design(status=self.status, strata=list(self.strata))
        positive = self._positive(study, design["status"].iloc[:, 0])
        return study.values(), positive, study.strata(self.strata) if self.strata else None

    def _positive(self, study: Study, status: pd.Series) -> pd.Series:
        wanted = meaning(study.level(status, self.positive, "positive")[0])
        sizes = status.value_counts()
        levels = sorted(sizes.index, key=lambda level: (-sizes[level], level))
        positives = [level for level in levels if meaning(level) == wanted]
        others = [level for level in levels if meaning(level) != wanted]
        place = f"`status`: column {status.name!r} of {study.dataset.source}"
        if not others:
            raise InputError(
                f"{place} is {listing(positives)} for every selected sample, so there are no "
                "test-negatives. Change `where`."
            )
        if len({meaning(level) for level in others}) > 1:
            raise InputError(
                f"{place} must have two values, but has {listing(levels)}. Keep the positives "
                f"and the negatives, for instance with `where: {{{status.name}: "
                f"[{listing([*positives, others[0]])}]}}`."
            )
        return status.isin(positives)

    def prepare(self, study: Study) -> ContaminationProblem:
        from permpipe.methods.contamination import ContaminationProblem

        values, positive, strata = self.inputs(study)
        problem = ContaminationProblem(
            values,
            positive,
            percentages=self.percentages,
            direction=self.direction,
            alternative=self.alternative,
            strata=strata,
            skewness_scan=self.skewness_scan,
            permutations=self.permutations,
            seed=self.seed,
        )
        status = study.sheet[positive.name]
        groups = [
            f"{counted(members.sum(), kind)} ({listing(sorted(status[members].unique()))})"
            for kind, members in (("test-negative", ~positive), ("test-positive", positive))
        ]
        within = counted(problem.cohort.describe()["strata"], "stratum", "strata")
        study.notes.append(
            f"{status.name}: {' and '.join(groups)}{f', in {within}' * bool(self.strata)}."
        )
        return problem

    def headline(self, result: Result) -> str:
        from permpipe.methods.result import ALPHA

        table, column = result.table, result.deciding_column
        tested = table.loc[table["p"].notna(), "feature"].nunique()
        untested = table["feature"].nunique() - tested
        # One count for each percentage: pooling them would take each trait at its best.
        found = (table[column] <= ALPHA).groupby(table["percentage"]).sum()
        (least, first), *more = found.items()
        others = "".join(f", {number:,} with {share:g}%" for share, number in more)
        rest = f"; {untested:,} more could not be tested" if untested else ""
        return (
            f"{first:,} of {counted(tested, 'trait')} differ by {self.status} with {least:g}% of "
            f"the negatives relocated{others} ({column} ≤ {ALPHA}){rest}."
        )

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        # The kernel works on 32 traits at a time, however few there are.
        return (features + 32) * (samples + 30 * len(self.percentages)) * 1e-9

    def work(self, features: int, samples: int) -> tuple[float, float]:
        columns = len(self.percentages)
        seconds, megabytes = 0.0, features * samples * 1e-4
        if columns > 1:  # `p_any_percentage` goes through every permutation again
            seconds += 3 * self.permutations * self.seconds_per_permutation(features, samples)
            megabytes += 2 * max(70, self.permutations * (columns + 1) * 8e-6)
        if self.skewness_scan:
            seconds += min(self.permutations, 10_000) * features * (samples + 100) * 4e-9
            megabytes += features * 0.02
        return seconds, megabytes
