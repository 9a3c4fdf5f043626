"""The planned visits behind the times at which rows were taken."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats, Integers

MOST_VISITS = 12
SPARE_SUBJECTS = 5  # at every visit, beyond the number of visits, for an unstructured covariance
_GAP = 0.04  # of the trial's length, between the windows of two visits
_FEW = 0.1  # of the rows


class Windows(NamedTuple):
    visit: Integers  # of each row: the nearest that enough subjects kept
    further: Flags  # the row is not its subject's nearest to that visit
    replicated: bool  # subjects often have several rows at one visit


def windows(subjects: Blocks, when: Floats, near_is_alike: bool) -> Windows | None:
    """None if the times follow no plan, or too few subjects kept it."""
    times = np.unique(when)
    if near_is_alike:
        starts = times[np.r_[True, np.diff(times) > _GAP * np.ptp(times)]]
        found = _of_windows(subjects, when, np.searchsorted(starts, when, "right") - 1)
        if found and not found.replicated:
            return found
    return _of_windows(subjects, when, np.searchsorted(times, when))


def _of_windows(subjects: Blocks, when: Floats, codes: Integers) -> Windows | None:
    rows = pd.DataFrame({"subject": subjects.codes, "when": when}).groupby(codes)
    sizes, centres = rows["subject"].nunique().to_numpy(), rows["when"].median().to_numpy()
    fullest = np.argsort(-sizes, kind="stable")
    count = (sizes[fullest] > np.arange(len(sizes)) + SPARE_SUBJECTS).sum()
    kept = np.sort(fullest[:count])
    if not 2 <= count <= MOST_VISITS or np.isin(codes, kept).mean() < 1 - _FEW:
        return None
    distances = np.abs(centres[codes, None] - centres[kept])
    visit = distances.argmin(axis=1)
    nearest = np.argsort(np.abs(when - centres[kept][visit]), kind="stable")
    further = np.empty(len(when), bool)
    further[nearest] = pd.DataFrame({"s": subjects.codes, "v": visit}).take(nearest).duplicated()
    return Windows(visit, further, bool(further[np.isin(codes, kept)].mean() > _FEW / 2))
