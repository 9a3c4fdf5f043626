"""Skewed values, and values that are missing by group: what some tests' levels cannot stand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from permpipe.design.features import text_columns
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.engine.screening import magnitude
from permpipe.errors import counted, listing

_LEVEL = 0.01
_MANY = 100  # features, of which some always stand out
_FEWEST_FOR_SKEWNESS = 8
_MOST_LOOKED_AT, _MOST_VALUES = 500, 200_000


@dataclass(frozen=True, eq=False)
class LookedAt:
    """The features of numbers that a check goes by: all, or an even spread of many."""

    values: Floats  # NaN for what is missing or infinite
    names: list[str]
    among: int  # features of numbers
    text: list[str]  # the other features

    @classmethod
    def of(cls, y: Any) -> "LookedAt":
        frame, text = as_frame(y), text_columns(y)[0]
        frame = frame.loc[:, ~frame.columns.map(str).isin(text)] if text else frame
        if not (among := frame.shape[1]):
            return cls(np.empty(frame.shape), [], 0, text)
        most = min(_MOST_LOOKED_AT, max(_MANY, _MOST_VALUES // len(frame)))
        spread = np.linspace(0, among - 1, min(most, among)).round().astype(int)
        values, names = as_matrix(frame.iloc[:, spread])
        return cls(np.where(np.abs(values) < 1e100, values, np.nan), names, among, text)

    def most_or_any(self, surely: Flags, likely: Flags | None = None) -> str:
        """Names the `surely` flagged of a few features, or the `likely` ones if they are many.
        Among many features some always stand out, so there it takes a fifth."""
        flagged = surely if self.among < _MANY or likely is None else likely
        enough = flagged.any() if self.among < _MANY else flagged.mean() >= 0.2
        return self.in_words(flagged) if enough else ""

    def in_words(self, flagged: Flags) -> str:
        if len(self.names) < self.among and flagged.any():
            share = "nearly all" if flagged.mean() > 0.95 else f"about {flagged.mean():.0%}"
            return f"{share} of the features"
        return _named(self.names, flagged)


def beyond_chance(p: Floats) -> Flags:
    """The features with a small p, if chance does not explain them. Otherwise none."""
    count, total = int((p <= _LEVEL).sum()), len(p)
    common = count >= total / 10 and special.bdtrc(count - 1, total, _LEVEL) <= _LEVEL
    return (p <= _LEVEL) & (common or (total < _MANY and p.min(initial=1) * total <= _LEVEL))


def standing_out(p: Floats, features: Sequence[str]) -> str:
    """Names those features, or is empty."""
    return _named(features, beyond_chance(p))


def _named(features: Sequence[str], flagged: Flags) -> str:
    names = sorted(np.array(features, object)[flagged])
    return f"{counted(len(names), 'feature')} ({listing(names, 5)})" if names else ""


def skewness_p(values: Floats) -> Floats:
    """D'Agostino's (1970) test for each column whose skewness is beyond ±1, and else 1."""
    p, sizes = np.ones(values.shape[1]), (~np.isnan(values)).sum(axis=0)
    with np.errstate(all="ignore"):
        values = values / magnitude(values)
        values -= np.nansum(values, axis=0) / sizes
        squares = values * values
        second, third = (np.nansum(x, axis=0) / sizes for x in (squares, squares * values))
        strong = (third**2 > second**3) & (second > 1e-18) & (sizes >= _FEWEST_FOR_SKEWNESS)
    for size in np.unique(sizes[strong]):
        from scipy.stats import skewtest  # slow to import

        alike = strong & (sizes == size)
        p[alike] = skewtest(np.sort(values[:, alike], axis=0)[:size]).pvalue
    return p


def missing_by_term_p(gaps: Floats, tested: Floats, freedom: int) -> Floats:
    """The score test of whether being missing goes with a term.

    `gaps` marks missing values, and is centred within blocks. `tested` is orthonormal.
    """
    explained, total = np.square(tested.T @ gaps).sum(axis=0), np.square(gaps).sum(axis=0)
    return np.asarray(special.chdtrc(tested.shape[1], freedom * explained / np.maximum(total, 0.1)))
