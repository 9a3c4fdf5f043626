"""The null distribution of a statistic that has a name, term by term."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.engine.screening import add_reason
from permpipe.errors import InputError
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.null import Null
from permpipe.methods.permutation.odds_ratios import comparison, odds_ratio_columns
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.rows import Rows, Tails
from permpipe.result import text_column

Selection = tuple[int, Any, Integers]  # a term, its features for the scorer, and their places
_KEPT_DRAW_BYTES = 2**27


class NamedNull(Null):
    def __init__(
        self, fits: list[Fit], resampling: Resampling, statistic: Statistic, alternative: Any
    ) -> None:
        response = fits[0].response
        self.fits, self.statistic = fits, statistic
        self.scorers = self._scorers(resampling)
        for fit, scorer in zip(fits, self.scorers, strict=True):
            add_reason(fit.reasons, fit.lacks_a_group(), "no values in one of the groups")
            undefined = np.isnan(scorer.observed) | (fit.sizes < 2) | ~fit.term_varies()
            add_reason(fit.reasons, undefined, "too few values to test this term")
        owner = np.repeat(response.owner, len(fits))
        labels = {
            "feature": text_column(response.features).take(owner),
            "term": text_column([x.term.name + label for label in response.labels for x in fits]),
            "n": _by_row([fit.n for fit in fits]),
            "note": text_column(_by_row([fit.reasons for fit in fits])),
        }
        self.rows = Rows(pd.DataFrame(labels), owner)
        self._column, self._term = np.divmod(np.flatnonzero(self.rows.tested), len(fits))
        tails = self._tails_of_all = self.rows.tails(alternative)
        if not statistic.signed and (tails.up < 0).any():
            raise InputError(
                f"{statistic.name} has no direction, so `alternative: less` means nothing for it. "
                "Remove it, or use a signed statistic such as t."
            )
        super().__init__(
            resampling.rearrangements,
            self.rows,
            tails if statistic.signed else Tails(tails.up, tails.up),
            self.by_tested_row([scorer.observed for scorer in self.scorers]),
            self.by_tested_row([scorer.tolerance for scorer in self.scorers]),
        )

    def _scorers(self, resampling: Resampling) -> list[Scorer]:
        return [self._scorer(fit, resampling) for fit in self.fits]

    def _scorer(self, fit: Fit, resampling: Resampling) -> Scorer:
        scorer = self.statistic.scorer(fit, resampling)
        if fit.prior is None or not fit.nuisance.shape[1]:
            return scorer
        of_null = self.statistic.scorer(fit.restored(resampling.projected), resampling)
        of_null.observed = scorer.observed
        return of_null

    def by_tested_row(self, by_term: Any) -> NDArray:
        return _by_row(by_term)[self.rows.tested]

    def columns(self, confidence: float) -> dict[str, Floats]:
        statistic, by_term = self.statistic, []
        for term, scorer in enumerate(self.scorers):
            tails = self._tails_of_all.of(slice(term, None, len(self.scorers)))
            effects = statistic.effects(scorer.fit, confidence)
            by_term.append(
                [*effects, statistic.reported(scorer), statistic.parametric(scorer, tails)]
            )
        names = "effect", "effect_lower", "effect_upper", "statistic", "p_parametric"
        return dict(zip(names, map(self.by_tested_row, zip(*by_term, strict=True)), strict=True))

    def further_columns(self, confidence: float) -> dict[str, Any]:
        return odds_ratio_columns(self.fits[0], confidence) if len(self.fits) == 1 else {}

    def describe(self) -> dict[str, Any]:
        statistic, prior = self.statistic, self.fits[0].prior
        by_t = statistic.ranked_by_t(self.fits[0])
        info = {"ranked_by_t": by_t, "title": statistic.title} | comparison(self.fits[0])
        return (
            info
            | {"null_scale": "t" if by_t else statistic.null_scale}
            | (prior.describe() if prior else {})
        )

    def rows_of(self, term: int) -> Integers:
        return np.flatnonzero(self._term == term)

    def statistics(self, scores: Floats, floor: float = 0.0) -> Floats:
        return self.statistic.from_scores(self.fits[0], scores, floor)

    def _select(self, rows: Integers, signed: bool = False) -> list[Selection]:
        parts = []
        for term in np.unique(self._term[rows]):
            places = np.flatnonzero(self._term[rows] == term)
            own = rows[places]
            tails = Tails(*np.ones((2, len(own)))) if signed else self.tails.of(own)
            chosen = self.scorers[term].select(self._column[own], tails, self.limits[own])
            parts.append((term, chosen, places))
        return parts

    @cached_property
    def _all_rows(self) -> list[Selection]:
        return self._select(np.arange(len(self.order)))

    @cached_property
    def _ascending(self) -> list[Selection]:
        return self._select(self.order)

    def _batches(self, term: int, start: int, stop: int) -> Iterator[NDArray]:
        return self.rearrangements.batches(start, stop)

    def _encoded(self, start: int, stop: int) -> Iterator[list[NDArray]]:
        for drawn in self.rearrangements.batches(start, stop):
            yield [scorer.encode(drawn) for scorer in self.scorers]

    @cached_property
    def _kept_draws(self) -> list[list[NDArray]] | None:
        count = self.rearrangements.count
        small = count * sum(x.encode(None).nbytes for x in self.scorers) <= _KEPT_DRAW_BYTES
        return list(self._encoded(0, count)) if small else None

    def _write(self, parts: list[Selection], batches: Any, first: int, out: Floats) -> Floats:
        for encoded in batches:
            for term, chosen, places in parts:
                self.scorers[term].write(chosen, encoded[term], places, first, out)
            first += len(encoded[0])
        return out

    def block(self, start: int, stop: int) -> Floats:
        out = np.empty((len(self.order), stop - start))
        return self._write(self._all_rows, self._encoded(start, stop), 0, out)

    def signed_blocks(self, rows: Integers) -> Callable[[int, int], Floats]:
        """A function like `block`, for some rows, whose scores keep their signs."""
        parts = self._select(rows, signed=True)
        return lambda start, stop: self._write(
            parts, self._encoded(start, stop), 0, np.empty((len(rows), stop - start))
        )

    def whole(self, rows: Integers, signed: bool = False) -> Floats:
        count = self.rearrangements.count
        out = np.empty((len(rows), 1 + count))
        out[:, 0] = (self.observed if signed else self.scores)[rows]
        batches = self._kept_draws or self._encoded(0, count)
        return self._write(self._select(rows, signed), batches, 1, out)

    def tally(self, start: int, stop: int, step_down: bool) -> Integers:
        if step_down and len(self.scorers) > 1:  # the step-down order mixes the terms
            return super().tally(start, stop, step_down)
        out = np.empty((3, len(self.order)), np.int64)
        out[:, self.order] = self._tally(self._ascending, start, stop, step_down)
        return out

    def counter(self, rows: Integers) -> RowCounter:
        parts = self._select(rows)
        return lambda start, stop: self._tally(parts, start, stop, False)[:2]

    def _tally(self, parts: list[Selection], start: int, stop: int, step_down: bool) -> Integers:
        out = np.empty((3, sum(len(places) for *_, places in parts)), np.int64)
        for term, chosen, places in parts:
            batches = self._batches(term, start, stop)
            out[:, places] = self.scorers[term].tally(chosen, len(places), batches, step_down)
        return out


def _by_row(by_term: Any) -> NDArray:
    """A feature's rows stand together, term after term."""
    return np.transpose(by_term).ravel()
