"""One-order tests of a null value, set up for the kernel, and the permutations they run on."""

import math
from dataclasses import dataclass

import numpy as np

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned
from permpipe.methods.concordance import kernel
from permpipe.methods.concordance.pairs import Pairs

SIGNS = {"greater": 1, "less": -1, "two_sided": 0}

# The null correlations among which the peak of T / se is sought.
FLOORS = np.array([-0.5, -0.6, -0.7, -0.8, -0.9, -0.95, -0.99])
_FACTORIALS = np.array([math.factorial(n) for n in range(21)])
_NO_SPREAD = 1e-9  # a standard error that is rounding alone


@dataclass(frozen=True)
class Trials:
    """Each ranks an observed statistic among S(u, permuted v − r0·u), for one row of `pairs`."""

    pairs: Pairs
    rows: Integers
    r0: Floats
    cuts: Floats  # what S and the naive statistic must reach, less the tolerance for ties
    surrogate: Flags  # whether the observed statistic is T / se
    sign: int

    def count(
        self, shuffles: Rearrangements, start: int, stop: int, only: Integers | None = None
    ) -> Integers:
        """How many permutations of a range reach each cut: (trials, 2)."""
        chosen = np.arange(len(self.rows)) if only is None else only
        chosen = chosen[np.argsort(-self.pairs.sizes[self.rows[chosen]], kind="stable")]
        counts = np.zeros((len(self.rows), 2), np.int64)
        if len(chosen):
            tests = kernel.Tests(chosen, self.rows, self.r0, self.cuts, self.sign)
            scratch = aligned((2, shuffles.size, LANES)), aligned((4, LANES))
            for batch in shuffles.batches(start, stop):
                kernel.count(batch, self.pairs, tests, *scratch, counts)
        return counts

    def p_values(self, shuffles: Rearrangements, counts: Integers, only: Integers) -> Floats:
        """From the counts of trials `only`, over all of `shuffles`."""
        if not shuffles.exact:
            return shuffles.p_values(counts)
        distinct = _FACTORIALS[self.pairs.sizes[self.rows[only]]]
        repeats = shuffles.count // distinct  # fewer pairs than items meet each order several times
        # T / se is not among the permuted values, so its 1 is added under enumeration too.
        return p_values(counts // repeats, distinct, holds_observed=~self.surrogate[only])


def trials(pairs: Pairs, rows: Integers, null_values: Floats, sign: int = 1) -> Trials:
    """The test of each null value on its row."""
    surrogate = null_values != 0
    r0, cuts = np.zeros(len(rows)), np.full((len(rows), 2), -np.inf)
    n, tolerance = pairs.sizes[rows], pairs.tolerance[rows]

    products = pairs.u[rows[~surrogate]] * pairs.v[rows[~surrogate]]
    total = products.sum(axis=1)
    total = sign * total if sign else np.abs(total)
    cuts[~surrogate, 0] = total / np.sqrt(np.square(products).sum(axis=1) + kernel.NEGLIGIBLE)
    cuts[~surrogate, 1] = total

    with np.errstate(divide="ignore", over="ignore"):
        r0[surrogate] = null_values[surrogate] / pairs.accuracy[rows[surrogate]]
    low = r0 < FLOORS[0]
    r0[low] = np.maximum(r0[low], _floor(pairs, rows[low]))
    # Where r0 is 1 or more, the cut stays at −∞: every permutation counts and p is 1.
    within = surrogate & (r0 < 1)
    cuts[within, 0] = studentised(pairs, rows[within], r0[within])
    r0[~within] = 0

    cuts[:, 0] -= np.sqrt(n) * tolerance
    cuts[:, 1] -= n * tolerance
    return Trials(pairs, rows, r0, cuts, surrogate, sign)


def studentised(pairs: Pairs, rows: Integers, r0: Floats) -> Floats:
    """T / se; −∞, which rejects nothing, where the jackknife fails."""
    se = kernel.jackknife(pairs, rows, r0)
    excess = pairs.pearson[rows] - r0
    divisor = np.hypot(excess, pairs.residual[rows]) * se
    sound = (se > _NO_SPREAD) & (divisor > 0)
    return np.divide(excess, divisor, out=np.full(len(rows), -np.inf), where=sound)


def _floor(pairs: Pairs, rows: Integers) -> Floats:
    """The r0 at which to test in place of any lower one.

    As r0 nears −1 the surrogate collapses on a line and its standard error swamps T, so p climbs
    back towards 1/2 however good the agreement; past −1 there is no surrogate. The null
    hypothesis at the peak of T / se contains all lower ones, so its test serves for them.
    """
    distinct, back = np.unique(rows, return_inverse=True)
    grid = np.tile(FLOORS, len(distinct))
    statistics = studentised(pairs, distinct.repeat(len(FLOORS)), grid)
    return FLOORS[statistics.reshape(-1, len(FLOORS)).argmax(axis=1)][back]
