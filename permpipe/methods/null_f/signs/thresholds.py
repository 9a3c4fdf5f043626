"""The null value that stands for a tail probability, whether or not the prior fits."""

import numpy as np
from scipy import special

from permpipe.engine.arrays import Floats

_EXACT, _OTHERS = 200, 200  # the largest shares are each used, and the others by their quantiles
_GRID = special.expit(np.linspace(-24, 12, 241))


def thresholds(tails: Floats, shares: Floats, df: float, null_df: tuple[float, float]) -> Floats:
    """The F− that these features would exceed at each of `tails`, if their errors were normal.

    `shares` are each one's part of the sum of its squares and the prior's. F− has fewer degrees of
    freedom than F, so it leans more on the prior, and F's quantiles are off where that fits badly.
    But given the squares, the part of them along a direction is a beta variable.
    """
    width, shares = null_df[0], np.sort(shares)
    rest, largest = shares[:-_EXACT], shares[-_EXACT:]
    usual = np.quantile(rest, (np.arange(_OTHERS) + 0.5) / _OTHERS) if len(rest) else rest
    weights = np.r_[np.full(len(usual), len(rest) / _OTHERS), np.ones(len(largest))] / len(shares)
    grid = _GRID * shares[-1]
    left = np.maximum(1 - grid[:, None] / np.maximum(np.r_[usual, largest], 1e-300), 0)
    reached = special.betainc(max(df - width, 1e-9) / 2, width / 2, left) @ weights
    known = special.logit(np.clip(reached, 1e-300, 1 - 1e-16))
    part = np.exp(np.interp(-special.logit(tails), -known, np.log(grid), left=-np.inf))
    # The grid ends just below the largest F−, which must not count for every tail beyond it.
    return np.where(tails < reached[-1], np.inf, null_df[1] / width * part / (1 - part))
