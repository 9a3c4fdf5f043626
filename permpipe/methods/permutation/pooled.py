"""The usual permutation F, pooled over features (equation 4 of the null-F paper)."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.kernels.null_matrix import pool_rows
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.null import KernelNull
from permpipe.methods.pooling import Pool


class Pooled:
    """One pool for each residual degree of freedom, which missing values make differ."""

    def __init__(self, null: KernelNull, signed: bool) -> None:
        self._signed, self.df = signed, null.scorers[0].df
        f = null.statistics(null.order, null.scores) ** (1 + signed)
        df2 = np.maximum(null.by_tested_row([x.residual_freedom() for x in null.scorers]), 1)
        tail = special.fdtrc(self.df[0], df2, f)
        self._pools = []
        for freedom in np.unique(df2):
            same = df2 == freedom
            pool = Pool(f, tail, null.tolerance, same, (self.df[0], freedom), same.sum())
            # Scores are R² at the complete data's degrees of freedom, whatever the feature's own.
            self._pools.append((pool, np.flatnonzero(same), pool.ratio * freedom / self.df[1]))

    def empty_bins(self) -> list[NDArray[np.int64]]:
        return [pool.empty_bins() for pool, _, _ in self._pools]

    def add(self, block: Floats, bins: list[NDArray[np.int64]]) -> None:
        for (pool, rows, ratio), own in zip(self._pools, bins, strict=True):
            pool_rows(block, rows, self._signed, ratio, pool.arrays, own)

    def reached(self, bins: list[NDArray[np.int64]]) -> NDArray[np.int64]:
        return np.sum([x[0].reached(own) for x, own in zip(self._pools, bins, strict=True)], axis=0)
