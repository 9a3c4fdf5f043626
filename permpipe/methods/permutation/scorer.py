"""Computing one term's statistic for every feature, under rearrangements.

A score is the statistic turned towards its alternative, so that a larger one is more extreme.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled, untiled
from permpipe.methods.permutation import int16_screen
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels import counting
from permpipe.methods.permutation.layouts import Layout
from permpipe.multiplicity.rows import Tails


class Scorer:
    """For a statistic that is written in NumPy; see `Statistic.compute`."""

    tolerance: Floats  # for a tie of each feature's scores

    def __init__(self, fit: Fit, resampling: Resampling, compute: Callable[..., Floats]) -> None:
        self.fit, self._resampling, self._compute = fit, resampling, compute
        self.tolerance = fit.design.size * fit.tolerance * (1 + np.abs(self.observed))

    def encode(self, drawn: NDArray | None) -> NDArray:
        """A batch of rearrangements as `write` takes them. None is the data as observed."""
        scores = self.fit.term.scores
        return self._resampling.weights(drawn, scores[:, :0], scores)

    def select(self, columns: Integers, tails: Tails, limits: Floats) -> Any:
        """Some features as `write` takes them. A kernel also takes the `limits` to reach."""
        return self.fit.with_gaps()[:, columns], tails

    def write(self, chosen: Any, encoded: NDArray, rows: Integers, first: int, out: Floats) -> None:
        """Put the scores of chosen feature i in row `rows[i]` of `out`, from column `first` on."""
        values, tails = chosen
        with np.errstate(divide="ignore", invalid="ignore"):  # NaN marks what is undefined
            for b, x in enumerate(encoded, first):
                out[rows, b] = tails.scores(self._compute(values, x.T))

    @cached_property
    def observed(self) -> Floats:
        """By the same arithmetic as every rearrangement, so that the identity ties with it."""
        everything = np.arange(len(self.fit.sizes))
        ones, out = np.ones(len(everything)), np.empty((len(everything), 1))
        chosen = self.select(everything, Tails(ones, ones), ones)
        self.write(chosen, self.encode(None), everything, 0, out)
        return out[:, 0]


class KernelScorer(Scorer):
    """The same by a kernel. `scale` turns the output of the layout's model into the statistic."""

    def __init__(self, layout: Layout, scale: Floats) -> None:
        self.fit, self.layout, self.scale = layout.fit, layout, scale
        self.tolerance = scale * self.fit.tolerance * self.fit.shrinkage ** (2 - layout.signed)

    def encode(self, drawn: NDArray | None) -> NDArray:
        return self.layout.encode(drawn)

    def select(self, columns: Integers, tails: Tails, limits: Floats) -> Any:
        scale = self.scale[columns]
        # Spare lanes score NaN, so that they never reach a maximum.
        lanes = tiled(np.stack([tails.up * scale, tails.down * scale, limits]), np.nan)
        return self.layout.model(columns), lanes

    def _workspace(self) -> counting.Workspace:
        sizes = counting.RUN, counting.RUN, self.layout.scratch_rows
        return counting.Workspace(*(aligned((rows, LANES)) for rows in sizes))

    def write(self, chosen: Any, encoded: NDArray, rows: Integers, first: int, out: Floats) -> None:
        counting.scores(*chosen, encoded, self._workspace(), rows, first, out)

    def tally(self, chosen: Any, size: int, batches: Iterable[NDArray], step_down: bool) -> NDArray:
        """The counts of `tally_rows` for the `size` chosen features, taken in their order."""
        counts = tiled(np.zeros((3, size)))
        rough = int16_screen.screen_for(chosen[0], chosen[1], size)
        count = counting.tally if rough is None else partial(int16_screen.tally, rough)
        for drawn in batches:
            count(*chosen, self.encode(drawn), self._workspace(), step_down, counts)
        return untiled(counts, size)
