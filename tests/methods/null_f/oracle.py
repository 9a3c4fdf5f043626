"""Null-F written plainly from its definition, one value at a time."""

from fractions import Fraction
from itertools import combinations, product
from math import inf

import numpy as np
from scipy import stats


def f_statistic(halves, sign):
    """`halves` is a (first, second) pair of lists for each group. Exact on fractions."""
    means = [[sum(half) / len(half) for half in pair] for pair in halves]
    w = [Fraction(len(a) * len(b), len(a) + len(b)) for a, b in halves]
    u = [m1 + sign * m2 for m1, m2 in means]
    centre = sum(x * y for x, y in zip(w, u, strict=True)) / sum(w)
    between = sum(x * (y - centre) ** 2 for x, y in zip(w, u, strict=True)) / (len(halves) - 1)
    flat = [half for pair in halves for half in pair]
    within = sum((x - sum(half) / len(half)) ** 2 for half in flat for x in half)
    df2 = sum(map(len, flat)) - len(flat)
    if between == 0:
        return 0
    return between / (within / df2) if within else inf


def halved(groups):
    return [(group[: len(group) // 2], group[len(group) // 2 :]) for group in groups]


def present_by_group(column, labels):
    return [
        [x for x, label in zip(column, labels, strict=True) if label == level and x == x]
        for level in dict.fromkeys(labels)
    ]


def _deals(values, sizes):
    if not sizes:
        yield []
        return
    for chosen in combinations(range(len(values)), sizes[0]):
        rest = [x for i, x in enumerate(values) if i not in chosen]
        for deal in _deals(rest, sizes[1:]):
            yield [[values[i] for i in chosen], *deal]


def all_halves(groups, scheme):
    if scheme == "within":
        yield from product(*(_deals(g, [len(g) // 2, len(g) - len(g) // 2]) for g in groups))
    else:
        sizes = [len(half) for pair in halved(groups) for half in pair]
        for deal in _deals([x for group in groups for x in group], sizes):
            yield list(zip(deal[::2], deal[1::2], strict=True))


def drawn_halves(column, labels, shuffles, scheme):
    sizes = [len(group) for group in present_by_group(column, labels)]
    for row in shuffles:
        groups = present_by_group([column[i] for i in row], labels)
        if scheme == "across":  # the values present are dealt into the feature's own group sizes
            deck = iter([x for group in groups for x in group])
            groups = [[next(deck) for _ in range(size)] for size in sizes]
        yield halved(groups)


def pooled_p(columns, labels, scheme="within", shuffles=None, homogeneity_alpha=None):
    """Statistics and p-values for `split="ordered"`, by enumeration or on the given shuffles."""
    observed, nulls = [], {}
    for column in columns:
        groups = present_by_group(column, labels)
        df = (len(groups) - 1, sum(map(len, groups)) - 2 * len(groups))
        observed.append((f_statistic(halved(groups), +1), df))
        if shuffles is None:
            splits = all_halves(groups, scheme)
        else:
            splits = drawn_halves(column, labels, shuffles, scheme)
        for halves in splits:
            if homogeneity_alpha and _bartlett_p(halves) < homogeneity_alpha:
                continue
            nulls.setdefault(df, []).append(f_statistic(halves, -1))
    tails = {df: stats.f.sf(np.array(values, float), *df) for df, values in nulls.items()}
    total = sum(map(len, nulls.values()))
    p = []
    for statistic, own in observed:
        count = sum(value >= statistic for value in nulls.get(own, []))
        tail = stats.f.sf(float(statistic), *own)
        count += sum((tails[df] <= tail).sum() for df in nulls if df != own)
        p.append((1 + count) / (1 + total))
    return np.array([float(x) for x, _ in observed]), np.array(p)


def _bartlett_p(halves):
    return stats.bartlett(*(np.array([*a, *b], float) for a, b in halves)).pvalue


def as_fractions(y):
    return [[Fraction(str(x)) if x == x else x for x in column] for column in y.T.tolist()]
