"""The joint null distribution of features that have different statistics."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.engine.rearrangements import Rearrangements
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.null import Null
from permpipe.methods.permutation.odds_ratios import comparison, two_levels
from permpipe.methods.permutation.response import indicators
from permpipe.methods.permutation.scorer import KernelScorer
from permpipe.methods.permutation.statistics.of_categories import Fisher
from permpipe.multiplicity.rows import Rows, Tails
from permpipe.result import text_column


class _Deviates:
    """A part's scores as one-sided normal deviates, nearly, so that maxT can compare them.

    Any rising function would keep maxT's error rate. This one gives the rows about equal shares of
    it: each score becomes a χ², and then Wilson and Hilferty's (1931) cube root.
    """

    def __init__(self, part: NamedNull) -> None:
        (fit,), (scorer,), tested = part.fits, part.scorers, part.rows.tested
        df = np.full(len(fit.sizes), float(fit.df[0]))
        if fit.response.levels is not None:
            df *= [max(len(x) - 1, 1) for x in fit.response.levels]
        factor = np.ones(len(df))
        if isinstance(scorer, KernelScorer) and hasattr(part.statistic, "link"):
            # Unscaled, a score is a correlation or a share explained, whose null mean is known.
            complete = np.full(len(df), float(sum(fit.df)))
            by_t = part.statistic.of_f_family or part.statistic.ranked_by_t(fit)
            freedom = complete if by_t else np.maximum(fit.freedom, 1)
            factor = freedom * df / fit.df[0]
            factor = (np.sqrt(factor) if part.statistic.signed else factor) / scorer.scale
        self._signed, self._factor, self._df = part.statistic.signed, factor[tested], df[tested]
        self._one_sided = (part.tails.up == part.tails.down) & self._signed

    def __call__(self, scores: Floats) -> Floats:
        z, spread = scores.T * self._factor, 2 / (9 * self._df)
        squared = z * np.abs(z) if self._signed else z
        deviates = (np.cbrt(squared / self._df) - 1 + spread) / np.sqrt(spread)
        return np.asarray(np.where(self._one_sided, z, deviates).T)


class SwapsInPairs(Rearrangements):
    """Sign flips of differences, as the shuffles of samples that they stand for."""

    def __init__(self, flips: Rearrangements, pairs: Integers, samples: int) -> None:
        vars(self).update(vars(flips), size=samples)
        self._flips, self._pairs = flips, pairs

    def draw(self, start: int, stop: int) -> NDArray[np.int32]:
        swapped, (low, high) = self._flips.draw(start, stop) < 0, self._pairs
        out = np.tile(np.arange(self.size, dtype=np.int32), (stop - start, 1))
        out[:, low], out[:, high] = np.where(swapped, high, low), np.where(swapped, low, high)
        return out


class MixedNull(Null):
    """`parts` share their rearrangements, and have a row for each of their `features`.

    `whole` and the counts are the parts' own, so a row has the p that it would have alone.
    `scores`, `limits` and `block`, which compare rows, are on the scale of `_Deviates`.
    """

    def __init__(self, parts: Sequence[NamedNull], features: Sequence[Integers]) -> None:
        self.parts, self._features = list(parts), features
        labels = self._table(
            [x.rows.labels.assign(statistic_name=x.statistic.name) for x in self.parts]
        )
        labels["statistic_name"] = text_column(labels["statistic_name"].to_numpy())
        if (x := parts[0].fits[0].design.frame.single) and len(x.levels or ()) == 2:
            labels["term"] = text_column([x.contrast(1)] * len(labels))  # which χ² leaves unsaid
        rows = Rows(labels, np.arange(len(labels)))
        place = np.cumsum(rows.tested) - 1
        self._places = [place[own][x.rows.tested] for x, own in zip(parts, features, strict=True)]
        self._deviates = [_Deviates(x) for x in parts]
        tails = Tails(*np.ones((2, len(labels))))
        tails.up[rows.tested] = self._joined([x.tails.up for x in parts])
        tails.down[rows.tested] = self._joined([x.tails.down for x in parts])
        observed = self._joined([x.observed for x in parts])
        tolerance = self._joined([x.tolerance for x in parts])
        super().__init__(parts[0].rearrangements, rows, tails, observed, tolerance)
        self.two_sided = all(x.two_sided or not x.statistic.signed for x in parts)
        self.scores = self._compared([x.scores for x in parts])
        self.limits = self._compared([x.limits for x in parts])
        self.order = np.argsort(self.scores, kind="stable")

    def _table(self, by_part: list[pd.DataFrame]) -> pd.DataFrame:
        """Of all rows, tested or not."""
        indexed = [x.set_axis(own) for x, own in zip(by_part, self._features, strict=True)]
        return pd.concat(indexed).sort_index().reset_index(drop=True)

    def _joined(self, by_part: Sequence[NDArray]) -> NDArray:
        return np.concatenate(by_part)[np.argsort(np.concatenate(self._places))]

    def _compared(self, by_part: Sequence[Floats]) -> Floats:
        return self._joined([f(x) for f, x in zip(self._deviates, by_part, strict=True)])

    def _split(self, rows: Integers) -> Iterator[tuple[NamedNull, Integers, Integers]]:
        """Each part that has some of the rows, their places among `rows`, and its own numbers."""
        for part, places in zip(self.parts, self._places, strict=True):
            if len(at := np.flatnonzero(np.isin(rows, places))):
                yield part, at, np.searchsorted(places, rows[at])

    def joint(self) -> Self:
        shared = copy(super().joint())
        shared.parts = [x.joint() for x in self.parts]
        return shared

    def block(self, start: int, stop: int) -> Floats:
        return self._compared([x.block(start, stop) for x in self.parts])

    def whole(self, rows: Integers, signed: bool = False) -> Floats:
        out = np.empty((len(rows), 1 + self.rearrangements.count))
        for part, at, own in self._split(rows):
            out[at] = part.whole(own, signed)
        return out

    def statistics_of(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        out = np.empty(scores.shape)
        for part, at, _ in self._split(rows):
            out[at] = part.statistics(scores[at], floor)
        return out

    def counter(self, rows: Integers) -> RowCounter:
        counters = [(at, part.counter(own)) for part, at, own in self._split(rows)]

        def count(start: int, stop: int) -> Integers:
            out = np.empty((2, len(rows)), np.int64)
            for at, counter in counters:
                out[:, at] = counter(start, stop)
            return out

        return count

    def tally(self, start: int, stop: int, step_down: bool) -> Integers:
        if step_down:
            return super().tally(start, stop, step_down)
        return np.pad(self.counter(np.arange(len(self.order)))(start, stop), [(0, 1), (0, 0)])

    def columns(self, confidence: float) -> dict[str, Floats]:
        by_part = [x.columns(confidence) | _shares(x, confidence) for x in self.parts]
        return {name: self._joined([x[name] for x in by_part]) for name in by_part[0]}

    def further_columns(self, confidence: float) -> dict[str, Any]:
        by_part = [
            pd.DataFrame(x.further_columns(confidence), x.rows.labels.index) for x in self.parts
        ]
        return dict(self._table(by_part).items())

    def describe(self) -> dict[str, Any]:
        return {
            **{key: text for x in self.parts for key, text in comparison(x.fits[0]).items()},
            "statistic": "mixed",
            "titles": {x.statistic.name: x.statistic.title for x in self.parts},
            "ranked_by_t": False,
            "null_scale": "",
        }


def _shares(part: NamedNull, confidence: float) -> dict[str, Floats]:
    """The difference in shares, as the effect of a 2 × 2 table whose statistic gives none."""
    (fit,) = part.fits
    chosen, codes = two_levels(fit), fit.response.codes
    if codes is None or fit.response.measured is not None or not chosen.any():
        return {}
    events = indicators(codes, 1)
    response = replace(fit.response, values=events[None], measured=events)
    effects = Fisher().effects(Fit(fit.design, fit.term, response), confidence)
    found = np.where(chosen, np.clip(effects, -1, 1), np.nan)[:, part.rows.tested]
    return dict(zip(("effect", "effect_lower", "effect_upper"), found, strict=True))
