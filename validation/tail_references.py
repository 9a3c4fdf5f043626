"""Far tails of permutation distributions, by other means than `tail` uses."""

from collections.abc import Callable

import numpy as np
from scipy import special


def shares_of_sums(values: np.ndarray, size: int | None) -> np.ndarray:
    """Exactly: the share of the subsets of `size`, or of all, that have each sum. `values` are
    whole numbers from 0."""
    ways = np.zeros(((size or 0) + 1, values.sum() + 1))
    ways[0, 0], top = 1, 1
    for x in np.sort(values):
        source = ways[: size or 1, :top].copy()
        ways[bool(size) :, x : x + top] += source
        top += x
    return ways[-1] / ways[-1].sum()


def exact_p(values: np.ndarray, chosen: np.ndarray, size: int | None) -> np.ndarray:
    """Two-sided, for the sums `chosen`."""
    shares = shares_of_sums(values, size)
    mean = values.sum() * (size / len(values) if size else 0.5)
    distances = np.abs(np.arange(len(shares)) - mean)
    return np.array([shares[distances >= abs(x - mean) - 1e-7].sum() for x in chosen])


def log_rank_null(time: np.ndarray, event: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The χ² of every group of `size`, and their shares, by a walk over the risk sets.

    Paths are merged at their mean where U agrees within 0.02 and V within 1%. With 50 samples or
    fewer the far tail has few paths, and both limits are a quarter of that.
    """
    left, u, v, ways = np.array([size]), np.zeros(1), np.zeros(1), np.ones(1)
    at_risk, fine = len(time), 4 if len(time) <= 50 else 1
    for moment in np.unique(time):
        deaths = int(event[time == moment].sum())
        lost, share = int((time == moment).sum()) - deaths, left / at_risk
        u = u - deaths * share
        v = v + deaths * share * (1 - share) * (at_risk - deaths) / max(at_risk - 1, 1)
        for leaving, died in ((deaths, 1), (lost, 0)):
            if not leaving:
                continue
            at_risk, own = at_risk - leaving, np.arange(leaving + 1)[:, None]
            left, u, ways = left - own, u + died * own, ways * special.comb(leaving, own)
            possible = (left >= 0) & (left <= at_risk)
            left, u, v, ways = (x[possible] for x in np.broadcast_arrays(left, u, v, ways))
            cell = (left * 10**5 + np.floor(50 * fine * u)) * 10**5
            cell += np.floor(100 * fine * np.log(v + 1e-3))
            _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
            total = np.bincount(cell, ways)
            u, v = (np.bincount(cell, ways * x) / total for x in (u, v))
            left, ways = left[first], total
    return u * u / np.maximum(v, 1e-12), ways / ways.sum()


def by_splitting(
    scores: Callable[[np.ndarray], np.ndarray],
    strata: np.ndarray,
    limits: np.ndarray,
    rng: np.random.Generator,
    particles: int = 4000,
) -> np.ndarray:
    """The share of shuffles that reach each limit, by multilevel splitting (Korotkevich et al.
    2021): keep the better half, copy it, and mix by swaps that stay above its least score.

    The strata are of one size, and in order.
    """
    size, each, rows = len(strata), int((strata == strata[0]).sum()), np.arange(particles)
    orders = np.argsort(strata + rng.random((particles, size)), axis=1).astype(np.int32)
    found, share, p = np.nan_to_num(scores(orders)), 1.0, np.full(len(limits), np.nan)
    while np.isnan(p).any() and share > 1e-13:
        level = np.median(found)
        kept = np.flatnonzero(found > level)
        for j in np.flatnonzero(np.isnan(p) & (limits <= level)):
            p[j] = share * (found >= limits[j]).mean()
        if not len(kept):
            break
        share, kept = share * len(kept) / particles, np.resize(kept, particles)
        orders, found = orders[kept], found[kept]
        for _ in range(2 * size):
            a = rng.integers(size, size=particles)
            b = a // each * each + rng.integers(each, size=particles)
            tried = orders.copy()
            tried[rows, a], tried[rows, b] = orders[rows, b], orders[rows, a]
            new = scores(tried)
            np.copyto(orders, tried, where=(new > level)[:, None])
            found = np.where(new > level, new, found)
    return p
