"""The test written straight from its definition, one feature at a time: the kernels' oracle."""

from fractions import Fraction
from itertools import permutations

import numpy as np

from permpipe.resampling.rearrangements import Shuffles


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
