"""The sums that a term's statistic goes with, by which its far tail is estimated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.rearrangements import Rotations, Shuffles, SignFlips
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.statistics.base import LinearStatistic, Statistic
from permpipe.methods.permutation.statistics.of_values import OfValues
from permpipe.methods.permutation.statistics.welch import Welch
from permpipe.multiplicity.rows import Tails
from permpipe.multiplicity.tails.saddlepoint import saddlepoint_p
from permpipe.multiplicity.tails.source import TailSource
from permpipe.multiplicity.tails.tilt import MOST_SUMS, Tilt


class TermTails(TailSource):
    """The rows are the fit's `columns`. `scorer` gives a row's `Tilt.scores`."""

    def __init__(
        self,
        fit: Fit,
        resampling: Resampling,
        statistic: Statistic,
        columns: Integers,
        tails: Tails,
        scorer: Callable[[int], Callable[[NDArray], Floats]],
    ) -> None:
        self._fit, self._columns, self._tails, self._scorer = fit, columns, tails, scorer
        drawn, moves = resampling.rearrangements, fit.design.frame.whole_block_moves
        self._flips, self._rotated = isinstance(drawn, SignFlips), isinstance(drawn, Rotations)
        self._signed, self._welch = statistic.signed, isinstance(statistic, Welch)
        self._complete = fit.sizes[columns] == fit.design.size
        # The last level of a category follows from the others.
        layers = np.maximum(fit.values.any(axis=1).sum(axis=0)[columns] - 1, 1)
        self._layers, sums = layers, layers * fit.term.tested.shape[1] * (1 + self._welch)
        if self._rotated:
            plain = isinstance(statistic, OfValues) and not statistic.of_ranks and fit.prior is None
            able = self._complete & (plain and not fit.term.others.size)
        else:
            moved = self._flips or (isinstance(drawn, Shuffles) and not moves)
            known = self._welch or isinstance(statistic, LinearStatistic)
            able = (sums <= MOST_SUMS) & (moved and known and not resampling.projected)
            # With gaps, Welch's t is also extreme where a group is left with few values.
            able &= self._complete | (not self._welch)
        self._one_sum = self._complete & (sums == 1) & (not (fit.nuisance.size or moves))
        undirected = not statistic.signed or (tails.up != tails.down).all()
        ties = resampling.mirror_images(statistic.signed) if undirected else 1
        super().__init__(able, ties * drawn.share_of_one if able.any() else 0.0)

    @cached_property
    def _by_rotation(self) -> Floats:
        """Rotating a complete feature gives the normal theory's null, exactly."""
        model, columns = self._fit.model, self._columns
        if not self._signed:
            return np.asarray(model.f_test()[1][columns])
        return self._tails.of_t(model.t()[columns], model.residuals.total_df()[columns])

    def by_formula(self, rows: Integers) -> Floats:
        if self._rotated:
            return self._by_rotation[rows]
        fit, p, own = self._fit, super().by_formula(rows), self._one_sum[rows]
        x = fit.term.tested[:, 0]
        group = x > (x.min() + x.max()) / 2
        two = fit.design.blocks.count == 1 and np.ptp(x[group]) + np.ptp(x[~group]) < 1e-12
        if own.any() and (self._flips or two):
            values = np.ascontiguousarray(fit.values[0][:, self._columns[rows[own]]].T)
            tails = self._tails.of(rows[own])
            tails = tails if self._signed else Tails(tails.up, -tails.up)
            values = values * x if self._flips else values
            p[own] = saddlepoint_p(values, None if self._flips else group, tails)
        return p

    def tilt(self, row: int) -> Tilt | None:
        if self._rotated:
            return None
        fit, column, blocks = self._fit, self._columns[row], self._fit.design.blocks
        y, x = fit.values[:, :, column], fit.term.tested
        y = y[y.any(axis=1)][: self._layers[row]].T
        if self._flips:
            items = blocks.sums(y * x) if fit.design.frame.whole_block_moves else y * x
            return Tilt(items, None, np.zeros(len(items), int), self._scorer(row))
        if self._welch:  # it also goes with a group's squares
            y = np.c_[y, y * y]
        elif not self._complete[row] and y.shape[1] * x.shape[1] == 1:  # and this with its size
            y = np.c_[y, ~np.isnan(fit.response.values[0][:, column])]
        items, slots = np.broadcast_arrays(y, x)
        strata = np.zeros(len(y), int) if blocks.codes is None else blocks.codes
        return Tilt(items, slots, strata, self._scorer(row))
