"""The fit: from a cohort's tests to the posterior of the duration, under each sensitivity."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, PermpipeWarning, counted, require_choice
from permpipe.methods.duration.checks import (
    compare_patterns,
    pattern_shares,
    sensitivity_bounds,
    simulated_shares,
)
from permpipe.methods.duration.draws import (
    ESS_LIMIT,
    RHAT_LIMIT,
    Draws,
    earlier_hazards,
)
from permpipe.methods.duration.outcomes import read_outcomes
from permpipe.methods.duration.priors import PRIORS, beta, mass_of, random_walk
from permpipe.methods.duration.records import NEW_EPISODE, Records, Rule, as_records, columns_of
from permpipe.methods.duration.sampling import one_blas_thread, require_sampler, sample, warmup
from permpipe.methods.duration.sensitivity import PERFECT, Sensitivity, as_sensitivities, is_number
from permpipe.methods.duration.simulation import LONGEST
from permpipe.methods.duration.weights import build_weights
from permpipe.methods.inputs import Floats
from permpipe.methods.result import Result
from permpipe.methods.spine import Counts, thread_count
from permpipe.resampling.rearrangements import whole_number

_FEW_EPISODES = 30
_MOST_EACH = 10  # episodes of one person in a window
_MANY_SPLIT = 0.02  # of simulated episodes that the rule for new ones cuts from another
_MUCH_CUT_OFF = 0.05  # of episodes that reach `max_duration`


@dataclass(frozen=True, repr=False, eq=False)
class DurationResult(Result):
    """`table` has the survival curve and the hazard, by sensitivity and day."""

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def draws(self) -> pd.DataFrame:
        return self.tables["draws"]

    @property
    def converged(self) -> bool:
        return bool(self.info["converged"])

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"duration: {counted(self.info['episodes'], 'detected episode')}", self.summary

    def plot(self, feature: str | None = None) -> Any:
        """A matplotlib figure of the survival curves."""
        from permpipe.plots.canvas import styled
        from permpipe.plots.duration import survival_curves

        with styled():
            return survival_curves(self.table, self.tables.get("perfect_tests"))


class DurationProblem:
    """Records and options, checked. Preparing one is quick; `finish` samples."""

    def __init__(
        self,
        records: Records,
        *,
        window: Any,
        sensitivity: Any,
        likelihood: str = "exact",
        prior: str = "random_walk",
        total_episodes: Mapping[str, float] | None = None,
        max_duration: int = 100,
        earlier: Any = None,
        strength: float = 1.0,
        new_episode: Rule = NEW_EPISODE,
        draws: int = 500,
        chains: int = 4,
        checks: bool = True,
        seed: int = 0,
    ) -> None:
        require_choice("likelihood", likelihood, ("exact", "approximate"))
        require_choice("prior", prior, PRIORS)
        self.records, self.rule, self.checks = records, new_episode, checks
        self.likelihood, self.prior, self.strength = likelihood, prior, strength
        self.window = records.window(window)
        self.sensitivities = as_sensitivities(sensitivity)
        self.total = _total_prior(total_episodes)
        self.days = whole_number("max_duration", max_duration, 5, LONGEST)
        self.draws = whole_number("draws", draws, 10, 10**6)
        self.chains = whole_number("chains", chains, 1, 256)
        self.seed = whole_number("seed", seed, 0)
        if likelihood == "approximate" and not all(s.constant for s in self.sensitivities):
            raise InputError(
                "The `approximate` likelihood needs a constant `sensitivity`. Give a number, or "
                "use the `exact` likelihood."
            )
        if (prior == "combined") != (earlier is not None):
            raise InputError(
                "The `combined` prior, and no other, takes the draws of an earlier fit. Give both "
                "`prior: combined` and `earlier`, or neither."
            )
        if not is_number(strength) or not 0 <= strength <= 1e6:
            raise InputError(f"`strength` must be from 0 to a million, not {strength!r}.")
        self.earlier = {
            s: earlier_hazards(earlier, s) for s in self.sensitivities if earlier is not None
        }
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._find_episodes()
        require_sampler()

    def _find_episodes(self) -> None:
        records, episodes = self.records, self.records.episodes(self.rule)
        self.detected = detected = records.detected(episodes, self.window)
        self.people = int(records.cohort(self.window).sum())
        period = " to ".join(map(records.label, self.window))
        in_window = records.within(self.window)[episodes.first].sum()
        others = (
            f"{len(episodes) - in_window:,} were first seen outside the window and "
            f"{in_window - len(detected):,} at the person's first test"
        )
        if not len(detected):
            raise InputError(
                f"No episode is detected in the `window` {period}. The tests run from "
                f"{records.label(records.day.min())} to {records.label(records.day.max())}; of "
                f"their {counted(len(episodes), 'episode')}, {others}. Widen the window, or check "
                "which results count as positive."
            )
        self.notes.append(
            f"The window {period} has tests of {counted(self.people, 'person', 'people')} and "
            f"{counted(len(detected), 'detected episode')}. Of the others, {others}."
        )
        table = records.describe(detected)
        spans = records.day[detected.last] - records.day[detected.first] + 1
        if spans.max() > self.days:
            worst = spans.argmax()
            raise InputError(
                f"The positives of {counted((spans > self.days).sum(), 'episode')} span more than "
                f"`max_duration` ({self.days} days): person {str(table['person'][worst])!r} has "
                f"{spans[worst]} days from {records.label(records.day[detected.first[worst]])}. "
                f"Raise it to at least {spans[worst]}, or change `new_episode` if these are "
                "separate episodes."
            )
        if unclosed := table["negative_after"].isna().sum():
            self.notes.append(
                f"No negative follows {counted(unclosed, 'episode')}: these count as lasting at "
                "least to their last positive."
            )
        interrupted = (table["negatives_between"] > 0).sum()
        if interrupted and any(s.end == 1 for s in self.sensitivities):
            self.warnings.append(
                f"A negative lies between positives in {counted(interrupted, 'episode')}, which "
                "cannot happen at a sensitivity of 1. That fit passes over those negatives; the "
                "true sensitivity is lower."
            )
        if self.total and self.total[0] > _MOST_EACH * self.people:
            self.warnings.append(
                f"`total_episodes` expects {self.total[0] / self.people:,.0f} episodes for each "
                f"person. Scale its mean to the {self.people:,} people who were tested."
            )
        if len(detected) < _FEW_EPISODES:
            self.warnings.append(
                f"With only {counted(len(detected), 'detected episode')}, the estimates owe much "
                "to the prior, and the mean to `max_duration`."
            )

    def _fit(self, sensitivity: Sensitivity, threads: int) -> Draws:
        by_age, exact = sensitivity.by_age(self.days), self.likelihood == "exact"
        weights = build_weights(self.records, self.detected, self.window, by_age, exact)
        data = weights.likelihood(self.total)
        with one_blas_thread():
            if self.prior == "random_walk":
                posterior = random_walk(weights, data)
            else:
                earlier = self.earlier.get(sensitivity, self.earlier.get(self.sensitivities[0]))
                posterior = beta(weights, data, earlier, self.strength)
        chains = sample(posterior, self.draws, self.chains, self.seed, threads)
        rate = data.rate + (mass_of(chains.hazard) * data.detection).sum(axis=-1)
        return Draws(chains, np.random.default_rng([self.seed, 0]).gamma(data.shape, 1 / rate))

    def _simulate(self, sensitivity: Sensitivity, fit: Draws) -> Floats:
        return simulated_shares(
            self.records,
            self.window,
            self.rule,
            sensitivity.by_age(self.days),
            mass_of(fit.chains.hazard).reshape(-1, self.days),
            fit.total.ravel(),
            np.random.default_rng([self.seed, 1]),
        )

    def _stacked(self, tables: Mapping[Sensitivity, pd.DataFrame]) -> pd.DataFrame:
        numeric = all(s.constant for s in tables)
        labelled = {s.start if numeric else str(s): table for s, table in tables.items()}
        return pd.concat(labelled, names=["sensitivity"]).reset_index(0).reset_index(drop=True)

    def finish(self, counts: Counts, threads: int) -> DurationResult:
        """`counts` is empty: a fit has no shards."""
        fits = {s: self._fit(s, threads) for s in self.sensitivities}
        diagnostics = {s: fit.diagnostics() for s, fit in fits.items()}
        tables = {
            "summary": self._stacked({s: fit.summary() for s, fit in fits.items()}),
            "draws": self._stacked({s: fit.table() for s, fit in fits.items()}),
            "diagnostics": self._stacked(diagnostics),
        }
        info = {
            "window": [self.records.label(day) for day in self.window],
            "likelihood": self.likelihood,
            "prior": self.prior,
            "people": self.people,
            "episodes": len(self.detected),
            "draws": self.draws,
            "warmup": warmup(self.draws),
            "chains": self.chains,
            "seed": self.seed,
            "converged": bool(tables["diagnostics"]["converged"].all()),
            "notes": self.notes,
        }
        doubts = [text for s, fit in fits.items() for text in _doubts(s, fit, diagnostics[s])]
        if self.checks:
            observed, patterns = pattern_shares(self.records, self.detected), {}
            for s, fit in fits.items():
                simulated = self._simulate(s, fit)
                patterns[s] = compare_patterns(observed, simulated)
                doubts += _misfits(s, patterns[s], simulated[:, -1])
            perfect = fits.get(PERFECT) or self._fit(PERFECT, threads)
            tables["patterns"] = self._stacked(patterns)
            tables["sensitivity_bounds"] = sensitivity_bounds(self.records, self.detected)
            tables["perfect_tests"] = perfect.curve()
            info["perfect_tests"] = {
                "mean": float(np.median(perfect.quantities["mean"])),
                "converged": bool(perfect.diagnostics()["converged"].all()),
            }
        curves = self._stacked({s: fit.curve() for s, fit in fits.items()})
        return DurationResult("duration", curves, info, tables, (*doubts, *self.warnings))


def _doubts(sensitivity: Sensitivity, fit: Draws, diagnostics: pd.DataFrame) -> Iterator[str]:
    row = diagnostics.iloc[0]
    if not row["converged"]:
        yield (
            f"The fit at sensitivity {sensitivity} has not converged: R-hat {row['rhat']:.3f} "
            f"(limit {RHAT_LIMIT}), {row['ess']:.0f} effective draws (at least {ESS_LIMIT}), "
            f"{counted(row['divergences'], 'divergence')}. Do not rely on it. Raise `draws`; "
            "against divergences, try another `prior` or give `total_episodes`."
        )
    reaching = np.median(fit.survival[..., -1])
    if reaching > _MUCH_CUT_OFF:
        yield (
            f"At sensitivity {sensitivity}, {reaching:.0%} of episodes reach `max_duration`, "
            "which cuts the mean short. Raise it."
        )


def _misfits(sensitivity: Sensitivity, patterns: pd.DataFrame, split: Floats) -> Iterator[str]:
    for row in patterns[patterns["p"] <= 0.01].itertuples():
        yield (
            f"{row.observed:.1%} of episodes have {row.pattern}, but the fit at sensitivity "
            f"{sensitivity} predicts {row.lower:.1%} to {row.upper:.1%}. That sensitivity, or the "
            "model, does not suit these data."
        )
    if len(split) and split.mean() > _MANY_SPLIT:
        yield (
            f"At sensitivity {sensitivity}, {split.mean():.0%} of episodes would be pieces of "
            "another, cut off by a run of false negatives. That shortens the estimates: ask for "
            "more `negatives` or `days` in `new_episode`."
        )


def _total_prior(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    keyed = isinstance(given, Mapping) and set(given) == {"mean", "dispersion"}
    if not keyed or not all(is_number(value) and 0 < value <= 1e9 for value in given.values()):
        raise InputError(
            f"`total_episodes` cannot be {given!r}. Give a `mean` and a `dispersion`, both above "
            "0 and at most 1e9, such as {mean: 25000, dispersion: 100}."
        )
    return float(given["mean"]), float(given["dispersion"])


def fit_duration(
    tests: pd.DataFrame,
    *,
    window: Any,
    sensitivity: Any,
    likelihood: str = "exact",
    prior: str = "random_walk",
    total_episodes: Mapping[str, float] | None = None,
    max_duration: int = 100,
    earlier: Any = None,
    strength: float = 1.0,
    new_episode: Rule = NEW_EPISODE,
    positive: Any = None,
    negative: Any = None,
    void: Any = None,
    positive_below: float | None = None,
    empty: str = "void",
    draws: int = 500,
    chains: int = 4,
    checks: bool = True,
    seed: int = 0,
    threads: int | None = None,
) -> DurationResult:
    """The distribution of the days for which an episode is detectable, after Blake's thesis.

    `tests` has one row a test, with columns `person`, `day` (numbers or dates) and `result`
    (booleans, words, or Ct values with `positive_below`). Episodes count if their first positive
    falls in `window`, a first and a last day, and follows a negative. `sensitivity` is a number,
    a line `{"start": 0.9, "end": 0.5, "days": 50}`, or a list of either, with a fit for each.

    `total_episodes={"mean": ..., "dispersion": ...}` is a negative binomial prior on the episodes
    that begin in the window, seen or not. The `combined` prior takes an `earlier` result or its
    draws. `checks=False` skips the checks and the fit that ignores false negatives.

    Estimates are posterior medians, with central 95% intervals. `draws` is for each chain.
    """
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
    problem = DurationProblem(
        records,
        window=window,
        sensitivity=sensitivity,
        likelihood=likelihood,
        prior=prior,
        total_episodes=total_episodes,
        max_duration=max_duration,
        earlier=earlier,
        strength=strength,
        new_episode=new_episode,
        draws=draws,
        chains=chains,
        checks=checks,
        seed=seed,
    )
    problem.notes[:0] = [*outcomes.notes, *records.notes]
    problem.warnings += outcomes.warnings
    result = problem.finish({}, thread_count(threads))
    for message in result.warnings:
        warnings.warn(message, PermpipeWarning, stacklevel=2)
    return result
