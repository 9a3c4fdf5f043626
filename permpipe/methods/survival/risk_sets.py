"""Who is at risk at each event, and sums over them.

Samples stand stratum by stratum, from the longest time to the shortest, so that a risk set is a
running sum. A step is one time of events, with those censored from then until the next such time.
Those censored before their stratum's first event are never at risk, and have no place.

A sample may have further places, whose weights take it out of the sum again or keep it in. One
that entered late is subtracted from its entry back to time 0. One that had a competing event is
`carried` past it in a second sum, which fades as Fine and Gray's (1999) weights do.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.jit import kernel


@kernel
def _accumulate(values: Floats, opens: Flags) -> None:
    """Running sums down the rows, which begin again at each row that `opens`."""
    for row in range(1, len(values)):
        if not opens[row]:
            for column in range(values.shape[1]):
                values[row, column] += values[row - 1, column]


def _running(values: Floats, opens: Flags) -> Floats:
    values = np.ascontiguousarray(values)
    _accumulate(values.reshape(len(values), -1), np.ascontiguousarray(opens))
    return values


def summing(rows: Integers, kept: Flags | bool = True, count: int = 0) -> sparse.csr_array:
    """The matrix that adds each of the `kept` items to its row."""
    shape = count or rows.max() + 1, len(rows)
    return sparse.csr_array((np.ones(len(rows)) * kept, (rows, np.arange(len(rows)))), shape)


def product(matrix: sparse.csr_array, values: Floats) -> Floats:
    width = math.prod(values.shape[1:])
    return np.asarray(matrix @ values.reshape(len(values), width)).reshape(-1, *values.shape[1:])


class Timeline:
    """The distinct times of each stratum, in rising order. Arrays have a row for each."""

    def __init__(self, time: Floats, strata: Integers) -> None:
        pairs, places = np.unique(np.c_[strata, time], axis=0, return_inverse=True)
        self.of_sample = places.ravel()
        self._opens = np.r_[True, np.diff(pairs[:, 0]) != 0]

    def sums(self, of_samples: Floats) -> Floats:
        return product(summing(self.of_sample), of_samples)

    def until(self, values: Floats) -> Floats:
        return _running(values.copy(), self._opens)

    def before(self, values: Floats) -> Floats:
        shifted = np.roll(values, 1, axis=0)
        shifted[self._opens] = 0
        return _running(shifted, self._opens)

    def onward(self, values: Floats) -> Floats:
        return _running(values[::-1].copy(), np.r_[self._opens[1:], True][::-1])[::-1]


class RiskSets:
    """Arrays have a row for each place, each event or each step, and any further axes."""

    def __init__(
        self,
        time: Floats,
        event: Flags,
        strata: Integers,
        entry: Floats | None = None,
        competing: Flags | None = None,
    ) -> None:
        everyone = np.arange(len(time))
        copies = [(everyone, time, 1.0, False)]  # whose, at what time, the sign, whether carried
        if entry is not None:
            copies.append((everyone, entry, -1.0, False))
        self.carries = competing is not None
        if competing is not None:
            self.timeline, self.censored = Timeline(time, strata), ~event & ~competing
            others = everyone[competing]
            end = np.full(len(others), time.max())
            copies += [(others, end, 1.0, True), (others, time[others], -1.0, True)]
        samples, time, signs, carried = (
            np.concatenate([np.broadcast_to(x[part], len(x[0])) for x in copies])
            for part in range(4)
        )
        event, strata = np.r_[event, np.zeros(len(time) - len(event), bool)], strata[samples]
        first_event = np.full(strata.max() + 1, np.inf)
        np.minimum.at(first_event, strata[event], time[event])
        order = np.lexsort((event, -time, strata))
        order = order[(time >= first_event[strata])[order]]
        last = np.r_[(np.diff(time[order]) != 0) | (np.diff(strata[order]) != 0), True]
        closes = event[order] & last
        self.ends = np.flatnonzero(closes) + 1  # of each step's places
        self.opens = np.r_[True, np.diff(strata[order][closes]) != 0]  # its stratum's first step
        self.step = np.cumsum(closes) - closes  # of each place
        order = order[np.lexsort((carried[order], self.step))]  # the carried end their step
        self.samples, self._signs, self.carried = samples[order], signs[order], carried[order]
        self.events = np.flatnonzero(event[order])  # their places
        self.event_step = self.step[self.events]
        self.ties = np.bincount(self.event_step)  # the events of each step
        self._over_places = summing(self.step, ~self.carried)
        self._over_events = summing(self.event_step)
        self._tied = self.ties.max() > 1

    def by_step(self, of_events: Floats) -> Floats:
        return product(self._over_events, of_events)

    def kernel_steps(self, efron: bool) -> NDArray[np.uint32]:
        """See `Model.steps`."""
        second = self.ties * ((self.ties > 1) & efron)
        if self.carries:
            second = np.bincount(self.step[self.carried], minlength=len(self.ends))
        columns = self.ends - second, self.ends, self.opens, np.full(len(second), self.carries)
        return np.column_stack(columns).astype(np.uint32)

    def weighted(self, present: Floats, efron: bool) -> tuple[Floats, Floats]:
        """From 1 for each sample that a model has: each place's weight, and each event's `shares`.

        A share says how much of the second sum is taken off the event's risk set. For Efron's ties
        that is how much of its tied events has left: 0, 1/d, 2/d, …
        """
        weights = present[self.samples] * self._signs[:, None]
        if self.carries:  # tied events then share one risk set, as in Fine and Gray's estimator
            followed = self._followed(present)[self.samples]
            weights[self.carried] /= followed[self.carried]
            return weights, -followed[self.events]
        if not (self._tied and efron):
            return weights, np.zeros((len(self.events), 1))
        counted = weights[self.events]
        before = np.cumsum(counted, axis=0) - counted
        before -= before[np.cumsum(self.ties) - self.ties][self.event_step]
        return weights, counted * before / np.maximum(self.by_step(counted), 1)[self.event_step]

    def censoring(self, present: Floats) -> tuple[Floats, Floats]:
        """On the timeline: the hazard of being censored, and how many are at risk, at least 1."""
        line = self.timeline
        at_risk = np.maximum(line.onward(line.sums(present)), 1)
        return line.sums(present * self.censored[:, None]) / at_risk, at_risk

    def _followed(self, present: Floats) -> Floats:
        """For each sample, Kaplan and Meier's chance of not being censored before its time."""
        hazard = self.censoring(present)[0]
        # After a hazard of 1 no sample is left to weigh.
        logs = self.timeline.before(np.log1p(-hazard * (hazard < 1)))
        return np.asarray(np.exp(logs)[self.timeline.of_sample])

    def at_risk(self, of_places: Floats, shares: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        sums = _running(product(self._over_places, of_places), self.opens)
        if self.carries:
            second = _running(product(summing(self.step, self.carried), of_places), self.opens)
        elif self._tied:
            second = self.by_step(of_places[self.events])
        else:
            return sums
        return np.asarray(sums[self.event_step] - shares * second[self.event_step])

    def exposure(self, of_events: Floats, shares: Floats) -> Floats:
        """The transpose of `at_risk`: for each place, the sum over the events that it risked."""
        closes = np.r_[self.opens[1:], True]

        def risked(values: Floats) -> Floats:
            return _running(self.by_step(values)[::-1], closes[::-1])[::-1][self.step]

        sums = risked(of_events)
        if self.carries:
            sums[self.carried] = risked(-shares * of_events)[self.carried]
        elif self._tied:
            sums[self.events] -= self.by_step(shares * of_events)[self.event_step]
        return sums
