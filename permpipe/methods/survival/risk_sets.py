"""Who is at risk at each event, and sums over them.

Samples stand stratum by stratum, from the longest time to the shortest, so that a risk set is a
running sum. A step is one time of events, with those censored from then until the next such time.
Those censored before their stratum's first event are never at risk, and have no place.
"""

import numpy as np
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


def _summing(steps: Integers) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(steps)), (steps, np.arange(len(steps)))))


def _product(matrix: sparse.csr_array, values: Floats) -> Floats:
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class RiskSets:
    """Arrays have a row for each place, each event or each step, and any further axes."""

    def __init__(self, time: Floats, event: Flags, strata: Integers) -> None:
        first_event = np.full(strata.max() + 1, np.inf)
        np.minimum.at(first_event, strata[event], time[event])
        order = np.lexsort((event, -time, strata))
        self.samples = order[(time >= first_event[strata])[order]]  # at each place
        time, event, strata = time[self.samples], event[self.samples], strata[self.samples]
        closes = event & np.r_[(np.diff(time) != 0) | (np.diff(strata) != 0), True]
        self.ends = np.flatnonzero(closes) + 1  # of each step's places
        self.opens = np.r_[True, np.diff(strata[closes]) != 0]  # the step is its stratum's first
        self.events = np.flatnonzero(event)  # their places
        self.step = np.cumsum(closes) - closes  # of each place
        self.event_step = self.step[self.events]
        self.ties = np.bincount(self.event_step)  # the events of each step
        self._over_places, self._over_events = _summing(self.step), _summing(self.event_step)
        self._tied = self.ties.max() > 1

    def by_step(self, of_events: Floats) -> Floats:
        return _product(self._over_events, of_events)

    def efron_shares(self, present: Floats) -> Floats:
        """For each event, how much of its tied events has left the risk set: 0, 1/d, 2/d, …"""
        if not self._tied:
            return np.zeros((len(self.events), 1))
        counted = present[self.events]
        before = np.cumsum(counted, axis=0) - counted
        before -= before[np.cumsum(self.ties) - self.ties][self.event_step]
        return np.asarray(counted * before / np.maximum(self.by_step(counted), 1)[self.event_step])

    def at_risk(self, of_places: Floats, shares: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        sums = _running(_product(self._over_places, of_places), self.opens)
        if not self._tied:
            return sums
        tied = self.by_step(of_places[self.events])
        return np.asarray(sums[self.event_step] - shares * tied[self.event_step])

    def exposure(self, of_events: Floats, shares: Floats) -> Floats:
        """The transpose of `at_risk`: for each place, the sum over the events that it risked."""
        closes = np.r_[self.opens[1:], True]
        sums = _running(self.by_step(of_events)[::-1], closes[::-1])[::-1][self.step]
        if self._tied:
            sums[self.events] -= self.by_step(shares * of_events)[self.event_step]
        return sums
