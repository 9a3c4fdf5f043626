"""`method: duration`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from permpipe.errors import InputError, counted
from permpipe.workflow.analyses.base import Analysis
from permpipe.workflow.settings import Count, InputPath, OneOrMore, Settings, Text

if TYPE_CHECKING:
    from permpipe.methods.duration.fit import DurationProblem
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study


class SensitivityLine(Settings):
    start: float = Field(gt=0, le=1)
    end: float = Field(gt=0, le=1)
    days: float = Field(gt=0)

    @model_validator(mode="before")
    @classmethod
    def _constant(cls, given: Any) -> Any:
        if isinstance(given, dict | SensitivityLine):
            return given
        try:
            if not isinstance(given, bool) and 0 < float(given) <= 1:
                return {"start": given, "end": given, "days": 1}
        except (TypeError, ValueError):
            pass
        raise ValueError(
            "must be a chance above 0 and at most 1, such as 0.8, or a line such as "
            "{start: 0.9, end: 0.5, days: 50}"
        )


class TotalEpisodes(Settings):
    mean: float = Field(gt=0)
    dispersion: float = Field(gt=0)


def _file_or_name(given: Any) -> Any:
    return Path(given) if str(given).lower().endswith(".parquet") else str(given)


class Duration(Analysis):
    kinds: ClassVar[tuple[str, ...]] = ("tests",)

    window: tuple[Text, Text]
    sensitivity: OneOrMore[SensitivityLine]
    likelihood: Literal["exact", "approximate"] = "exact"
    prior: Literal["independent", "random_walk", "combined"] = "random_walk"
    earlier: Annotated[str | InputPath, BeforeValidator(_file_or_name)] | None = None
    strength: float = Field(1.0, ge=0)
    total_episodes: TotalEpisodes | None = None
    max_duration: Count = 100
    draws: Count = 500
    chains: Count = 4

    @field_validator("window", mode="before")
    @classmethod
    def _two_days(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError("must be a first and a last day: [2021-01-04, 2021-03-28] or [0, 83]")
        return tuple(map(str, given))

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.features is not None:
            raise ValueError("has `features`, which a duration has no use for. Remove the key")
        if (self.prior == "combined") != (self.earlier is not None):
            raise ValueError(
                "needs both `prior: combined` and `earlier` (another analysis, or its "
                "draws.parquet), or neither"
            )
        return self

    def upstream(self) -> list[str]:
        return [self.earlier] if isinstance(self.earlier, str) else []

    def prepare(self, study: Study) -> DurationProblem:
        from permpipe.methods.duration.fit import DurationProblem
        from permpipe.methods.duration.records import as_records

        tests, info = study.dataset.tables["tests"], study.dataset.info
        text = tests.drop(columns=["day", "result"]).assign(
            **{info["person_column"]: tests["person"]}
        )
        tests = tests.loc[study.where(text).index]
        earlier, prior = self._earlier_draws(study), self.prior
        if prior == "combined" and earlier is None:  # `permpipe check`, before that fit exists
            study.notes.append(f"The prior will come from the draws of {self.earlier!r}.")
            prior = "independent"
        problem = DurationProblem(
            as_records(tests["person"], tests["day"], tests["result"].to_numpy()),
            window=list(self.window),
            sensitivity=[line.model_dump() for line in self.sensitivity],
            likelihood=self.likelihood,
            prior=prior,
            total_episodes=self.total_episodes.model_dump() if self.total_episodes else None,
            max_duration=self.max_duration,
            earlier=earlier,
            strength=self.strength,
            new_episode=info["new_episode"],
            draws=self.draws,
            chains=self.chains,
            seed=self.seed,
        )
        study.notes += problem.notes
        return problem

    def _earlier_draws(self, study: Study) -> Any:
        import pandas as pd

        if not isinstance(self.earlier, Path):
            return study.upstream[self.earlier] if self.earlier else None
        try:
            return pd.read_parquet(self.earlier)
        except (OSError, ValueError):
            raise InputError(
                f"`earlier`: {self.earlier.name} is not a Parquet file. Name the draws.parquet of "
                "a duration fit."
            ) from None

    def headline(self, result: Result) -> str:
        from permpipe.methods.duration.draws import sensitivity_text

        summary = result.tables["summary"]
        means = "; ".join(
            f"{row.estimate:.1f} days (95% interval {row.lower:.1f} to {row.upper:.1f}) at "
            f"sensitivity {sensitivity_text(row.sensitivity)}"
            for row in summary[summary["quantity"] == "mean"].itertuples()
        )
        state = "" if result.info["converged"] else "The fit has not converged: do not rely on it. "
        return f"{state}Mean duration {means}, from {counted(result.info['episodes'], 'episode')}."

    def work(self, features: int, samples: int) -> tuple[float, float]:
        draws = (len(self.sensitivity) + 1) * self.chains * self.draws
        per_draw = 0.05 if self.prior == "random_walk" else 0.3
        return (
            30 + draws * per_draw * self.max_duration / 100,
            1500 + draws * self.max_duration * 1e-4,
        )
