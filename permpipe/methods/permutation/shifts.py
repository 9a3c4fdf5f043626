"""The estimates of rank tests, each with the interval that inverts its test.

Hodges and Lehmann's (1963) shift is the median of all differences between two groups, or of all
means of two differences within pairs. Its limits are two more of those (Bauer 1972). All three are
found by searching, since n₁ × n₂ differences for each feature would not fit into memory.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from permpipe.design.linear_fit import unit_of
from permpipe.design.terms import DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.ranks import mid_ranks
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.differences import count_up_to, rank_sums
from permpipe.methods.permutation.response import rounding

_EXACT_BELOW = 50  # values in each group, as in R; with more, or with ties, the normal serves
_CELLS = 2**18
_TINY = 1e-7  # of a rank sum: less than any step, and more than its rounding

# From rows and their shifts to a rising step function's values, and its nearest two steps.
Steps = Callable[[Integers, Floats], tuple[Floats, Floats, Floats]]


def higher_group(term: DesignTerm) -> Flags | None:
    """Its samples, if the term sets two groups against each other."""
    x = term.columns[:, 0]
    return x == x.max() if term.columns.shape[1] == 1 and len(np.unique(x)) == 2 else None


def hodges_lehmann(fit: Fit, tested: Flags, confidence: float) -> Floats | None:
    """(3, features), or None where the term is not a shift."""
    group = higher_group(fit.term)
    if not fit.design.flips and (group is None or fit.nuisance.size):
        return None
    if group is None:
        estimate = _of_differences
    else:
        estimate = partial(_in_strata if fit.design.blocks.count > 1 else _of_two_groups, group)
    return _in_pieces(estimate, fit, tested, (1 - confidence) / 2)


def median(fit: Fit, tested: Flags, confidence: float) -> Floats:
    """With the limits of the sign test, which are two of the values."""
    return _in_pieces(_of_signs, fit, tested, (1 - confidence) / 2)


def _in_pieces(estimate: Callable[..., Floats], fit: Fit, tested: Flags, tail: float) -> Floats:
    measured, columns = fit.response.measured, np.flatnonzero(tested)
    assert measured is not None
    found, step = np.full((3, len(tested)), np.nan), _CELLS // len(measured) + 1
    for own in np.split(columns, range(step, len(columns), step)) if len(columns) else ():
        size, scores = fit.response.measured_size[own], fit.response.values[0][:, own]
        unit = unit_of(size)
        ends = estimate(fit, measured[:, own] / unit, scores, tail) * unit
        found[:, own] = np.where(np.abs(ends) <= rounding(size, fit.design), 0, ends)
    # A limit that is the margin must not pass it by what subtraction left.
    return np.reshape([float(f"{x:.12g}") for x in found.flat], found.shape)


def _of_signs(fit: Fit, values: Floats, signs: Floats, tail: float) -> Floats:
    ordered, n = _sorted(values)
    sizes, place = np.unique(n, return_inverse=True)
    k = np.array([_rank_of_limit(special.bdtr(np.arange(x), x, 0.5), tail) for x in sizes])[place]
    first, second, lower, upper = (
        ordered[np.arange(len(n)), x % n] for x in ((n - 1) // 2, n // 2, k - 1, n - k)
    )
    return np.array([(first + second) / 2, *np.where(k > 0, [lower, upper], [[-np.inf], [np.inf]])])


def _of_differences(fit: Fit, values: Floats, ranks: Floats, tail: float) -> Floats:
    """Without the values that the test drops."""
    kept = np.abs(ranks) > 0
    halves, n = _sorted(np.where(kept, values / 2, np.nan))
    squares = n * (n + 1.0) * (2 * n + 1) / 6
    variance = squares / 4 - _ties(np.where(kept, ranks, np.nan)) / 48
    k = _by_normal(total := n * (n + 1) // 2, variance, tail)
    untied = (np.nansum(ranks**2, axis=0) == squares) & (n == (~np.isnan(values)).sum(axis=0))
    for row in np.flatnonzero(untied & (n < _EXACT_BELOW)):
        k[row] = _exact_for_signed_ranks(n[row], tail)
    return _by_order(
        partial(count_up_to, halves, np.sort(-halves), np.array([n, n]), True), total, k
    )


def _of_two_groups(group: Flags, fit: Fit, values: Floats, ranks: Floats, tail: float) -> Floats:
    (high, m), (low, n) = _sorted(values[group]), _sorted(values[~group])
    # Ties between the groups are gone at any other shift.
    size, ties = m + n + 0.0, _ties(ranks[group]) + _ties(ranks[~group])
    k = _by_normal(m * n, m * n / 12 * (size + 1 - ties / (size * (size - 1))), tail)
    untied = np.nansum(ranks**2, axis=0) == size * (size + 1) * (2 * size + 1) / 6
    for row in np.flatnonzero(untied & (np.maximum(m, n) < _EXACT_BELOW)):
        k[row] = _exact_for_rank_sums(m[row], n[row], tail)
    return _by_order(partial(count_up_to, high, low, np.array([m, n]), False), m * n, k)


def _in_strata(group: Flags, fit: Fit, values: Floats, ranks: Floats, tail: float) -> Floats:
    """As the test does, this ranks all samples together, and centres within strata."""
    blocks, arms = fit.design.blocks, []
    assert blocks.codes is not None
    for own in group, ~group:
        order = np.argsort(values[own], axis=0)
        found = [np.take_along_axis(x, order, 0) for x in (values[own], mid_ranks(ranks[own]))]
        arms.append([np.ascontiguousarray(x.T) for x in (*found, blocks.codes[own][order])])
    sizes = np.array([(~np.isnan(arm[0])).sum(axis=1) for arm in arms])
    sums = partial(rank_sums, *zip(*arms, strict=True), sizes, blocks.count)

    def beyond(z: float, slack: float) -> Steps:
        def steps(rows: Integers, shifts: Floats) -> tuple[Floats, Floats, Floats]:
            excess, variance, below, above = sums(rows, shifts)
            return excess - z * np.sqrt(variance) - slack, below, above

        return steps

    z = -special.ndtri(tail)
    levels = (0, -_TINY), (0, _TINY), (-z, _TINY), (z, -_TINY)
    return _middle_and_limits(values.shape[1], *(beyond(*x) for x in levels))


def _sorted(values: Floats) -> tuple[Floats, Integers]:
    """A row for each feature, with its missing values last; and how many it has."""
    return np.sort(np.ascontiguousarray(values.T)), (~np.isnan(values)).sum(axis=0)


def _ties(ranks: Floats) -> Floats:
    """Σ (t³ − t) over each feature's runs of t equal ranks."""
    ordered, places = _sorted(ranks)[0], np.arange(1.0, len(ranks))
    starts = np.maximum.accumulate(places * (ordered[:, 1:] != ordered[:, :-1]), axis=1)
    return np.asarray((3 * (places - starts) * (places - starts + 1)).sum(axis=1))


