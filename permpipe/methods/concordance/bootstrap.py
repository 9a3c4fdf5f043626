"""The studentised bootstrap of Fisher's z of the concordance.

The paper's test takes the accuracy as known, and fails where an offset outweighs the scatter.
This one holds there, and fails under heavy tails, where the paper's holds. So both must reject.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.rearrangements import COUNTLESS, Rearrangements
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import tiled
from permpipe.methods.concordance.bootstrap_kernel import fisher_z, studentise
from permpipe.methods.concordance.pairs import Pairs

NULL_CELLS = 2**21  # resampled statistics that a thread holds at once, unless a feature has more
_TIE = 1e-9  # between two studentised statistics
_CACHED = 1024  # resamples that every feature of a block goes through at a time


class Resamples(Rearrangements):
    """Draws with replacement. Entry (b, i) is the share of resample b that item i makes up."""

    def __init__(self, size: int, *, count: int, seed: int) -> None:
        super().__init__(size, COUNTLESS, count, seed, "bootstrap")

    def draw(self, start: int, stop: int) -> Floats:
        picks = (self._uniform(start, stop, self.size) * self.size).astype(np.int64)
        picks += self.size * np.arange(stop - start)[:, None]
        return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape) / self.size


@dataclass(frozen=True)
class Bootstrap:
    """The test of `greater`. Its null values do not depend on the concordance that is tested."""

    pairs: Pairs
    resamples: int
    seed: int
    null_values: Floats
    alpha: float

    def infer(self, features: Integers, threads: int) -> Floats:
        """For each feature the smallest null value with p above `alpha`, then each null value's p.

        They are NaN for all but `features`.
        """
        found = np.full((self.pairs.features, 1 + len(self.null_values)), np.nan)
        sizes, step = self.pairs.sizes[features], max(1, NULL_CELLS // self.resamples)
        alike = [features[sizes == size] for size in np.unique(sizes)]
        blocks = [rows[i : i + step] for rows in alike for i in range(0, len(rows), step)]
        for rows, values in zip(blocks, in_threads(self._block, blocks, threads), strict=True):
            found[rows] = values
        return found

    def _block(self, rows: Integers) -> Floats:
        sums, differences = self._sums_and_differences(rows)
        z, se, null = self._statistics(sums, differences)
        observed = (z - np.arctanh(self.null_values)[:, None]) / se
        # NaN, where the units are too far apart to compute with, rejects nothing.
        reached = np.array([(~(null < t[:, None] - _TIE)).sum(axis=1) for t in observed])

        # Where the sample's offset is near 0, z lies on a peak: its standard error misses how fast
        # a true offset would lower it, and so do the resamples. A normal test that allows for the
        # bend sets a floor under p. Its statistic t solves z − z0 = se·t + bend·t².
        bend, total = _bend(sums, differences), self.resamples + 1
        t = 2 * observed / (1 + np.sqrt(1 + 4 * bend / se * np.maximum(observed, 0)))
        # As a count, so that rounding cannot move p.
        expected = np.minimum(np.floor(total * ndtr(_TIE - t)), self.resamples)
        p = p_values(np.fmax(reached, expected).T, self.resamples, holds_observed=False)

        rank = math.floor(self.alpha * total + _TIE)  # p ≤ alpha if fewer than so many are reached
        if not 0 < rank < total:
            return np.c_[np.full(len(rows), -1.0), p]
        null.partition(-rank, axis=1)
        quantile = -ndtri(rank / total)
        reach = np.maximum(se * null[:, -rank], se * quantile + bend * quantile**2)
        return np.c_[np.nan_to_num(np.tanh(z - reach), nan=-1), p]

    def _statistics(self, sums: Floats, differences: Floats) -> tuple[Floats, Floats, Floats]:
        """z, its standard error, and (z* − z) / se* in each resample, for features of one size."""
        size = sums.shape[1]
        z, se = fisher_z(tiled(np.full((size, 1), 1 / size)).reshape(size, -1), sums, differences)
        null, done = np.empty((len(sums), self.resamples + LANES)), 0
        resamples = Resamples(size, count=self.resamples, seed=self.seed)
        for shares in resamples.batches(0, self.resamples, _CACHED):
            studentise(tiled(shares.T), sums, differences, z, done, null)
            done += len(shares)
        return z, se, null[:, :done]

    def _sums_and_differences(self, rows: Integers) -> tuple[Floats, Floats]:
        """In units of sqrt(s_x·s_y). The sums are centred, which changes nothing."""
        pairs = self.pairs
        size, spread = pairs.sizes[rows[0]], np.sqrt(pairs.scale_shift[rows, None])
        with np.errstate(all="ignore"):
            x, y = pairs.u[rows, :size] * spread, pairs.v[rows, :size] / spread
            differences = y - x + pairs.location_shift[rows, None]
            # Pairs that agree exactly must do so whatever standardising has rounded.
            differences[np.abs(differences) <= pairs.tolerance[rows, None]] = 0
            return x + y, differences


def _bend(sums: Floats, differences: Floats) -> Floats:
    """How far z falls, in the second order, if the offset is out by one standard error."""
    with np.errstate(all="ignore"):
        scatter, offset = differences.var(axis=1), differences.mean(axis=1) ** 2
        slope = (1 / (scatter + offset) - 1 / (sums.var(axis=1) + offset)) / 2
        return np.maximum(slope, 0) * scatter / (sums.shape[1] - 1)
