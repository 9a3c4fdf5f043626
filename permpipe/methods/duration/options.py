"""The options of `fit_duration` and of `method: duration`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from permpipe.errors import InputError, is_number, require_choice
from permpipe.methods.options import Options
from permpipe.settings import (
    AnyNumber,
    InputPath,
    Number,
    Settings,
    Text,
    Whole,
    as_number,
    between,
    in_python,
)

LONGEST = 2000  # days: the limit of `max_duration`
PRIORS = ("random_walk", "linear_walk", "independent", "combined")


class Sensitivity(Settings):
    """The chance that a test during an episode is positive.

    It runs straight from `start` on the episode's first day to `end` after `days`, then flat.
    """

    start: float
    end: float
    days: float

    @model_validator(mode="before")
    @classmethod
    def _number_or_line(cls, given: Any, info: ValidationInfo) -> Any:
        line = given if isinstance(given, Mapping) else {"start": given, "end": given, "days": 1}
        try:
            start, end, days = (float(as_number(line[key], info)) for key in cls.model_fields)
        except (KeyError, TypeError, ValueError):
            start = end = days = float("nan")
        if len(line) != 3 or not all(map(is_number, (start, end, days))):
            raise InputError(
                f"`sensitivity` cannot be {given!r}. Give a number such as 0.8, or a line such as "
                "{start: 0.9, end: 0.5, days: 50}."
            )
        if not (0 < start <= 1 and 0 < end <= 1 and days > 0):
            raise InputError(
                f"`sensitivity` cannot be {given!r}. It is a chance above 0 and at most 1 (write "
                "80% as 0.8), and its `days` are above 0."
            )
        return {"start": start, "end": end, "days": 1.0 if start == end else days}

    @property
    def constant(self) -> bool:
        return self.start == self.end

    def by_age(self, ages: int) -> Any:
        import numpy as np

        return np.interp(np.arange(ages), [0, self.days], [self.start, self.end])

    def __str__(self) -> str:
        if self.constant:
            return f"{self.start:.12g}"
        return f"{self.start:.12g} to {self.end:.12g} by day {self.days:.12g}"


def as_sensitivity(given: Any) -> Sensitivity:
    """From a number, or a mapping with `start`, `end` and `days`."""
    return DurationOptions.of_call({"window": (), "sensitivity": [given]}).sensitivity[0]


class TotalEpisodes(Settings):
    """A negative binomial prior on the episodes that begin in the window.

    They are those of the people tested in it, or of a `population` of which these are a sample.
    """

    mean: Number = Field(gt=0, le=1e9)
    dispersion: Number | None = Field(None, gt=0, le=1e9)
    sd: Number | None = Field(None, gt=0, le=1e9)
    population: Number | None = Field(None, ge=1)

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.dispersion is None) == (self.sd is None):
            raise InputError(
                "`total_episodes` takes a `mean` and either an `sd` or a `dispersion`, such as "
                "{mean: 25000, sd: 2500}."
            )
        if self.sd is not None and self.sd**2 <= self.mean:
            raise InputError(
                f"`total_episodes` cannot have an `sd` of {self.sd:g}: chance alone gives a count "
                f"with mean {self.mean:g} an SD of {self.mean**0.5:.4g}. Give a larger one."
            )
        return self

    def among(self, people: int) -> tuple[float, float]:
        """The mean and dispersion in a cohort. Sampling people does not change the dispersion."""
        if self.population is not None and self.population < people:
            raise InputError(
                f"The `population` of `total_episodes` ({self.population:,.0f}) is smaller than "
                f"the {people:,} people who were tested. Give the number of people among whom "
                "its `mean` was counted."
            )
        mean = self.mean * people / self.population if self.population else self.mean
        if self.dispersion is not None:
            return mean, self.dispersion
        assert self.sd is not None
        return mean, self.mean**2 / max(self.sd**2 - self.mean, self.mean**2 / 1e9)

    def __str__(self) -> str:
        return ", ".join(f"{key} {value:.12g}" for key, value in self if value is not None)


def _total_or_none(given: Any) -> Any:
    return None if isinstance(given, str) and given.lower() == "none" else given


def _file_or_name(given: Any) -> Any:
    return Path(given) if str(given).lower().endswith(".parquet") else str(given)


class DurationOptions(Options):
    window: tuple[Text, Text]
    sensitivity: AnyNumber[Sensitivity]
    likelihood: Literal["exact", "approximate"] = "exact"
    prior: AnyNumber[str] = ("random_walk",)
    earlier: Annotated[str | InputPath, BeforeValidator(_file_or_name)] | None = None
    strength: Number = Field(1.0, ge=0, le=1e6, description="from 0 to a million")
    total_episodes: AnyNumber[Annotated[TotalEpisodes | None, BeforeValidator(_total_or_none)]] = (
        Field(
            (None,),
            description="a `mean` with an `sd` or a `dispersion`, each above 0 and at most 1e9, "
            "such as {mean: 25000, sd: 2500}, or a list of these",
        )
    )
    max_duration: Annotated[Whole, between(5, LONGEST)] = 100
    draws: Annotated[Whole, between(10, 10**6)] = 500
    chains: Annotated[Whole, between(1, 256)] = 4

    @field_validator("window", "earlier", mode="wrap")
    @classmethod
    def _objects(cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """In Python these may be dates, results and tables, which the problem checks."""
        if in_python(info) or info.field_name == "earlier":
            return given if in_python(info) else check(given)
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError("must be a first and a last day: [2021-01-04, 2021-03-28] or [0, 83]")
        return tuple(map(str, given))

    @field_validator("sensitivity")
    @classmethod
    def _distinct(cls, lines: tuple[Sensitivity, ...]) -> tuple[Sensitivity, ...]:
        if not lines:
            raise InputError(
                "`sensitivity` is an empty list. Give at least one value, such as 0.8."
            )
        return tuple(dict.fromkeys(lines))

    @field_validator("prior")
    @classmethod
    def _known_priors(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names or (None,):
            require_choice("prior", name, PRIORS)
        return tuple(dict.fromkeys(names))

    @field_validator("total_episodes")
    @classmethod
    def _distinct_totals(
        cls, totals: tuple[TotalEpisodes | None, ...]
    ) -> tuple[TotalEpisodes | None, ...]:
        return tuple({str(total): total for total in totals}.values()) or (None,)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.likelihood == "approximate" and not all(x.constant for x in self.sensitivity):
            raise InputError(
                "The `approximate` likelihood needs a constant `sensitivity`. Give a number, or "
                "use the `exact` likelihood."
            )
        if ("combined" in self.prior) != (self.earlier is not None):
            raise InputError(
                "The `combined` prior, and no other, takes the draws of an earlier fit. Give both "
                "`prior: combined` and `earlier`, or neither."
            )
        return self
