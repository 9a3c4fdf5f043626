"""Gray's (1988) test of equal cumulative incidence, with ρ = 0.

Each group's risk set rests on its own curves, so the groups may differ in censoring and in the
competing event. With Y a group's number at risk, S its share free of any event and F its incidence,
h = Y / S and R = h (1 − F). U is each group's events less its share R / ΣR of all events.
"""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import kernel
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.quadratic import InTimeOrder, Quadratic, deal

_CENSORED, _EVENT, _COMPETING = range(3)


@kernel
def _gray(
    orders: NDArray,
    codes: Integers,
    samples: Integers,
    edges: Integers,
    time: Floats,
    kinds: Integers,
    u: Floats,
    v: Floats,
) -> None:
    """Gray's variance is Σ weight · a a' over times and groups r, where a = now + later · c and c
    is a sum up to the last time. So a a' is multiplied out, and c is put in when it is known."""
    count = u.shape[1]
    groups, leaving = np.empty(len(samples), np.int64), np.empty((3, count))
    at_risk, free, incidence = np.empty(count), np.empty(count), np.empty(count)
    h, now, squares = np.empty(count), np.empty(count), np.empty(count)
    c, mixed = np.empty((count, count)), np.empty((count, count))
    for b in range(len(orders)):
        deal(codes, orders[b], samples, groups)
        for stratum in range(len(edges) - 1):
            i, end, pooled = edges[stratum], edges[stratum + 1], 0.0
            at_risk[:], free[:], incidence[:], squares[:], c[:], mixed[:] = 0, 1, 0, 0, 0, 0
            for j in range(i, end):
                at_risk[groups[j]] += 1
            while i < end:
                leaving[:], moment, events = 0, time[i], 0.0
                while i < end and time[i] == moment:
                    leaving[kinds[i], groups[i]] += 1
                    events += kinds[i] == _EVENT
                    i += 1
                total = risk = 0.0
                for r in range(count):
                    h[r] = at_risk[r] / free[r] if at_risk[r] > 0 else 0.0
                    total += h[r]
                    risk += h[r] * (1 - incidence[r])
                hazard = events / total / (1 - pooled) if events > 0 and pooled != 1 else 0.0
                pooled += events / total
                for r in range(count):
                    if at_risk[r] == 0:
                        continue
                    own, other = leaving[_EVENT, r], leaving[_COMPETING, r]
                    after = free[r] * (1 - (own + other) / at_risk[r])
                    ratio = (1 - pooled) / after if after > 0 else 0.0
                    if events > 0:
                        u[b, r] += own - events * h[r] * (1 - incidence[r]) / risk
                        for k in range(count):
                            c[r, k] += h[k] * ((k == r) - h[r] / total) * hazard
                    for cause in (_EVENT, _COMPETING):
                        # Tied events are drawn without replacement.
                        if cause == _EVENT and events > 0:
                            ties = (events - 1) / (total * free[r] - 1) if events > 1 else 0.0
                            weight, later = (1 - ties) * events / total / h[r], 1 - ratio
                        elif cause == _COMPETING and other > 0:
                            ties = (other - 1) / (at_risk[r] - 1) if other > 1 else 0.0
                            weight, later = (1 - ties) * other / h[r] ** 2, ratio
                        else:
                            continue
                        squares[r] += weight * later**2
                        for k in range(count):
                            direct = h[k] * ((k == r) - h[r] / total) if cause == _EVENT else 0.0
                            now[k] = direct - later * c[r, k]
                            mixed[r, k] += weight * later * now[k]
                            for m in range(k + 1):
                                v[b, k, m] += weight * now[k] * now[m]
                    incidence[r] += own / h[r]
                    free[r] = after
                    at_risk[r] -= own + other + leaving[_CENSORED, r]
            for r in range(count):
                for k in range(count):
                    for m in range(k + 1):
                        both = mixed[r, k] * c[r, m] + mixed[r, m] * c[r, k]
                        v[b, k, m] += both + squares[r] * c[r, k] * c[r, m]


class Gray(Quadratic):
    title = "Gray"

    def __init__(self, cohort: Cohort, codes: Floats, groups: int) -> None:
        assert cohort.competing is not None
        self._sorted, self.size = InTimeOrder(codes, cohort.time, cohort.strata), groups - 1
        self._kinds = (_EVENT * cohort.event + _COMPETING * cohort.competing)[self._sorted.samples]

    def moments(self, orders: NDArray) -> tuple[Floats, Floats]:
        own, groups = self._sorted, self.size + 1
        u, v = np.zeros((len(orders), groups)), np.zeros((len(orders), groups, groups))
        _gray(orders, own.codes, own.samples, own.edges, own.time, self._kinds, u, v)
        v[np.abs(v) < 1e-12] = 0  # rounding, where groups are never at risk together
        return u[:, 1:], v[:, 1:, 1:]
