"""Checks of an assumed sensitivity: the chapter's two, and two more from the same simulation."""

import numpy as np
import pandas as pd

from permpipe.data.records import Episodes, Records
from permpipe.data.sources import Rule
from permpipe.engine.arrays import Floats
from permpipe.methods.duration.draws import QUANTILES, PosteriorDraws
from permpipe.methods.duration.priors import mass_of
from permpipe.methods.duration.simulation import Infections

REPLICATES = 200
PATTERNS = ("a single positive", "a negative between positives")
_MOST_EPISODES = 100_000  # in one replicate


def pattern_shares(records: Records, episodes: Episodes) -> list[float]:
    """The shares of episodes that show each of `PATTERNS`."""
    negatives = np.cumsum(~records.positive)
    between = negatives[episodes.last] > negatives[episodes.first]
    return [float(np.mean(episodes.first == episodes.last)), float(np.mean(between))]


def simulated_shares(
    records: Records,
    window: tuple[int, int],
    rule: Rule,
    sensitivity: Floats,
    fit: PosteriorDraws,
    rng: np.random.Generator,
) -> Floats:
    """Surveys simulated from draws, on the cohort's own days. One that detects nothing is left out.

    Each row has the `pattern_shares`, then the share of episodes that `rule` cut from another.
    """
    cohort, infections = np.flatnonzero(records.cohort(window)), Infections(records)
    masses, totals = mass_of(fit.chains.hazard).reshape(-1, len(sensitivity)), fit.total.ravel()
    # Episodes that begin before the window can be first seen in it.
    widening = 1 + (len(sensitivity) - 1) / (window[1] - window[0] + 1)
    shares = []
    for draw in rng.choice(len(totals), REPLICATES):
        count = rng.poisson(min(totals[draw] * widening, _MOST_EPISODES))
        people = np.sort(rng.choice(cohort, count))
        tests, episode, positive = infections.draw(people, window, masses[draw], sensitivity, rng)
        survey = Records(episode, records.day[tests], positive)
        episodes = survey.episodes(rule)
        detected = survey.detected(episodes, window)
        if len(detected):
            cut = np.mean(np.diff(episode[episodes.first], prepend=-1) == 0)
            shares.append([*pattern_shares(survey, detected), cut])
    return np.reshape(shares, (-1, len(PATTERNS) + 1))


def compare_patterns(observed: list[float], simulated: Floats) -> pd.DataFrame:
    """Each observed share beside its simulated ones, with a two-sided predictive p-value."""
    rows = []
    for pattern, share, shares in zip(PATTERNS, observed, simulated.T, strict=False):
        tail = (1 + min((shares <= share).sum(), (shares >= share).sum())) / (1 + len(shares))
        quantiles = np.quantile(shares, QUANTILES) if len(shares) else [np.nan] * 3
        rows.append((pattern, share, *quantiles, min(1.0, 2 * tail)))
    return pd.DataFrame(rows, columns=["pattern", "observed", "simulated", "lower", "upper", "p"])


def sensitivity_bounds(records: Records, episodes: Episodes) -> pd.DataFrame:
    """By day since the first positive: negatives between positives are false, and the closing
    negative may or may not be. `upper` is null on a day that has only closing negatives."""
    sizes = np.minimum(episodes.last + 2, records.person_bounds(episodes.last)[1]) - episodes.first
    episode = np.repeat(np.arange(len(episodes)), sizes)
    tests = np.arange(len(episode)) + (episodes.first - np.cumsum(sizes) + sizes)[episode]
    positive, closing = records.positive[tests], tests > episodes.last[episode]
    kinds = pd.DataFrame(
        {
            "day": records.day[tests] - records.day[episodes.first[episode]],
            "positives": positive,
            "negatives_between": ~positive & ~closing,
            "closing_negatives": closing,
        }
    )
    table = kinds.groupby("day", as_index=False).sum()
    within = table["positives"] + table["negatives_between"]
    return table.assign(
        lower=table["positives"] / (within + table["closing_negatives"]),
        upper=table["positives"] / within,
    )
