"""`method: duration`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from permpipe.errors import InputError, counted
from permpipe.methods.analysis import Analysis
from permpipe.methods.duration.options import DurationOptions
from permpipe.notices import Notice, note

if TYPE_CHECKING:
    from permpipe.data.dataset import Dataset
    from permpipe.design.samples import Samples
    from permpipe.methods.duration.problem import DurationProblem
    from permpipe.methods.study import Study
    from permpipe.result import Result


class Duration(DurationOptions, Analysis):
    kinds = ("tests",)
    report = "permpipe.methods.duration.report"
    result_class = "permpipe.methods.duration.problem:DurationResult"

    @model_validator(mode="after")
    def _no_features(self) -> Self:
        if self.features is not None:
            raise ValueError("has `features`, which a duration has no use for. Remove the key")
        return self

    def upstream(self) -> list[str]:
        return [self.earlier] if isinstance(self.earlier, str) else []

    def samples(self, dataset: Dataset) -> Samples:
        """Here `where` chooses among the tests, by the file's other columns."""
        from permpipe.design.samples import Samples

        tests = dataset.tables["tests"]
        person = {dataset.info["person_column"]: tests["person"]}
        return Samples(dataset, tests.drop(columns=["day", "result"]).assign(**person)).where(
            self.where
        )

    def prepare(self, study: Study) -> DurationProblem:
        from permpipe.data.records import as_records
        from permpipe.methods.duration.problem import DurationProblem

        dataset = study.samples.dataset
        tests = dataset.tables["tests"].loc[study.samples.sheet.index]
        records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
        draws = {"earlier": self._earlier_draws(study), "window": list(self.window)}
        return DurationProblem(records, self.model_copy(update=draws), dataset.info["new_episode"])

    def design_notices(self, study: Study) -> list[Notice]:
        unmade = any(result is None for result in study.upstream.values())
        text = f"The prior will come from the draws of {self.earlier!r}."
        return [note("prior-from-earlier", text)] if unmade else []

    def _earlier_draws(self, study: Study) -> Any:
        import pandas as pd

        if not isinstance(self.earlier, Path):
            return study.upstream[self.earlier] if self.earlier else None
        try:
            return pd.read_parquet(self.earlier)
        except (OSError, ValueError):
            raise InputError(
                f"`earlier`: {self.earlier.name} is not a Parquet file. Name the draws.parquet of "
                "a duration fit.",
                "earlier",
            ) from None

    def headline(self, result: Result) -> str:
        from permpipe.methods.duration.variants import by_variant

        info, summary = result.info, result.tables["summary"]
        quantity, what = info["reported_mean"], "Mean duration"
        if quantity == "restricted_mean":
            what += f" within the first {counted(info['follow_up'], 'day')}:"
        caveat = " Many episodes outlast the follow-up, so the full mean rests on the prior."
        caveat = caveat if info["past_follow_up"] else ""
        means = "; ".join(
            f"{row.estimate:.1f} days (95% interval {row.lower:.1f} to {row.upper:.1f}) at {name}"
            for name, rows in by_variant(summary[summary["quantity"] == quantity])
            for row in rows.itertuples()
        )
        state = "" if info["converged"] else "The fit has not converged: do not rely on it. "
        return f"{state}{what} {means}, from {counted(info['episodes'], 'episode')}.{caveat}"

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        each_prior = (
            (len(self.sensitivity) * len(self.total_episodes) + 1) * self.chains * self.draws
        )
        per_draw = sum(0.05 if name.endswith("_walk") else 0.3 for name in self.prior)
        return (
            30 + each_prior * per_draw * self.max_duration / 100,
            1500 + each_prior * len(self.prior) * self.max_duration * 1e-4,
        )
