"""The curves of a feature's groups, or of its lower and higher values: Kaplan and Meier's (1958),
or under competing events Aalen and Johansen's (1978) cumulative incidence."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import special

from permpipe.design.variables import Variable
from permpipe.engine.arrays import Flags, Floats
from permpipe.formats.numbers import is_number
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.features import as_groups

# Columns, with an entry for each time at which someone entered, had an event or was censored.
Curve = dict[str, np.ndarray]


def median(time: Floats, shares: Floats) -> float:
    """Where a curve falls to a half; if it rests there, midway to its next fall, if any."""
    reached, below = (time[shares < 0.5 + x] for x in (1e-9, -1e-9))
    return float(np.mean([*reached[:1], *below[:1]])) if len(reached) else np.nan


@np.errstate(divide="ignore", invalid="ignore")
def curve_of(cohort: Cohort, members: Flags, confidence: float) -> Curve:
    """An interval of survival is Greenwood's, on the log scale."""
    time, event = cohort.time[members], cohort.event[members]
    entry = time[:0] if cohort.entry is None else np.sort(cohort.entry[members])
    times = np.unique(np.r_[time, entry])
    places = np.searchsorted(times, time)
    leaving, events = (np.bincount(x, minlength=len(times)) for x in (places, places[event]))
    at_risk = np.cumsum(leaving[::-1])[::-1] - (len(entry) - np.searchsorted(entry, times))
    curve, risked = {"time": times, "at_risk": at_risk, "events": events}, np.maximum(at_risk, 1)
    if cohort.competing is not None:
        others = np.bincount(places[cohort.competing[members]], minlength=len(times))
        free = np.r_[1, np.cumprod(1 - (events + others) / risked)[:-1]]
        return curve | {
            "competing": others,
            "censored": leaving - events - others,
            "incidence": np.cumsum(free * events / risked),
            "competing_incidence": np.cumsum(free * others / risked),
        }
    survival = np.cumprod(1 - events / risked, dtype=np.float64)
    error = np.sqrt(np.cumsum(events / risked / (risked - events)))
    factor = np.where(survival > 0, np.exp(special.ndtri(0.5 + confidence / 2) * error), np.nan)
    return curve | {
        "censored": leaving - events,
        "survival": survival,
        "survival_lower": survival / factor,
        "survival_upper": np.minimum(survival * factor, 1),
    }


def has_groups(x: Variable) -> bool:
    return x.levels is not None or len(np.unique(x.values[~np.isnan(x.values)])) <= 2


def groups_of(variables: Sequence[Variable]) -> dict[str, Flags]:
    """The members of each group, with the reference first. Several variables are crossed."""
    found = {}
    for cell in product(*(_split(x, len(variables) > 1).items() for x in variables)):
        members = np.logical_and.reduce([own for _, own in cell])
        if members.any():
            found[", ".join(name for name, _ in cell)] = members
    return found


def _split(x: Variable, named: bool) -> dict[str, Flags]:
    """A measurement is cut at its median."""
    prefix = f"{x.name} " if named and all(map(is_number, x.levels or ())) else ""
    if has_groups(x):
        x = as_groups(x)
        return {prefix + name: x.values == i for i, name in enumerate(x.levels or ())}
    values = x.values[~np.isnan(x.values)]
    cut = min(np.median(values), values[values < values.max()].max())
    return {f"{prefix}≤ {cut:.4g}": x.values <= cut, f"{prefix}> {cut:.4g}": x.values > cut}
