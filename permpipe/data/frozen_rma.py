"""RMA of one array at a time, with the quantiles and probe effects of a reference's arrays."""

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.data.normalization import mean_quantiles, to_quantiles
from permpipe.data.rma import summarize
from permpipe.engine.arrays import Floats
from permpipe.formats.readers.cdf import Cdf


class FrozenRma:
    """`corrected` is arrays × probes after background correction, and is overwritten."""

    def __init__(self, corrected: Floats, cdf: Cdf, threads: int) -> None:
        self._cdf, self._sets = cdf, np.repeat(np.arange(len(cdf.sizes)), cdf.sizes)
        self._target = mean_quantiles(corrected, corrected.shape[1])
        self.values = summarize(corrected, cdf.sizes, threads)  # the reference's own
        for logged, levels in zip(corrected, self.values, strict=True):
            logged -= levels[self._sets]
        self._effects = np.median(corrected, 0, overwrite_input=True)

    def fits(self, cdf: Cdf) -> bool:
        own = self._cdf
        alike = np.array_equal(own.cells, cdf.cells) and np.array_equal(own.sizes, cdf.sizes)
        return alike and list(own.probe_sets) == list(cdf.probe_sets)

    def summarize(self, corrected: Floats, threads: int) -> Floats:
        def levels(array: Floats) -> Floats:
            residuals = np.log2(to_quantiles(array, self._target)) - self._effects
            return pd.Series(residuals).groupby(self._sets).median().to_numpy()

        return np.array(list(in_threads(levels, corrected, threads)))
