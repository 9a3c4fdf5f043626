"""Kaplan–Meier (1958) curves of a feature's groups, or of its lower and higher values."""

from typing import NamedTuple

import numpy as np

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.survival.cohort import Cohort


class Curve(NamedTuple):
    """An entry for each time at which someone had the event or was censored."""

    time: Floats
    at_risk: Integers
    events: Integers
    censored: Integers
    survival: Floats

    @property
    def median(self) -> float:
        """Where the curve falls to a half; if it rests there, midway to its next fall, if any."""
        reached, below = (self.time[self.survival < 0.5 + x] for x in (1e-9, -1e-9))
        return float(np.mean([*reached[:1], *below[:1]])) if len(reached) else np.nan


def kaplan_meier(time: Floats, event: Flags) -> Curve:
    times, places, leaving = np.unique(time, return_inverse=True, return_counts=True)
    events = np.bincount(places[event], minlength=len(times))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    survival = np.cumprod(1 - events / at_risk, dtype=np.float64)
    return Curve(times, at_risk, events, leaving - events, survival)


def curves_of(cohort: Cohort, feature: int) -> dict[str, Curve]:
    """By group, with the reference first. A measurement is cut at its median."""
    features = cohort.features
    present, x = ~np.isnan(features.values[:, feature]), features.variable(feature)
    if features.grouped[feature]:
        x = x.as_factor()
        codes, names = x.values, x.levels or []
    else:
        cut = min(np.median(x.values), x.values[x.values < x.values.max()].max())
        codes, names = (x.values > cut).astype(float), [f"≤ {cut:.4g}", f"> {cut:.4g}"]
    time, event = cohort.time[present], cohort.event[present]
    return {name: kaplan_meier(time[codes == i], event[codes == i]) for i, name in enumerate(names)}
