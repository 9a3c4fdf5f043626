"""Each statistic from its textbook definition, in fractions.

A signed statistic s is given as s·|s|, which keeps its order and needs no root. None is undefined.
"""

from fractions import Fraction
from itertools import permutations, product
from math import inf


def fractions(column):
    return [Fraction(str(x)) if x == x else None for x in column]


def ranks(values):
    return [sum(y < x for y in values) + Fraction(values.count(x) + 1, 2) for x in values]


def _centred(values):
    mean = Fraction(sum(values)) / len(values)
    return [x - mean for x in values]


def _dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def _square(x):
    return x * abs(x)


def _ratio(top, bottom):
    return top / bottom if bottom else (inf if top > 0 else -inf)


def one_sample(name, values):
    y = [x for x in values if x is not None]
    nonzero = [x for x in y if x]
    signs = [1 if x > 0 else -1 for x in nonzero]
    if name == "t":
        return _ratio(_square(sum(y)) * (len(y) - 1), len(y) * _dot(_centred(y), _centred(y)))
    if name == "mcnemar":
        return Fraction(_square(sum(signs)), len(signs))
    total = {
        "sum": sum(y),
        "sign": sum(signs),
        "wilcoxon": _dot(signs, ranks([*map(abs, nonzero)])),
    }
    return _square(total[name])


def _between(x, y):
    groups = [[v for u, v in zip(x, y, strict=True) if u == level] for level in set(x)]
    return sum(sum(group) ** 2 / len(group) for group in groups), len(groups)


def association(name, predictor, values):
    """`predictor` holds numbers, or the codes of groups."""
    x, y = zip(
        *((u, v) for u, v in zip(predictor, values, strict=True) if v is not None), strict=True
    )
    x, y, n = list(x), list(y), len(y)
    if name == "chisq":
        cells = [(u, v) for u in set(x) for v in set(y)]
        expected = {(u, v): Fraction(x.count(u) * y.count(v), n) for u, v in cells}
        pairs = list(zip(x, y, strict=True))
        return sum((pairs.count(cell) - e) ** 2 / e for cell, e in expected.items())
    y = ranks(y) if name in ("spearman", "wilcoxon", "kruskal") else y
    x = ranks(x) if name == "spearman" else x
    xy, xx, yy = (_dot(_centred(a), _centred(b)) for a, b in ((x, y), (x, x), (y, y)))
    if name in ("f", "kruskal"):
        between, k = _between(x, _centred(y))
        if name == "kruskal":
            return (n - 1) * between / yy
        return _ratio(between * (n - k), (yy - between) * (k - 1)) if 1 < k < n else None
    if name in ("sum", "wilcoxon", "fisher"):
        return _square(xy)
    if name == "chisq_separated":  # of the cell in which both are 1
        return _square(xy) / (Fraction(sum(x) * sum(y)) / n) if sum(x) else None
    if not xx or (name == "t" and n < 3):
        return None
    if name == "coefficient":
        return _square(xy / xx)
    return (
        _ratio(_square(xy) * (n - 2), xx * yy - xy**2) if name == "t" else _square(xy) / (xx * yy)
    )


def flips(values):
    for signs in product((1, -1), repeat=len(values)):
        yield [None if x is None else sign * x for sign, x in zip(signs, values, strict=True)]


def relabellings(predictor, strata=None):
    strata = [0] * len(predictor) if strata is None else list(strata)
    places = [[i for i, s in enumerate(strata) if s == level] for level in set(strata)]
    for parts in product(*({*permutations(predictor[i] for i in own)} for own in places)):
        moved = dict(zip(sum(places, []), sum(parts, ()), strict=True))  # noqa: RUF017
        yield [moved[i] for i in range(len(predictor))]


def share_as_extreme(observed, null, alternative="two_sided"):
    turn = {"two_sided": abs, "greater": lambda x: x, "less": lambda x: -x}[alternative]
    null = [x for x in null if x is not None]
    return sum(turn(x) >= turn(observed) for x in null) / len(null)
