"""From the draws' pivots to the slope λ of the thresholds λk/m, and to each row's `bound_rank`."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats
from permpipe.multiplicity.bounds.histograms import LEVELS, least_ratios

_DRAWS, _IN_TAIL, _MOST_DRAWS = 2000, 20, 10_000


def draws_for(confidence: float) -> int:
    """One quantile needs few: with these, the level that a seed gives is within about a tenth."""
    return min(max(_DRAWS, round(_IN_TAIL / (1 - confidence))), _MOST_DRAWS)


class Draws(NamedTuple):
    counts: NDArray[np.int32]  # (draw, level) of p
    rows: int  # m
    as_observed: int = 0  # how many of the draws are the data as observed, or its mirror images


class Slope(NamedTuple):
    value: float
    draws: int
    calibrated: bool

    def ranks(self, p: Floats) -> Floats:
        """The first k whose threshold each p is below. Beyond m it can never count."""
        # The row that gave a pivot lies on its threshold, and rounding must not put it below.
        ranks = np.floor(p * len(p) / self.value * (1 + 1e-9)) + 1
        return np.where(ranks <= len(p), ranks, np.nan)

    def describe(self, term: str | None, tests: int) -> dict[str, Any]:
        found = {"slope": self.value, "draws": self.draws, "calibrated": self.calibrated}
        return {"term": term, "tests": tests} | found


def slope_of(draws: Draws, confidence: float) -> Slope:
    """The (⌊αB⌋ + 1)-th smallest pivot, among B that include the observed one.

    Where that would be the observed one's own, it is Simes' α, or the least of the others if lower.
    """
    pivots = np.sort(least_ratios(draws.counts, LEVELS)) * draws.rows
    pivots = np.minimum(pivots, draws.rows)  # of a draw with no row left
    alpha, absent = 1 - confidence, not draws.as_observed
    # If the observed pivot is not below λ nothing is claimed, so it may be taken as the least.
    place = math.floor(alpha * (len(pivots) + absent) + 1e-9) - absent
    if place >= draws.as_observed:
        return Slope(float(pivots[place]), len(pivots), True)
    return Slope(float(pivots[draws.as_observed :].min(initial=alpha)), len(pivots), False)


def lowest(slopes: Iterable[Slope]) -> Slope:
    """It holds wherever one of them does."""
    values, draws, calibrated = zip(*slopes, strict=True)
    return Slope(min(values), min(draws), all(calibrated))


def stepped_down(
    p: Floats, own_p: Floats, slope: Slope, without: Callable[[Flags], Slope]
) -> tuple[Floats, Slope]:
    """The ranks of the p of theory. `without` takes some more rows out of the draws."""
    if not slope.calibrated:  # so nothing vouches for the theory
        return slope.ranks(np.fmax(p, own_p)), slope
    left = np.ones(len(p), bool)
    while (sure := left & (slope.ranks(p) == 1)).any() and (left := left & ~sure).any():
        slope = without(sure)
    return slope.ranks(p), slope
