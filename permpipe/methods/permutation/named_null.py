"""The null distribution of a statistic that has a name: a part for each term."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.engine.screening import LACKS_A_GROUP, add_reason
from permpipe.errors import InputError
from permpipe.figures.results import SHIFT
from permpipe.info import Info
from permpipe.methods.joint.margins import Margins
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.odds_ratios import comparison, odds_ratio_columns, share_effects
from permpipe.methods.permutation.scorer import KernelScorer, Scorer
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.base import LinearStatistic, Statistic
from permpipe.methods.permutation.tails import TermTails
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.null import GeneRows, Null, Writer
from permpipe.multiplicity.rows import Rows, Tails
from permpipe.multiplicity.stack import StackedNull
from permpipe.result import text_column

_KEPT_DRAW_BYTES = 2**27


def _at_margins(fit: Fit, statistic: Statistic, margins: Margins) -> tuple[Fit, list[str]]:
    """The fit under each feature's null, and each one's side."""

    def at(offset: Floats) -> Fit:
        return Fit(fit.design, fit.term, statistic.response_at(fit, offset), fit.prior)

    if not margins:
        return fit, margins.sides
    # A statistic is undefined where every value lies on the margin, which is no distance from it.
    offset, sides = margins.null_values(lambda x: np.nan_to_num(statistic.distance(at(x))))
    return at(offset), sides


class TermNull(Null):
    """Of one of an analysis's `terms`, with a row for each column of the response."""

    among_other_statistics = False

    def __init__(
        self, fit: Fit, resampling: Resampling, statistic: Statistic, margins: Margins, terms: int
    ) -> None:
        fit, alternative = _at_margins(fit, statistic, margins)
        self._margins = margins
        self.fit, self.resampling, self.statistic, self._terms = fit, resampling, statistic, terms
        response, scorer = fit.response, self._scorer()
        add_reason(fit.reasons, fit.lacks_a_group(), LACKS_A_GROUP)
        undefined = np.isnan(scorer.observed) | (fit.sizes < 2) | ~fit.term_varies()
        add_reason(fit.reasons, undefined, "too few values to test this term")
        labels = {
            "feature": text_column(response.features).take(response.owner),
            "term": text_column([fit.term.name + label for label in response.labels]),
            "n": fit.n,
            "note": text_column(fit.reasons),
        }
        rows = Rows(pd.DataFrame(labels), response.owner)
        self.scorer, self._columns = scorer, np.flatnonzero(rows.tested)
        tails = self._tails_of_all = rows.tails(alternative)
        if not statistic.signed and (tails.up < 0).any():
            raise InputError(
                f"{statistic.name} has no direction, so `alternative: less` means nothing for it. "
                "Remove it, or use a signed statistic such as t."
            )
        super().__init__(
            resampling.rearrangements,
            rows,
            (tails if statistic.signed else Tails(tails.up, tails.up)).of(rows.tested),
            scorer.observed[rows.tested],
            scorer.tolerance[rows.tested],
        )

    def _scorer(self) -> Scorer:
        fit, resampling = self.fit, self.resampling
        scorer = self.statistic.scorer(fit, resampling)
        if fit.prior is None or not fit.nuisance.shape[1]:
            return scorer
        of_null = self.statistic.scorer(fit.restored(resampling.projected), resampling)
        of_null.observed = scorer.observed
        return of_null

    def estimates(self, confidence: float) -> pd.DataFrame:
        statistic, scorer = self.statistic, self.scorer
        effects = share_effects(self.fit, confidence) if self.among_other_statistics else None
        if effects is None:
            effects = statistic.effects(scorer.fit, confidence)
        found = (
            *effects,
            statistic.reported(scorer),
            statistic.parametric(scorer, self._tails_of_all),
        )
        names = "effect", "effect_lower", "effect_upper", "statistic", "p_parametric"
        tested = (np.where(self.rows.tested, x, np.nan) for x in found)
        columns: dict[str, Any] = dict(zip(names, tested, strict=True))
        if (shift := statistic.shifts(self.fit, self.rows.tested, confidence)) is not None:
            columns |= zip(SHIFT, shift, strict=True)
        odds = odds_ratio_columns(self.fit, confidence) if self._terms == 1 else {}
        return pd.DataFrame(columns | odds | self._margins.columns())

    def statistics(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        return self.statistic.from_scores(self.fit, scores, floor)

    @cached_property
    def _as_chi_squared(self) -> tuple[Floats, Floats]:
        """For each row, the factor that makes its score a z or a χ², and the degrees of freedom."""
        fit, statistic, scorer = self.fit, self.statistic, self.scorer
        df = np.full(len(fit.sizes), float(fit.df[0]))
        if fit.response.levels is not None:
            df *= np.array([max(len(x) - 1, 1) for x in fit.response.levels])[fit.response.owner]
        factor = np.ones(len(df))
        if isinstance(scorer, KernelScorer) and isinstance(statistic, LinearStatistic):
            # Unscaled, a score is a correlation or a share explained, whose null mean is known.
            freedom = float(sum(fit.df)) if self._by_t_or_f else np.maximum(fit.freedom, 1)
            factor = freedom * df / fit.df[0]
            factor = (np.sqrt(factor) if statistic.signed else factor) / scorer.scale
        return factor[self._columns, None], df[self._columns, None]

    @property
    def _by_t_or_f(self) -> bool:
        return self.statistic.of_f_family or self.statistic.ranked_by_t(self.fit)

    @property
    def _one_sided(self) -> NDArray:
        return np.asarray((self.tails.up == self.tails.down) & self.statistic.signed)[:, None]

    def deviates(self, rows: Integers, scores: Floats) -> Floats:
        """By Wilson and Hilferty's (1931) cube root of χ².

        Any rising function would keep maxT's error rate. This one gives the rows about equal
        shares of it.
        """
        factor, df = (x[rows] for x in self._as_chi_squared)
        z, spread = scores * factor, 2 / (9 * df)
        squared = z * np.abs(z) if self.statistic.signed else z
        undirected = (np.cbrt(squared / df) - 1 + spread) / np.sqrt(spread)
        return np.where(self._one_sided[rows], z, undirected)

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        fit, power = self.fit, 1 + self.statistic.signed
        if self._by_t_or_f:
            share = np.clip(scores**power, 0, 1)
            own_df = fit.residual_freedom[self._columns[rows], None]
            with np.errstate(divide="ignore"):
                f = share / (1 - share) * fit.df[1] / fit.df[0]
            p = special.fdtrc(fit.df[0], np.maximum(own_df, 1), f)
        else:
            factor, df = (x[rows] for x in self._as_chi_squared)
            p = special.chdtrc(df, np.maximum((scores * factor) ** power, 0))
        return np.where(self._one_sided[rows], np.where(scores > 0, p / 2, 1 - p / 2), p)

    def kinds(self) -> Integers:
        keys = self.fit.residual_freedom[self._columns]
        keys = keys if self._by_t_or_f else np.hstack(self._as_chi_squared)
        table = pd.DataFrame(np.c_[keys, self._one_sided])
        return table.groupby([*table], dropna=False).ngroup().to_numpy()

    def _select(self, rows: Integers, signed: bool = False) -> Any:
        tails = Tails(*np.ones((2, len(rows)))) if signed else self.tails.of(rows)
        return self.scorer.select(self._columns[rows], tails, self.limits[rows])

    def tail_source(self) -> TermTails:
        def scorer(row: int) -> Callable[[NDArray], Floats]:
            chosen, first = self._select(np.array([row])), np.zeros(1, np.int64)

            def scores(drawn: NDArray) -> Floats:
                out = np.empty((1, len(drawn)))
                self.scorer.write(chosen, self.scorer.encode(drawn), first, 0, out)
                return np.asarray(out[0])

            return scores

        rows = self._columns, self.tails
        return TermTails(self.fit, self.resampling, self.statistic, *rows, scorer)

    def _encoded(self, start: int, stop: int) -> Iterable[NDArray]:
        return map(self.scorer.encode, self.drawn.batches(start, stop))

    @cached_property
    def _kept_draws(self) -> list[NDArray] | None:
        """`whole` goes through the same ones again for every few rows."""
        count = self.rearrangements.count
        small = count * self._terms * self.scorer.encode(None).nbytes <= _KEPT_DRAW_BYTES
        return list(self._encoded(0, count)) if small else None

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        chosen, everything = self._select(rows, signed), (0, self.rearrangements.count)

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            kept = self._kept_draws if (start, stop) == everything else None
            for encoded in kept or self._encoded(start, stop):
                self.scorer.write(chosen, encoded, places, first, out)
                first += len(encoded)

        return write

    def counter(self, rows: Integers, step_down: bool = False) -> RowCounter:
        if not isinstance(scorer := self.scorer, KernelScorer):
            return super().counter(rows, step_down)
        order = np.argsort(self.scores[rows], kind="stable")
        chosen = self._select(rows[order])

        def count(start: int, stop: int) -> Integers:
            out, batches = np.empty((3, len(rows)), np.int64), self.drawn.batches(start, stop)
            out[:, order] = scorer.tally(chosen, len(rows), batches, step_down)
            return out

        return count


class NamedNull(StackedNull):
    def __init__(self, terms: list[TermNull]) -> None:
        super().__init__(terms, keys=[np.arange(len(x.rows.owner)) for x in terms])
        self.terms, self.fits, self.statistic = terms, [x.fit for x in terms], terms[0].statistic

    @classmethod
    def of(
        cls, fits: list[Fit], resampling: Resampling, statistic: Statistic, margins: Margins
    ) -> "NamedNull":
        return cls([TermNull(fit, resampling, statistic, margins, len(fits)) for fit in fits])

    def by_term(self) -> list[tuple[Null, Integers]]:
        if len(self.terms) == 1 or any(self.fits[0].response.labels):  # the cells of one table
            return super().by_term()
        found: list[tuple[Null, Integers]] = []
        for term, rows in zip(self.terms, self.places, strict=True):
            NamedNull.__init__(alone := copy(self), [term])
            alone.drawn = self.drawn
            found.append((alone, rows))
        return found

    def describe(self) -> Info:
        """For the result's `info`."""
        statistic, fit = self.statistic, self.fits[0]
        by_t = statistic.ranked_by_t(fit)
        info: Info = {"statistic": statistic.name, "title": statistic.title, "ranked_by_t": by_t}
        info |= {"null_scale": "t" if by_t else statistic.null_scale}
        if any(fit.response.labels):
            info["cells"] = True
        return info | comparison(fit) | (fit.prior.describe() if fit.prior else {})

    def gene_rows(self) -> list[GeneRows]:
        if not self.statistic.in_enrichment:
            able = ", ".join(name for name, x in STATISTICS.items() if x.in_enrichment)
            raise InputError(
                f"`combine: {ENRICHMENT}` asks in which direction a set moves, and compares genes, "
                f"so it needs a statistic that has a sign and no unit: {able}. With three or more "
                "groups, `statistic: t` tests each against the reference."
            )
        found = []
        for term, rows in zip(self.terms, self.places, strict=True):
            fit, tested = term.fit, term.rows.tested
            # Without a predictor the mean is the effect, so it must not choose the probe.
            means = None if fit.design.kind == "one sample" else fit.response.means
            means = None if means is None else means[tested]
            found.append(GeneRows(fit.term.name, rows, fit.sizes[tested], means))
        return found
