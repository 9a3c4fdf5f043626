"""The usual permutation F, pooled over features (equation 4 of the null-F paper)."""

import numpy as np
from scipy import special

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.pool_kernel import Bins, keys_for, pool_rows
from permpipe.engine.pooling import Pool
from permpipe.methods.permutation.named_null import NamedNull


class Pooled:
    """One pool for each residual degree of freedom, which missing values make differ.

    A moderated test leaves the observed labelling and its mirror images out of the pool. They hold
    every true effect, and in small groups so much of the null that nothing could be found.
    """

    def __init__(self, null: NamedNull, resampling: Resampling) -> None:
        self._null, self._resampling = null, resampling
        self._signed, self.df = null.statistic.signed, null.fits[0].df
        self.without_observed = null.fits[0].prior is not None
        f = null.statistics(null.scores) ** (1 + self._signed)
        df2 = np.maximum(null.by_tested_row([x.residual_freedom for x in null.fits]), 1)
        tail = special.fdtrc(self.df[0], df2, f)
        tolerance = null.by_tested_row([x.tolerance for x in null.fits])
        self._pools = []
        for freedom in np.unique(df2):
            same = df2 == freedom
            pool = Pool(f, tail, tolerance, same, (self.df[0], freedom), same.sum())
            # Scores are R² at the complete data's degrees of freedom, whatever the feature's own.
            self._pools.append((pool, np.flatnonzero(same), pool.ratio * freedom / self.df[1]))

    def empty_bins(self) -> list[Bins]:
        return [pool.empty_bins() for pool, _, _ in self._pools]

    def add(self, block: Floats, first: int, bins: list[Bins]) -> None:
        """Pool the scores of the rearrangements from `first` on. This may overwrite them."""
        if self.without_observed:
            drawn = self._null.rearrangements.draw(first, first + block.shape[1])
            for number, term in enumerate(self._resampling.design.terms):
                repeats = self._resampling.repeats_observed(term, drawn)
                block[np.ix_(self._null.rows_of(number), repeats)] = np.nan
        keys = keys_for(block.shape[1])
        for (pool, rows, ratio), own in zip(self._pools, bins, strict=True):
            pool_rows(block, rows, self._signed, ratio, pool.thresholds, own, keys)

    def reached(self, bins: list[Bins]) -> Integers:
        return np.sum([x[0].reached(own) for x, own in zip(self._pools, bins, strict=True)], axis=0)
