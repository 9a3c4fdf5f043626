"""The test written straight from its definition, one feature at a time: the kernels' oracle."""

from fractions import Fraction
from itertools import permutations

import numpy as np
from scipy import stats

from permpipe.engine.rearrangements import Shuffles
from permpipe.methods.concordance.bootstrap import Resamples


def unit(values):
    return (values - values.mean()) / values.std()


def accuracy(x, y):
    spread = x.std(ddof=1), y.std(ddof=1)
    return (
        2 * spread[0] * spread[1] / (spread[0] ** 2 + spread[1] ** 2 + (x.mean() - y.mean()) ** 2)
    )


def decorrelated(x, y, c0):
    u = unit(x)
    return u, unit(unit(y) - c0 / accuracy(x, y) * u)


def correlation(x, y, c0):
    u, v = decorrelated(x, y, c0)
    return (u * v).mean()


def t_over_se(x, y, c0):
    """With a jackknife that starts afresh for every pair left out."""
    u, v, r0, n = unit(x), unit(y), c0 / accuracy(x, y), len(x)
    e = unit(v - (u * v).mean() * u)
    surrogate = y.mean() + y.std() * (r0 * u + np.sqrt(1 - r0**2) * e)
    each = np.array([correlation(np.delete(x, i), np.delete(surrogate, i), c0) for i in range(n)])
    return correlation(x, y, c0) / np.sqrt((n - 1) * each.var())


def s(u, v):
    products = u * v
    return products.sum(axis=-1) / np.sqrt((products**2).sum(axis=-1))


def one_order(x, y, c0, count=10_000, seed=0):
    """p of `greater`, on the draws that the product makes for these pairs, or on all orders."""
    x, y = np.array(sorted((a, b) for a, b in zip(x, y, strict=True) if not np.isnan(a + b))).T
    if c0 >= accuracy(x, y):
        return 1.0
    shuffles = Shuffles(np.arange(len(x)), permutations=count, seed=seed)
    orders = list(permutations(range(len(x)))) if shuffles.exact else shuffles.draw(0, count)
    u, v = decorrelated(x, y, c0)
    observed = t_over_se(x, y, c0) if c0 else s(u, v)
    added = bool(c0) or not shuffles.exact
    return ((s(u, v[np.array(orders)]) >= observed - 1e-10).sum() + added) / (len(orders) + added)


def in_fractions(x, y, alternative):
    """The studentised and the naive p of the null value 0, with no rounding at all."""

    def centred(values):
        exact = [Fraction(str(value)) for value in values]
        mean = sum(exact) / len(exact)
        return [int((value - mean) * 100 * len(exact)) for value in exact]

    def statistics(u, v):
        products = [a * b for a, b in zip(u, v, strict=True)]
        total = sum(products)
        total = {"greater": total, "less": -total, "two_sided": abs(total)}[alternative]
        return Fraction(total * abs(total), sum(p * p for p in products) or 1), total

    u, v = centred(x), centred(y)
    observed = statistics(u, v)
    null = [statistics(u, order) for order in permutations(v)]
    return [sum(each[i] >= observed[i] for each in null) / len(null) for i in (0, 1)]


def fisher_z(x, y, weights):
    """Of Lin's estimate, for weighted pairs."""
    dx, dy = x - weights @ x, y - weights @ y
    total = weights @ (dx * dx + dy * dy) + (weights @ (y - x)) ** 2
    return np.arctanh(2 * weights @ (dx * dy) / total)


def z_and_se(x, y, weights):
    """The influence of each pair is found by differentiating numerically, in a complex step."""
    steps = weights + 1e-30j * (np.eye(len(x)) - weights)
    influence = np.array([fisher_z(x, y, step).imag for step in steps]) / 1e-30
    return fisher_z(x, y, weights), np.sqrt(weights @ influence**2 / len(x))


def bootstrap(x, y, null_values, count, seed=0):
    """p of each null value and the 95% bound, on the product's resamples of the sorted pairs."""
    pairs = [(a, b) for a, b in zip(x, y, strict=True) if not np.isnan(a + b)]
    x, y = np.array(min(sorted(pairs), sorted(pair[::-1] for pair in pairs))).T
    z, se = z_and_se(x, y, np.full(len(x), 1 / len(x)))
    draws = Resamples(len(x), count=count, seed=seed).draw(0, count)
    null = np.sort([(a - z) / b for a, b in (z_and_se(x, y, weights) for weights in draws)])
    p = [(1 + (null >= (z - np.arctanh(c0)) / se).sum()) / (1 + count) for c0 in null_values]
    # The slope of z in the squared offset, times the offset's variance.
    offset, total = (y - x).mean() ** 2, x.var() + y.var()
    moved = np.arctanh(np.tanh(z) * (total + offset) / (total + offset + 1e-30j)).imag / 1e-30
    bend, quantile = max(-moved, 0) * stats.sem(y - x) ** 2, stats.norm.isf(0.05)
    gaps = z - np.arctanh(null_values)
    t = [np.roots([bend, se, -gap]).max() if gap > 0 else gap / se for gap in gaps]
    reach = max(se * null[-((count + 1) // 20)], se * quantile + bend * quantile**2)
    return np.maximum(p, np.ceil((1 + count) * stats.norm.sf(t)) / (1 + count)), np.tanh(z - reach)
