"""The warnings of a duration analysis: those known from its design, and those about a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.errors import counted
from permpipe.methods.duration.draws import ESS_LIMIT, RHAT_LIMIT, PosteriorDraws
from permpipe.methods.duration.follow_up import MUCH, FollowUp
from permpipe.methods.duration.options import DurationOptions
from permpipe.notices import Notice, warning

_FEW_EPISODES = 30
_MOST_EACH = 10  # episodes of one person in a window
_MANY_SPLIT = 0.02  # of simulated episodes that the rule for new ones cuts from another
# Of episodes with one positive. Below this the gaps hide too little for the prior to matter.
_MANY_SINGLE = 0.1
_FALLING = 1.25  # the first day's hazard, as a multiple of that on the median day


def _single(episodes: pd.DataFrame) -> float:
    return float(((episodes["positives"] == 1) & episodes["negative_after"].notna()).mean())


def sparsely_seen(episodes: pd.DataFrame) -> bool:
    """Whether the gaps between tests are long beside the episodes."""
    return _single(episodes) > _MANY_SINGLE


def of_design(options: DurationOptions, episodes: pd.DataFrame, people: int) -> Iterator[Notice]:
    """`episodes` describes those detected, among `people` who were tested in the window."""
    interrupted = (episodes["negatives_between"] > 0).sum()
    if interrupted and any(line.end == 1 for line in options.sensitivity):
        yield warning(
            "negative-within-episode",
            f"A negative lies between positives in {counted(interrupted, 'episode')}, which "
            "cannot happen at a sensitivity of 1. That fit passes over those negatives; the "
            "true sensitivity is lower.",
        )
    for total in filter(None, options.total_episodes):
        mean, dispersion = total.among(people)
        if mean > _MOST_EACH * people:
            yield warning(
                "total-episodes-too-high",
                f"`total_episodes` expects {mean / people:,.0f} episodes for each person. Scale "
                f"its mean to the {people:,} people who were tested, or give its `population`.",
            )
        if mean + 3 * (mean + mean**2 / dispersion) ** 0.5 < len(episodes):
            yield warning(
                "total-episodes-too-low",
                f"`total_episodes` expects {mean:,.0f} episodes, but {len(episodes):,} were "
                "detected, so it will lengthen the estimates. It should count all that begin in "
                "the window, seen or not.",
            )
    if len(episodes) < _FEW_EPISODES:
        yield warning(
            "few-episodes",
            f"With only {counted(len(episodes), 'detected episode')}, the estimates owe much "
            "to the prior, and the mean to `max_duration`.",
        )
    if sparsely_seen(episodes) and "linear_walk" not in options.prior:
        yield warning(
            "single-positives",
            f"{_single(episodes):.0%} of episodes have a single positive, so the prior decides how "
            "many short ones fell between tests. If few did, the mean comes out low and its 95% "
            "interval covers less often than that. Compare `prior: [random_walk, linear_walk]`: "
            "the second suits episodes that seldom end in their first days.",
        )
    if options.likelihood == "approximate" and any(x.start < 1 for x in options.sensitivity):
        yield warning(
            "approximate-likelihood",
            "The `approximate` likelihood allows one false negative at either end of an episode. "
            "As the sensitivity falls its mean becomes too short, by more than its interval "
            "allows. Use `exact`, unless you are reproducing Blake's analysis.",
        )


def of_mixing(name: str, diagnostics: pd.DataFrame) -> Iterator[Notice]:
    row = diagnostics.iloc[0]
    if not row["converged"]:
        yield warning(
            "not-converged",
            f"The fit at {name} has not converged: R-hat {row['rhat']:.3f} "
            f"(limit {RHAT_LIMIT}), {row['ess']:.0f} effective draws (at least {ESS_LIMIT}), "
            f"{counted(row['divergences'], 'divergence')}. Do not rely on it. Raise `draws`; "
            "against divergences, try another `prior` or give `total_episodes`.",
        )


def of_tail(name: str, fit: PosteriorDraws, follow_up: FollowUp) -> Iterator[Notice]:
    """A longer `max_duration` helps only where the tests reach it: else it adds more prior."""
    day = follow_up.outlasted(fit)
    if day is None:
        if (reaching := fit.share_lasting(fit.survival.shape[-1])) > MUCH:
            yield warning(
                "max-duration-reached",
                f"At {name}, {reaching:.0%} of episodes reach `max_duration`, "
                "which cuts the mean short. Raise it.",
            )
        return
    share = fit.share_lasting(day)
    lasting = f"At {name}, about {share:.0%} of episodes last at least {counted(day, 'day')}"
    median = " So may the median." if share > 0.5 else ""
    if day == follow_up.days:
        text = (
            f"{lasting}, which is as far as the data reach. The rest of the `mean` comes from "
            f"the prior.{median} Report `restricted_mean`: only a longer follow-up can tell more."
        )
    else:
        text = (
            f"{lasting}, and hardly anyone was followed for longer. The rest of the `mean`, and "
            f"of `restricted_mean`, comes largely from the prior.{median} Report `survival` up "
            "to that day."
        )
    yield warning("follow-up-too-short", text)


def of_first_days(name: str, fit: PosteriorDraws) -> Iterator[Notice]:
    """For `linear_walk`, which cannot follow a hazard that climbs steeply towards the first day."""
    hazard = np.median(fit.chains.hazard, axis=(0, 1))
    day = int(np.clip(np.median(fit.quantities["median"]), 2, len(hazard)))
    if hazard[0] > _FALLING * hazard[day - 1]:
        yield warning(
            "early-hazard",
            f"At {name}, the hazard is highest in the first days, which fall between tests. "
            "`linear_walk` then allows too few short episodes, and its mean comes out high. "
            "`random_walk` suits such a hazard better.",
        )


def of_patterns(name: str, patterns: pd.DataFrame, split: Floats) -> Iterator[Notice]:
    for row in patterns[patterns["p"] <= 0.01].itertuples():
        yield warning(
            "poor-fit",
            f"{row.observed:.1%} of episodes have {row.pattern}, but the fit at {name} "
            f"predicts {row.lower:.1%} to {row.upper:.1%}. That sensitivity, or the "
            "model, does not suit these data.",
        )
    if len(split) and split.mean() > _MANY_SPLIT:
        yield warning(
            "episodes-split",
            f"At {name}, {split.mean():.0%} of episodes would be pieces of "
            "another, cut off by a run of false negatives. That shortens the estimates: ask for "
            "more `negatives` or `days` in `new_episode`.",
        )
