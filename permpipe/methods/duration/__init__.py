"""How long an episode stays detectable, from repeated tests that have false negatives (Blake)."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from permpipe.data.sources import NEW_EPISODE, Rule, TestsSource
from permpipe.errors import require_choice
from permpipe.methods.duration.options import DurationOptions

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.methods.duration.problem import DurationResult

_DEFAULT = DurationOptions.model_construct()
_RECORDS = TestsSource.model_construct()


def __getattr__(name: str) -> Any:
    """The simulator is loaded on first use: planning a run imports this, and needs no numerics."""
    if name not in ("simulate_survey", "survey_schedules"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.simulation"), name)


def fit_duration(
    tests: pd.DataFrame,
    *,
    window: Any,
    sensitivity: Any,
    likelihood: str = _DEFAULT.likelihood,
    prior: str | Sequence[str] = _DEFAULT.prior,
    total_episodes: Any = _DEFAULT.total_episodes,
    max_duration: int = _DEFAULT.max_duration,
    earlier: Any = _DEFAULT.earlier,
    strength: float = _DEFAULT.strength,
    new_episode: Rule = NEW_EPISODE,
    positive: Any = None,
    negative: Any = None,
    void: Any = None,
    positive_below: float | None = None,
    empty: str = _RECORDS.empty,
    draws: int = _DEFAULT.draws,
    chains: int = _DEFAULT.chains,
    checks: bool = True,
    alpha: float = _DEFAULT.alpha,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> DurationResult:
    """The distribution of the days for which an episode is detectable, after Blake's thesis.

    `tests` has one row a test, with columns `person`, `day` (numbers or dates) and `result`
    (booleans, words, or Ct values with `positive_below`). Episodes count if their first positive
    falls in `window`, a first and a last day, and follows a negative. `sensitivity` is a number,
    a line `{"start": 0.9, "end": 0.5, "days": 50}`, or a list of either, with a fit for each.

    `total_episodes={"mean": ..., "sd": ...}` is a negative binomial prior on the episodes that
    begin in the window, seen or not. `prior="linear_walk"` suits episodes that seldom end in their
    first days, and `"combined"` takes an `earlier` result or its draws. `prior` and
    `total_episodes` may be lists too: every combination is then fitted. `checks=False` skips the
    checks and the fit that ignores false negatives.

    Estimates are posterior medians, with central 95% intervals. `draws` is for each chain.
    """
    from permpipe.data.outcomes import read_outcomes
    from permpipe.data.records import as_records, columns_of
    from permpipe.methods.calling import solve
    from permpipe.methods.duration.problem import DurationProblem

    options = DurationOptions.of_call(locals())
    require_choice("empty", empty, ("void", "negative"))
    frame = columns_of(tests, ["person", "day", "result"], "tests")
    outcomes = read_outcomes(
        frame["result"],
        positive=positive,
        negative=negative,
        void=void,
        positive_below=positive_below,
        empty=empty,
    )
    frame = frame[outcomes.valid]
    records = as_records(frame["person"], frame["day"], outcomes.positive[outcomes.valid])
    problem = DurationProblem(records, options, new_episode, checks)
    problem.notes[:0] = [*outcomes.notes, *records.notes]
    problem.warnings += outcomes.warnings
    return solve(problem, options, threads)
