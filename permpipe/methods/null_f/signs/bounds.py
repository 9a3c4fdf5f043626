"""`bounds` for null-F, calibrated twice. The lower slope holds where either does.

Null directions feel unequal spreads. But they cannot see a factor that happens to lie along the
term, so that in small groups their bounds fail too often. Signs given to the residuals of the model
without the term do see it, and fail where a small group is the noisy one.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.cores import in_threads
from permpipe.design.basis import Basis
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.simd.tiles import untiled
from permpipe.info import Info
from permpipe.methods.null_f.hidden.term import FactorTest
from permpipe.methods.null_f.kernel import RUN, null_values
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.directions import Directions
from permpipe.methods.null_f.signs.flipped import sample_weights
from permpipe.methods.null_f.signs.layout import Layout
from permpipe.methods.null_f.signs.term import TermTest
from permpipe.multiplicity.bounds import histograms
from permpipe.multiplicity.bounds.calibration import (
    Draws,
    Slope,
    draws_for,
    lowest,
    slope_of,
    stepped_down,
)
from permpipe.multiplicity.classical import adjust_pvalues

_BATCH = 2 * RUN  # draws whose values are held at once
_PLAIN_EFFECT = 0.05  # the false discovery rate at which an effect is kept out of the flips
# From some of a term's features to the histograms of their p-values, (draw, level).
Counter = Callable[[Flags], NDArray[np.int32]]


def bound_ranks(
    tests: Sequence[TermTest], p: Sequence[Floats], options: NullFOptions, threads: int
) -> tuple[list[Floats], Info]:
    """Each term's column `bound_rank`, for which `p` is its pooled p; and what `info` says."""
    ranks = np.full((len(tests), len(tests[0].tested)), np.nan)
    able = [number for number, x in enumerate(tests) if x.pooled.any()]
    apart = options.adjust_within == "term" and len(tests) > 1
    described = []
    for numbers in filter(None, [[x] for x in able] if apart else [able]):
        family = _Family([tests[x] for x in numbers], options, threads)
        found, own_p = ranks[numbers], np.array(p)[numbers][family.tested]
        found[family.tested], slope = stepped_down(family.p, own_p, family.slope(), family.without)
        ranks[numbers] = found
        described.append(slope.describe(tests[numbers[0]].term.name if apart else None, len(own_p)))
    return list(ranks), {"bounds": described}


class _Family:
    """The draws of some terms, whose rows stand one term after another."""

    def __init__(self, tests: Sequence[TermTest], options: NullFOptions, threads: int) -> None:
        self.tested, self._confidence = np.array([x.tested for x in tests]), options.confidence
        self.p = np.concatenate([x.observed_tails() for x in tests])
        self._schemes = [
            [(_of_directions(x, options, threads), x.pooled) for x in tests],
            [(_of_flips(x, options, threads), x.tested) for x in tests],
        ]
        self._draws = [
            [Draws(count(rows), int(rows.sum())) for count, rows in x] for x in self._schemes
        ]

    def slope(self) -> Slope:
        # The terms' draws are not joint. Each alone stands for terms that are alike, and their sum
        # for terms that are independent.
        every = [[*x, _added(x)] if x[1:] else x for x in self._draws]
        return lowest(slope_of(x, self._confidence) for scheme in every for x in scheme)

    def without(self, rows: Flags) -> Slope:
        by_term = np.zeros_like(self.tested)
        by_term[self.tested] = rows
        for scheme, draws in zip(self._schemes, self._draws, strict=True):
            for (count, counted), own, dropped in zip(scheme, draws, by_term, strict=True):
                if (dropped & counted).any():
                    own.counts[:] -= count(dropped & counted)
        return self.slope()


def _added(each: Sequence[Draws]) -> Draws:
    numbers = np.arange(max(len(x.counts) for x in each))
    counts = sum(x.counts[numbers % len(x.counts)] for x in each)
    return Draws(np.asarray(counts), sum(x.rows for x in each))


