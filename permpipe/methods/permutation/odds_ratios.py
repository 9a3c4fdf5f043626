"""The conditional odds ratio of a 2 × 2 table, or of one in each stratum, with its exact interval.

Given the margins, the sum of the first cells has a distribution that the odds ratio alone tilts.
The estimate makes its mean the observed sum, and each limit leaves that sum in a tail (Cornfield
1956; Gart 1970). For pairs this is the ratio of the two kinds of discordant pair.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.info import Info
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.response import indicators
from permpipe.methods.permutation.statistics.of_categories import Fisher
from permpipe.result import text_column

COLUMNS = ("odds_ratio", "odds_ratio_lower", "odds_ratio_upper")
_WIDEST = 60.0  # of a log odds ratio that is not infinite


def _log_weights(tables: Integers, tilt: float) -> tuple[Floats, Floats]:
    """The possible sums less the observed one, and their log chances at the log odds `tilt`."""
    parts, least = [], 0
    for a, b, c, d in tables.T:
        k = np.arange(-min(a, d), min(b, c) + 1)
        logs = tilt * k - special.gammaln(np.array([a + k, b - k, c - k, d + k]) + 1).sum(axis=0)
        parts.append(np.exp(logs - special.logsumexp(logs)))
        least += k[0]
    chances = reduce(np.convolve, parts)
    possible = np.flatnonzero(chances)
    return np.asarray(possible + least, float), np.log(chances[possible])


def odds_ratio(tables: Integers, confidence: float) -> tuple[float, float, float]:
    """`tables` is (4, strata): with and without the event in one group, then in the other."""
    from scipy.optimize import brentq

    a, b, c, d = tables
    tables = tables[:, (a * d > 0) | (b * c > 0)]
    if not tables.size:
        return np.nan, np.nan, np.nan
    (a, b, c, d), sizes = tables, tables.sum(axis=0)
    # Near Mantel and Haenszel's estimate, no chance that matters underflows.
    start = np.log((np.sum(a * d / sizes) + 0.5) / (np.sum(b * c / sizes) + 0.5))
    excess, logs = _log_weights(tables, start)

    def solved(of_sum: Any, target: float) -> float:
        def gap(tilt: float) -> float:
            return float(special.softmax(logs + tilt * excess) @ of_sum - target)

        return float(np.exp(start + brentq(gap, -_WIDEST, _WIDEST, xtol=1e-12)))

    lowest, highest, tail = not (a * d).any(), not (b * c).any(), (1 - confidence) / 2
    return (
        0.0 if lowest else np.inf if highest else solved(excess, 0),
        0.0 if lowest else solved(excess >= 0, tail),
        np.inf if highest else solved(excess <= 0, tail),
    )


def two_levels(fit: Fit) -> Any:
    """Which features of a fit make a 2 × 2 table with its term."""
    levels = fit.response.levels
    if levels is None or fit.term.columns.shape[1] != 1:
        return np.zeros(len(fit.sizes), bool)
    return np.array([len(x) == 2 for x in levels]) & pd.isna(fit.reasons)


def comparison(fit: Fit) -> Info:
    """For `info`: which group's odds are set against which, since χ² has no direction to name."""
    x = fit.design.frame.single
    return {"odds_term": x.contrast(1)} if x and two_levels(fit).any() else {}


def odds_ratio_columns(fit: Fit, confidence: float) -> dict[str, Any]:
    """Of each feature's second level, in the term's level against the reference; or no columns."""
    chosen, codes, levels = two_levels(fit), fit.response.codes, fit.response.levels
    if codes is None or levels is None or not chosen.any():
        return {}
    names = [x[1] if two else None for x, two in zip(levels, chosen, strict=True)]
    return odds_of_events(codes, names, fit.term.columns[:, 0] == 1, fit.design.blocks, confidence)


def odds_of_events(
    events: Floats, names: list[str | None], inside: Flags, blocks: Blocks, confidence: float
) -> dict[str, Any]:
    """The columns, for the features whose event has a name."""
    cells = [group[:, None] & (events == code) for group in (inside, ~inside) for code in (1, 0)]
    tables = np.stack([blocks.sums(x * 1.0) for x in cells]).astype(np.int64)
    known: Callable[[bytes], Any] = cache(
        lambda key: odds_ratio(np.frombuffer(key, np.int64).reshape(4, -1), confidence)
    )
    found = np.full((3, len(names)), np.nan)
    for j in np.flatnonzero([x is not None for x in names]):
        found[:, j] = known(tables[:, :, j].tobytes())
    return {"odds_of": text_column(names), **dict(zip(COLUMNS, found, strict=True))}


def share_effects(fit: Fit, confidence: float) -> tuple[Floats, ...] | None:
    """The difference in shares, as the effect of a 2 × 2 table whose statistic gives none."""
    chosen, codes = two_levels(fit), fit.response.codes
    if codes is None or fit.response.measured is not None or not chosen.any():
        return None
    events = indicators(codes, 1)
    response = replace(fit.response, values=events[None], measured=events)
    effects = Fisher().effects(Fit(fit.design, fit.term, response), confidence)
    return tuple(np.where(chosen, np.clip(effects, -1, 1), np.nan))
