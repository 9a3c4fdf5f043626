"""The lower confidence bound: the smallest null value that the test does not reject."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.rearrangements import Rearrangements
from permpipe.methods.concordance.pairs import Pairs
from permpipe.methods.concordance.trials import FLOORS, Trials, trials

_GRID = 16  # null values scanned, evenly spaced in Fisher's z
_RESOLUTION = 1e-3  # in Fisher's z; less than the bound varies from seed to seed
_MOST_HALVINGS = 20
JUST_ABOVE_ZERO = 1e-6
_CERTAIN = 1e-12  # the chance that the remaining permutations would overturn an early decision


@dataclass(frozen=True)
class Inversion:
    """The test of `greater` at level `alpha`, on the permutations that gave the p-values."""

    pairs: Pairs
    shuffles: Rearrangements
    alpha: float
    symmetric: bool

    def lower_bounds(self, features: Integers) -> Floats:
        """p need not rise with the null value, so scan upwards before bisecting.

        The null value 0 has a test of its own. Rejecting it rejects every negative value too,
        so it decides on which side of 0 to look.
        """
        positive = self.rejects(features, np.zeros(len(features)))
        grid = self._grid(features, positive)
        rejected = np.zeros(grid.shape, bool)  # the last column is known not to be
        scanned = self.rejects(features.repeat(_GRID), grid[:, :_GRID].ravel())
        rejected[:, :_GRID] = scanned.reshape(-1, _GRID)
        first, each = rejected.argmin(axis=1), np.arange(len(features))
        low, bounds = grid[each, np.maximum(first - 1, 0)], grid[each, first]
        for _ in range(_MOST_HALVINGS):
            wide = np.flatnonzero(bounds - low > _RESOLUTION * (1 - low**2))
            if not len(wide):
                break
            middle = (low[wide] + bounds[wide]) / 2
            below = self.rejects(features[wide], middle)
            low[wide[below]], bounds[wide[~below]] = middle[below], middle[~below]
        # Every null value under the lowest of the scan has that one's p.
        bounds[(first == 0) & ~positive] = -1
        return bounds

    def _grid(self, features: Integers, positive: Flags) -> Floats:
        """Rising null values up to the estimate, then one that cannot be rejected."""
        pairs = self.pairs
        start = np.where(positive, JUST_ABOVE_ZERO, FLOORS[-1])
        stop = np.clip(pairs.pearson[features], start, np.where(positive, 1, -JUST_ABOVE_ZERO))
        steps = np.linspace(0, 1, _GRID)
        z = np.outer(np.arctanh(start), 1 - steps) + np.outer(np.arctanh(stop), steps)
        r0 = np.column_stack([np.tanh(z), positive])
        return r0 * pairs.accuracy[features, None]

    def rejects(self, features: Integers, null_values: Floats) -> Flags:
        """Whether p ≤ alpha, for each feature at its null value."""
        pairs, each = self.pairs, np.arange(len(features))
        # The null value 0 has one test, on the first order, whichever measurement is x.
        ordered = null_values != 0
        orders = (
            [features, features + pairs.features] if self.symmetric else [pairs.as_given[features]]
        )
        rows = np.where(ordered, orders, features).ravel()
        tests = trials(pairs, rows, np.tile(null_values, len(orders)))
        # Both orders must reject, and the one with the smaller statistic mostly settles it.
        weaker = tests.cuts[:, 0].reshape(len(orders), -1).argmin(axis=0)
        rejected = self._decide(tests, each + weaker * len(each))
        if self.symmetric:
            again = rejected & ordered
            rejected[again] = self._decide(tests, (each + (1 - weaker) * len(each))[again])
        return rejected

    def _decide(self, tests: Trials, only: Integers) -> Flags:
        """Most null values are far from the bound, and a few of the draws tell on which side."""
        shuffles, alpha = self.shuffles, self.alpha
        counts = np.zeros(len(tests.rows), np.int64)
        rejected, pending = np.zeros(len(counts), bool), only
        start, stop = 0, math.ceil(32 / alpha)
        # An enumeration comes in no random order, so its beginning says nothing.
        while not shuffles.exact and stop < shuffles.count and len(pending):
            counts += tests.count(shuffles, start, stop, pending)[:, 0]
            seen, back = np.unique(counts[pending], return_inverse=True)
            # The share of draws that reach the cut, at the edge of rejection, is between these.
            least, most = alpha - 2 / shuffles.count, alpha + 2 / shuffles.count
            few = (bdtr(seen, stop, least) < _CERTAIN)[back]
            many = (bdtrc(seen - 1, stop, most) < _CERTAIN)[back]
            rejected[pending[few]] = True
            pending = pending[~few & ~many]
            start, stop = stop, 2 * stop
        counts += tests.count(shuffles, start, shuffles.count, pending)[:, 0]
        rejected[pending] = tests.p_values(shuffles, counts[pending], pending) <= alpha
        return rejected[only]