def _by_normal(total: Integers, variance: Floats, tail: float) -> Integers:
    """Which of `total` differences is the lower limit, from 1, with a continuity correction."""
    return np.floor((total + 1) / 2 + special.ndtri(tail) * np.sqrt(variance)).astype(np.int64)


def _rank_of_limit(chances: Floats, tail: float) -> int:
    """The same from the chances of a count of at most 0, 1, and so on. 0 is no limit at all."""
    return max(int((chances < tail * (1 - 1e-12)).sum()), int(chances[0] <= tail * (1 + 1e-12)))


@cache
def _exact_for_signed_ranks(n: int, tail: float) -> int:
    ways = np.r_[1, np.zeros(n * (n + 1) // 2)]
    for rank in range(1, n + 1):
        ways[rank:] = ways[rank:] + ways[:-rank]
    return _rank_of_limit(np.cumsum(ways) / ways.sum(), tail)


@cache
def _exact_for_rank_sums(m: int, n: int, tail: float) -> int:
    """The ways are the coefficients of Π (1 − qⁿ⁺ⁱ) / (1 − qⁱ), in integers, as they cancel."""
    ways = np.array([1] + [0] * (m * n), object)
    for i in range(1, m + 1):
        ways[n + i :] = ways[n + i :] - ways[: -n - i]
        for start in range(i):
            ways[start::i] = np.cumsum(ways[start::i])
    return _rank_of_limit((np.cumsum(ways) / ways.sum()).astype(float), tail)


def _by_order(count: Callable[..., Floats], total: Integers, k: Integers) -> Floats:
    def reaching(order: Integers) -> Steps:
        def steps(rows: Integers, shifts: Floats) -> tuple[Floats, Floats, Floats]:
            reached, below, above = count(rows, shifts)
            return reached - order[rows] + 0.5, below, above

        return steps

    orders = (total + 1) // 2, total // 2 + 1, k, total + 1 - k
    return _middle_and_limits(len(total), *map(reaching, orders))


def _middle_and_limits(
    features: int, before: Steps, after: Steps, lower: Steps, upper: Steps
) -> Floats:
    far = np.full(features, np.inf)
    first = _crossing(before, -far, far)
    second = _crossing(after, first, far)
    limits = _crossing(lower, -far, second), _crossing(upper, first, far)
    return np.array([(first + second) / 2, *limits])


def _crossing(steps: Steps, start: Floats, stop: Floats) -> Floats:
    """The step at which each function stops being negative, or infinity if it never does.

    By false position in its Illinois form. Each trial moves an end onto a step, so it ends.
    """
    rows = np.arange(len(start))
    (under, at_start, low), (over, high, past_stop) = steps(rows, start), steps(rows, stop)
    high = np.where(under >= 0, at_start, np.where(over < 0, past_stop, high))
    rows, last = rows[(under < 0) & (over >= 0)], np.zeros(len(rows))
    while len(rows := rows[low[rows] < high[rows]]):
        share = under[rows] / (under[rows] - over[rows])
        trial = low[rows] + share * (high[rows] - low[rows])
        value, below, above = steps(rows, np.where(trial < high[rows], trial, low[rows]))
        side = np.where(value >= 0, 1, -1)
        again, last[rows] = np.where(side == last[rows], 0.5, 1), side
        under[rows] = np.where(side > 0, under[rows] * again, value)
        over[rows] = np.where(side > 0, value, over[rows] * again)
        low[rows] = np.where(side > 0, low[rows], above)
        high[rows] = np.where(side > 0, below, high[rows])
    return high
