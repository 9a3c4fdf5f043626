"""`method: contamination`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pydantic import Field

from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.levels import meaning
from permpipe.methods.analysis import MOST_SWEEPS, ResamplingAnalysis
from permpipe.methods.contamination.options import ContaminationOptions
from permpipe.notices import Notice, note
from permpipe.settings import StrataColumns, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.methods.contamination.problem import ContaminationProblem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class Contamination(ContaminationOptions, ResamplingAnalysis):
    report = "permpipe.methods.contamination.report"
    tested_key = "status"
    finish_only = frozenset({"skewness_scan", "scan_percentages"})

    status: Text
    positive: Text
    strata: StrataColumns = Field(default_factory=dict)

    def design(self) -> Mapping[str, Sequence[str]]:
        return {"status": [self.status], "strata": [*self.strata]}

    def inputs(self, study: Study) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame | None]:
        """The traits, who is test-positive, and the strata."""
        positive = self._positive(study)
        return study.values(), positive, study.samples.strata(self.strata)

    def _positive(self, study: Study) -> pd.Series:
        status = study.samples.column(self.status, "status")
        wanted = meaning(study.samples.level(status, self.positive, "positive")[0])
        sizes = status.value_counts()
        levels = sorted(sizes.index, key=lambda level: (-sizes[level], level))
        positives = [level for level in levels if meaning(level) == wanted]
        others = [level for level in levels if meaning(level) != wanted]
        place = f"`status`: column {status.name!r} of {study.samples.dataset.source}"
        if not others:
            raise Unsupported(
                f"{place} is {listing(positives)} for every selected sample, so there are no "
                "test-negatives. Change `where`.",
                "status",
            )
        if len({meaning(level) for level in others}) > 1:
            raise InputError(
                f"{place} must have two values, but has {listing(levels)}. Keep the positives "
                f"and the negatives, for instance with `where: {{{status.name}: "
                f"[{listing([*positives, others[0]])}]}}`.",
                "status",
            )
        return status.isin(positives)

    def prepare(self, study: Study) -> ContaminationProblem:
        from permpipe.methods.contamination.problem import ContaminationProblem

        return ContaminationProblem(*self.inputs(study), self)

    def design_notices(self, study: Study) -> list[Notice]:
        status, positive = study.samples.column(self.status, "status"), self._positive(study)
        groups = [
            f"{counted(members.sum(), kind)} ({listing(sorted(status[members].unique()))})"
            for kind, members in (("test-negative", ~positive), ("test-positive", positive))
        ]
        strata, within = study.samples.strata(self.strata), ""
        if strata is not None:
            within = f", in {counted(len(strata.drop_duplicates()), 'stratum', 'strata')}"
        return [note("test-results", f"{status.name}: {' and '.join(groups)}{within}.")]

    def headline(self, result: Result) -> str:
        table, column = result.table, result.deciding_column
        tested = table.loc[table["p"].notna(), "feature"].nunique()
        untested = table["feature"].nunique() - tested
        # One count for each percentage: pooling them would take each trait at its best.
        found = (table[column] <= self.alpha).groupby(table["percentage"]).sum()
        (least, first), *more = found.items()
        others = "".join(f", {number:,} with {share:g}%" for share, number in more)
        rest = f"; {untested:,} more could not be tested" if untested else ""
        return (
            f"{first:,} of {counted(tested, 'trait')} differ by {self.status} with {least:g}% of "
            f"the negatives relocated{others} ({column} ≤ {self.alpha}){rest}."
        )

    def in_rounds(self) -> bool:
        return True

    def most_sweeps(self) -> int:
        return MOST_SWEEPS if len(self.percentages) > 1 else 0

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        # The kernel works on 32 traits at a time, however few there are.
        sides = 2 if self.direction == "both" else 1
        return sides * (features + 32) * (samples + 30 * len(self.percentages)) * 1e-9

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        columns, draws = len(self.percentages), self.shared_permutations
        seconds, megabytes = 0.0, features * samples * 1e-4
        if columns > 1 or self.auto:  # `p_any_percentage` goes through every permutation again
            seconds += 3 * draws * self.seconds_per_permutation(features, samples)
            megabytes += 2 * max(70, draws * (columns + 1) * 8e-6)
        if self.skewness_scan:
            cuts = len(self.scan_percentages)
            seconds += min(draws, 10_000) * features * (samples + 2 * cuts) * 4e-9
            seconds += features * 2e-3
            megabytes += features * cuts * 5e-4
        return seconds, megabytes
