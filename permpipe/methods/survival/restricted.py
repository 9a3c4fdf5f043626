"""Restricted mean survival times: the areas under Kaplan–Meier curves, up to a stated time.

A difference is divided by its standard error in each permutation (Ditzhaus, Yu, Xu 2023), so the
groups may differ in their curves and their censoring. Strata count by their sizes.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.jit import kernel
from permpipe.errors import InputError, Unsupported, listing
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.features import as_groups
from permpipe.methods.survival.hypotheses import Hypotheses
from permpipe.methods.survival.quadratic import InTimeOrder, Quadratic, deal

_FEWEST = 5  # below that, Greenwood's variances are far too small


@kernel
def _areas(
    orders: NDArray,
    codes: Integers,
    samples: Integers,
    edges: Integers,
    time: Floats,
    event: Flags,
    limit: float,
    out: Floats,
) -> None:
    """`out` is (permutations, 2, groups): the time lost, and Greenwood's variance of it.

    A curve that ends early in a permutation is drawn on at its last height.
    """
    count = out.shape[2]
    groups, drops = np.empty(len(samples), np.int64), np.empty(len(samples))
    terms, at_risk = np.empty(len(samples)), np.empty(count)
    height, area, until = np.empty(count), np.empty(count), np.empty(count)
    for b in range(len(orders)):
        deal(codes, orders[b], samples, groups)
        for stratum in range(len(edges) - 1):
            first, end = edges[stratum], edges[stratum + 1]
            share, stop = (end - first) / len(samples), first
            at_risk[:], height[:], area[:], until[:] = 0, 1, 0, limit
            for i in range(first, end):
                at_risk[groups[i]] += 1
            # Tied events can be taken one by one: both the curve and the variance telescope.
            while stop < end and time[stop] < limit:
                g = groups[stop]
                left = at_risk[g] - 1
                if event[stop]:
                    out[b, 0, g] += share * height[g] / at_risk[g] * (limit - time[stop])
                    height[g] *= left / at_risk[g]
                    drops[stop] = height[g]
                    terms[stop] = 1 / (at_risk[g] * left) if left else 0.0
                at_risk[g] = left
                stop += 1
            for i in range(stop - 1, first - 1, -1):
                if event[i]:
                    g = groups[i]
                    area[g] += drops[i] * (until[g] - time[i])
                    until[g] = time[i]
                    out[b, 1, g] += terms[i] * (share * area[g]) ** 2


class RestrictedMean(Quadratic):
    """Of the contrast `weights`, or of each group against the first."""

    title = "restricted mean"

    def __init__(
        self, cohort: Cohort, codes: Floats, limit: float, weights: Floats | None = None
    ) -> None:
        # Events come before those who are censored at the same time.
        ranks = 2.0 * np.unique(cohort.time, return_inverse=True)[1] + ~cohort.event
        self._sorted = own = InTimeOrder(codes, ranks, cohort.strata)
        self._time, self._event = cohort.time[own.samples], cohort.event[own.samples]
        unit, self._limit = np.eye(own.codes.max() + 1), float(limit)
        self._contrasts = unit[1:] - unit[0] if weights is None else weights[None]
        self.size = len(self._contrasts)

    def _lost(self, orders: NDArray) -> Floats:
        own, out = self._sorted, np.zeros((len(orders), 2, self._contrasts.shape[1]))
        _areas(orders, own.codes, own.samples, own.edges, self._time, self._event, self._limit, out)
        return out.transpose(1, 0, 2)

    def moments(self, orders: NDArray) -> tuple[Floats, Floats]:
        (lost, variances), c = self._lost(orders), self._contrasts
        # A difference with no variance at all is extreme, and must not count as none.
        variances = variances + (1e-8 * self._limit) ** 2 * lost.any(axis=1, keepdims=True)
        return -lost @ c.T, (c * variances[:, None]) @ c.T

    def estimates(self) -> tuple[Floats, Floats]:
        """Estimates and standard errors: (2, groups) of the means, and (2, size) of contrasts."""
        lost, variances = self._lost(np.arange(len(self._sorted.codes), dtype=np.int32)[None])[:, 0]
        c = self._contrasts
        means = np.array([self._limit - lost, np.sqrt(variances)])
        return means, np.array([-c @ lost, np.sqrt(c**2 @ variances)])


def restricted_means(
    cohort: Cohort, tests: Hypotheses, usable: Flags, limit: float
) -> dict[int, Quadratic]:
    reach = longest_limit(cohort, tests, usable)
    if limit > reach:
        where = " in some stratum" if cohort.strata.any() else ""
        raise Unsupported(
            f"`restricted_to` is {limit:g}, but one group is followed only to {reach:.10g}{where}, "
            f"so its curve is unknown after that. Write `restricted_to: {reach:.10g}` or less.",
            "restricted_to",
        )
    if not (cohort.time[cohort.event] < limit).any():
        raise Unsupported(
            f"`restricted_to` is {limit:g}, but the first event is at "
            f"{cohort.time[cohort.event].min():g}. Give a later time, in the units of `time`.",
            "restricted_to",
        )
    return {
        j: RestrictedMean(cohort, _codes(tests, j), limit, own.weights if own else None)
        for j in np.flatnonzero(usable).tolist()
        for own in [tests.sums.get(j)]
    }


def _codes(tests: Hypotheses, row: int) -> Floats:
    return (
        tests.sums[row].codes if row in tests.sums else as_groups(tests.columns.whole(row)).values
    )


def longest_limit(cohort: Cohort, tests: Hypotheses, usable: Flags) -> float:
    """Up to where every curve is known. It raises where no restricted mean can be tested."""
    others = {
        "`covariates`, or the other terms of a `formula`": cohort.covariates
        or np.delete(tests.beside, list(tests.sums), axis=1).any(),
        "`entry`": cohort.entry is not None,
        "`competing`": cohort.competing is not None,
    }
    for what in (what for what, given in others.items() if given):
        raise InputError(
            f"`restricted_to` compares plain Kaplan–Meier curves, and cannot go with {what}. "
            "Remove one of the two; groups to adjust for can be `strata`.",
            "restricted_to",
        )
    rows = np.flatnonzero(usable).tolist()
    if numbers := [j for j in rows if not tests.of_groups[j] and j not in tests.sums]:
        raise InputError(
            "`restricted_to` compares groups, but there are none in "
            f"{listing(tests.columns.names[j] for j in numbers)}. Name only groups under "
            "`features`, and numbers that are their codes under `categorical`.",
            "restricted_to",
        )
    reach, frame = np.inf, pd.DataFrame({"time": cohort.time, "censored": ~cohort.event})
    frame = frame.assign(stratum=cohort.strata).sort_values(["time", "censored"])
    for j in rows:
        own = frame.assign(group=_codes(tests, j)[frame.index]).dropna()
        last = own.drop_duplicates(["stratum", "group"], keep="last")
        if len(last) < last["stratum"].nunique() * last["group"].nunique():
            raise Unsupported(
                f"`restricted_to` needs every group of {tests.columns.names[j]} in every stratum. "
                "Use coarser `strata`, or none.",
                "strata",
            )
        if last["stratum"].nunique() > 1 and len(own) < _FEWEST * len(last):
            raise Unsupported(
                f"`restricted_to` draws a curve for each group in each stratum, which takes "
                f"{_FEWEST} samples on average. Use coarser `strata`, or none.",
                "strata",
            )
        # A curve that has fallen to 0 is known for ever.
        reach = min([reach, *last.loc[last["censored"], "time"]])
    return float(reach)
