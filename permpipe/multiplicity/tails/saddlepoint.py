"""The tails of a sum over one of two groups (Skovgaard 1987), or over flipped signs (Lugannani and
Rice 1980), for many rows at once.

A saddlepoint takes the tilted sum for smooth and nearly normal. It is not so near the edge of the
support, with heavy ties or beside an outlier. Such rows are told by their tilt, and get NaN.
"""

import numpy as np
from scipy import special

from permpipe.engine.arrays import Flags, Floats
from permpipe.multiplicity.rows import Tails

_STEPS = 25
_FEWEST = 6.0  # values that in effect share the tilted variance
_JUMPIEST = 0.8  # about the tilted sum's excess kurtosis, which rare large steps raise
_ROUGHEST = 0.6  # the tilt times the usual gap between values


def saddlepoint_p(values: Floats, group: Flags | None, tails: Tails) -> Floats:
    """`values` is (row, sample). The statistic rises with their sum in `group`, or in all."""
    x = values if group is None else values - values.mean(axis=1, keepdims=True)
    x = x / np.sqrt((x * x).mean(axis=1, keepdims=True))
    limits = tails.scores((x if group is None else x * group).sum(axis=1))
    p, unknown = np.zeros((2, len(x)))
    for side in (1, -1):
        rows = (tails.up == side) | (tails.down == side)
        if group is None:  # the sum of the positive ones rises with it
            own = np.abs(x[rows])
            found = _upper(own, (limits[rows] + own.sum(axis=1)) / 2, None)
        else:
            found = _upper(side * x[rows], limits[rows], int(group.sum()))
        p[rows] += found[0]
        unknown[rows] += found[1]
    return np.where((p > 0) & (unknown < 0.02 * p), p, np.nan)


@np.errstate(all="ignore")
def _upper(x: Floats, limits: Floats, size: int | None) -> tuple[Floats, Floats]:
    """The chance that a subset of `size`, or any, sums to the limit, where the saddlepoint is safe.
    Elsewhere 0, and second a bound on that chance."""
    x, n = np.sort(x, axis=1), x.shape[1]
    gaps = np.diff(x, axis=1, prepend=x[:, :1] if size else 0)
    beyond = limits > x[:, n - (size or n) :].sum(axis=1) + 1e-6
    # On a lattice, as of ranks, the observed sum's own mass counts in full.
    limits = limits - np.where(gaps > 1e-9, gaps, np.inf).min(axis=1) / 2
    share = size / n if size else 0.5
    slope, level = np.zeros(len(x)), np.full(len(x), special.logit(share))
    going = np.flatnonzero(~beyond)
    for _ in range(_STEPS):
        own = x[going]
        chances = special.expit(level[going, None] + slope[going, None] * own)
        mass, centre, spread = _moments(own, chances, size)
        spare = size - chances.sum(axis=1) if size else 0.0
        short = limits[going] - (chances * own).sum(axis=1) - centre * spare
        step, misfit = short / spread.sum(axis=1), short**2 / spread.sum(axis=1) + spare**2 / mass
        damping = 1 / np.maximum(1, np.maximum(np.abs(step), np.abs(spare / mass)))
        slope[going] += damping * step
        level[going] += damping * (spare / mass - centre * step)
        if not len(going := going[misfit > 1e-10]):
            break
    logits = level[:, None] + slope[:, None] * x
    rate = slope * limits + level * (size or 0) - np.logaddexp(0, logits).sum(axis=1)
    rate += n * (special.entr(share) + special.entr(1 - share))
    chances = special.expit(logits)
    mass, centre, spread = _moments(x, chances, size)
    variance, w = spread.sum(axis=1), np.sqrt(2 * rate)
    u = slope * np.sqrt(variance * (mass / (n * share * (1 - share)) if size else 1))
    p = special.ndtr(-w - np.log(u / w) / w)  # Barndorff-Nielsen's form, which stays positive
    above = np.cumsum((chances * (1 - chances))[:, ::-1], axis=1)[:, ::-1] / mass[:, None]
    weights = gaps * above * (1 - above if size else 1)
    safe = slope * (weights * gaps).sum(axis=1) <= _ROUGHEST * weights.sum(axis=1)
    safe &= (variance**2 >= _FEWEST * (spread**2).sum(axis=1)) & (slope > 0) & (w > 1) & (p > 0)
    safe &= (spread * (x - centre[:, None]) ** 2).sum(axis=1) <= _JUMPIEST * variance**2
    safe[going] = False
    bound = np.where((slope > 0) & np.isfinite(rate), np.exp(-rate) * n, 1.0)  # Chernoff's
    return np.where(safe, p, 0.0), np.where(safe | beyond, 0.0, bound)


def _moments(x: Floats, chances: Floats, size: int | None) -> tuple[Floats, Floats, Floats]:
    """The variance of the subset's size, the sum's slope on it, and each value's part of the
    variance that the size leaves to the sum."""
    variances = chances * (1 - chances)
    mass = variances.sum(axis=1)
    centre = (variances * x).sum(axis=1) / mass if size else np.zeros(len(x))
    return mass, centre, variances * (x - centre[:, None]) ** 2