def _directions(test: TermTest, basis: Basis, options: NullFOptions) -> Directions:
    model = test.model
    return Directions(basis, model.units, model.noise, draws_for(options.confidence), options.seed)


def _of_directions(test: TermTest, options: NullFOptions, threads: int) -> Counter:
    if not isinstance(test, FactorTest):
        layout = test.layout(_directions(test, test.basis, options))
        return _along(layout, test, test.null_df[1], test.null_tail, threads)

    # Each draw finds the factors again, which is too slow to do twice.
    def batch(start: int) -> NDArray[np.uint16]:
        return histograms.level_of(test.null_tails(start, start + _BATCH))

    levels = np.hstack([*in_threads(batch, range(0, test.directions.draws, _BATCH), threads)])

    def count(chosen: Flags) -> NDArray[np.int32]:
        histograms.count_levels(levels[chosen[test.pooled]], out := histograms.empty(len(levels.T)))
        return out

    return count


class _WithoutTerm(Basis):
    """The model of the null hypothesis, which still knows the term's columns."""

    def __init__(self, design: Design, term: DesignTerm, present: Floats | None = None) -> None:
        super().__init__(design, term, present)
        self._tested = super().tested
        del self.columns[-term.df[0] :]

    @property
    def tested(self) -> Floats:
        return self._tested


def _of_flips(test: TermTest, options: NullFOptions, threads: int) -> Counter:
    model, width = test.model, test.term.df[0]
    fit, basis_of = model.fit(test.term), partial(_WithoutTerm, model.design, test.term)
    # True effects would widen these draws, and a factor shows in the many other features too.
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = (
            adjust_pvalues(np.where(test.tested, fit.f_test()[1], np.nan), "bh") <= _PLAIN_EFFECT
        )
    left = np.where(plain, fit.errors(), fit.left)
    errors = model.scaled(left, np.square(left).sum(axis=0))
    layout = Layout(errors, fit.present, basis_of, _twice, _directions(test, basis_of(), options))
    df = test.null_df[1] + width

    def tail(residual_df: float) -> Callable[[Floats], Floats]:
        return partial(special.fdtrc, width, df - test.term.df[1] + residual_df)

    return _along(layout, test, df, tail, threads)


def _twice(basis: Basis) -> Floats:
    """As the observed F does, the denominator loses just what the numerator has."""
    return np.stack([basis.tested] * 2) * sample_weights(basis)


def _along(
    layout: Layout,
    test: TermTest,
    whole_df: float,
    tail: Callable[[float], Callable[[Floats], Floats]],
    threads: int,
) -> Counter:
    """F's denominator has `whole_df` if no value is missing. For a residual df, `tail` gives p."""
    df, width = test.model.residuals.df, test.term.df[0]

    @cache
    def table(own: float) -> histograms.PTable:
        """The kernels give the share of F's numerator in the squares of both its parts."""
        p_of, ratio = tail(own), (whole_df - test.term.df[1] + own) / width
        return histograms.PTable.of(lambda x: p_of(ratio * x / np.maximum(1 - x, 1e-100)))

    def count(chosen: Flags) -> NDArray[np.int32]:
        kinds = np.unique(df[chosen])
        models = [
            (x, table(own)) for own in kinds for x in layout.models(chosen & (df == own), 1.0)
        ]

        def batch(start: int) -> list[NDArray[np.int32]]:
            work, found = layout.workspace(width), []
            for draws in layout.draws(start, start + _BATCH):
                found.append(histograms.empty(len(next(iter(draws.values())))))
                for model, own in models:
                    tiles = null_values(model, len(model.features.tiles), draws[type(model)], work)
                    values = untiled(tiles, int(model.features.counted.sum())).T
                    own.count(values, np.zeros(len(values), np.int64), found[-1])
            return found

        batches = in_threads(batch, range(0, layout.directions.draws, _BATCH), threads)
        return np.vstack([x for own in batches for x in own])

    return count
