"""`bounds` for null-F, calibrated twice. The lower slope holds where either does.

Null directions feel unequal spreads. But they cannot see a factor that happens to lie along the
term, so that in small groups their bounds fail too often. Signs given to the residuals of the model
without the term do see it, and fail where a small group is the noisy one.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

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
from permpipe.multiplicity.bounds.calibration import Draws, draws_for, lowest, slope_of

_BATCH = 2 * RUN  # draws whose values are held at once


class _WithoutTerm(Basis):
    """The model of the null hypothesis, which still knows the term's columns."""

    def __init__(self, design: Design, term: DesignTerm, present: Floats | None = None) -> None:
        super().__init__(design, term, present)
        self._tested = super().tested
        del self.columns[-term.df[0] :]

    @property
    def tested(self) -> Floats:
        return self._tested


def bound_ranks(
    tests: Sequence[TermTest], p: Sequence[Floats], options: NullFOptions, threads: int
) -> tuple[list[Floats], Info]:
    """Each term's column `bound_rank`, for which `p` is its pooled p; and what `info` says."""
    ranks = [np.full(len(x.tested), np.nan) for x in tests]
    able = [number for number, x in enumerate(tests) if x.pooled.any()]
    apart = options.adjust_within == "term" and len(tests) > 1
    described = []
    for family in filter(None, [[x] for x in able] if apart else [able]):
        own = [tests[x] for x in family]
        drawn = [[of(x, options, threads) for x in own] for of in (_of_directions, _of_flips)]
        # The terms' draws are not joint. Each alone stands for terms that are alike, and their sum
        # for terms that are independent.
        drawn += [[_added(x) for x in drawn]] if own[1:] else []
        slope = lowest(slope_of(x, options.confidence) for each in drawn for x in each)
        theory = np.concatenate([x.observed_tails() for x in own])
        if not slope.calibrated:  # so nothing vouches for the p of theory
            theory = np.fmax(theory, np.concatenate([p[x][tests[x].tested] for x in family]))
        ends = np.cumsum([x.tested.sum() for x in own])
        for number, found in zip(family, np.split(slope.ranks(theory), ends[:-1]), strict=True):
            ranks[number][tests[number].tested] = found
        described.append(slope.describe(own[0].term.name if apart else None, len(theory)))
    return ranks, {"bounds": described}


def _added(each: Sequence[Draws]) -> Draws:
    numbers = np.arange(max(len(x.counts) for x in each))
    counts = sum(x.counts[numbers % len(x.counts)] for x in each)
    return Draws(np.asarray(counts), sum(x.rows for x in each))


def _directions(test: TermTest, basis: Basis, options: NullFOptions) -> Directions:
    model = test.model
    return Directions(basis, model.units, model.noise, draws_for(options.confidence), options.seed)


def _of_directions(test: TermTest, options: NullFOptions, threads: int) -> Draws:
    if isinstance(test, FactorTest):  # each of whose draws finds the factors again
        counts = _counted(test.directions, partial(_count_tails, test), threads)
    else:
        layout = test.layout(_directions(test, test.basis, options))
        spent = test.term.df[1] - test.null_df[1]
        counts = _along(layout, test, test.pooled, spent, test.null_tail, threads)
    return Draws(counts, int(test.pooled.sum()))


def _count_tails(test: FactorTest, start: int, stop: int) -> NDArray[np.int32]:
    tails = test.null_tails(start, stop)
    histograms.count_p(tails, out := histograms.empty(tails.shape[1]))
    return out


def _of_flips(test: TermTest, options: NullFOptions, threads: int) -> Draws:
    model, width = test.model, test.term.df[0]
    fit, basis_of = model.fit(test.term), partial(_WithoutTerm, model.design, test.term)
    directions = _directions(test, basis_of(), options)
    errors = model.scaled(fit.left, np.square(fit.left).sum(axis=0))
    layout = Layout(errors, fit.present, basis_of, _twice, directions)
    spent = test.term.df[1] - test.null_df[1] - width

    def tail(df: float) -> Callable[[Floats], Floats]:
        return partial(special.fdtrc, width, df - spent)

    whole = directions.enumerated and directions.draws == directions.distinct
    counts = _along(layout, test, test.tested, spent, tail, threads)
    return Draws(counts, int(test.tested.sum()), int(whole))


def _twice(basis: Basis) -> Floats:
    """As the observed F does, the denominator loses just what the numerator has."""
    return np.stack([basis.tested] * 2) * sample_weights(basis)


def _along(
    layout: Layout,
    test: TermTest,
    chosen: Flags,
    spent: float,
    tail: Callable[[float], Callable[[Floats], Floats]],
    threads: int,
) -> NDArray[np.int32]:
    """F's denominator has the residual df less `spent`. For a residual df, `tail` gives F's p."""
    df, models = test.model.residuals.df, []
    for own in np.unique(df[chosen]):
        table = _table(tail(own), (own - spent) / test.term.df[0])
        models += [(x, table) for x in layout.models(chosen & (df == own), 1.0)]

    def batches(start: int, stop: int) -> Iterator[NDArray[np.int32]]:
        work = layout.workspace(test.term.df[0])
        for draws in layout.draws(start, stop):
            out = histograms.empty(len(next(iter(draws.values()))))
            for model, table in models:
                tiles = null_values(model, len(model.features.tiles), draws[type(model)], work)
                values = untiled(tiles, int(model.features.counted.sum())).T
                table.count(values, np.zeros(len(values), np.int64), out)
            yield out

    return _counted(
        layout.directions, lambda *span: np.vstack([histograms.empty(0), *batches(*span)]), threads
    )


def _table(tail: Callable[[Floats], Floats], df_ratio: float) -> histograms.PTable:
    """The kernels give the share of F's numerator in the squares of both its parts."""
    return histograms.PTable.of(lambda x: tail(df_ratio * x / np.maximum(1 - x, 1e-100)))


def _counted(
    directions: Directions, count: Callable[[int, int], NDArray[np.int32]], threads: int
) -> NDArray[np.int32]:
    starts = range(0, directions.draws, _BATCH)
    return np.vstack([*in_threads(lambda x: count(x, x + _BATCH), starts, threads)])
