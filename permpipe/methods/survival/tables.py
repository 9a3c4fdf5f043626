"""The tables beside the results: each group's summary, and the curves of the top features."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.curves import Curve, curves_of

MOST_CURVES = 24  # features whose curves are kept
MOST_SUMMARIES = 500  # features whose groups are summarised
_RATIOS = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]


def curves_table(cohort: Cohort, ranked: Integers) -> pd.DataFrame:
    labels, curves = [], []
    for j in ranked[:MOST_CURVES]:
        for group, curve in curves_of(cohort, j).items():
            labels += [(cohort.features.names[j], group)] * len(curve.time)
            curves.append(curve)
    columns = [*zip(*labels, strict=True), *map(np.concatenate, zip(*curves, strict=True))]
    return pd.DataFrame(dict(zip(["feature", "group", *Curve._fields], columns, strict=True)))


def groups_table(cohort: Cohort, effects: Mapping[int, Floats]) -> pd.DataFrame:
    """`effects` has for each feature (3, groups − 1): the log hazard ratio and its interval."""
    rows = []
    for j, own in effects.items():
        with np.errstate(over="ignore"):
            ratios = np.r_[[[1, np.nan, np.nan]], np.exp(own.T)]
        for (group, curve), ratio in zip(curves_of(cohort, j).items(), ratios, strict=True):
            counts = curve.at_risk[0], curve.events.sum()
            rows.append([cohort.features.names[j], group, *counts, curve.median, *ratio])
    return pd.DataFrame(rows, columns=["feature", "group", "n", "events", "median_time", *_RATIOS])
