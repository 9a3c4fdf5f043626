"""The tables beside the results: each group's summary, and the curves of the top features."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.curves import curve_of, groups_of, median
from permpipe.methods.survival.hypotheses import Hypotheses

MOST_CURVES = 24  # features whose curves are kept
MOST_SUMMARIES = 500  # features whose groups are summarised, and rows whose hazards are checked
ENDS = "", "_lower", "_upper"


def curves_table(
    cohort: Cohort, tests: Hypotheses, features: Sequence[int], confidence: float
) -> pd.DataFrame:
    labels, curves = [], []
    for j in features:
        for group, members in groups_of(tests.variables(j)).items():
            curves.append(curve_of(cohort, members, confidence))
            labels += [(tests.features[j], group)] * len(curves[-1]["time"])
    columns = dict(zip(["feature", "group"], zip(*labels, strict=True), strict=True))
    return pd.DataFrame(columns | {x: np.concatenate([y[x] for y in curves]) for x in curves[0]})


def groups_table(
    cohort: Cohort,
    tests: Hypotheses,
    estimates: Mapping[int, Mapping[str, Floats]],
    confidence: float,
) -> pd.DataFrame:
    """Each feature's `estimates` have a name, and are (3, groups) with their intervals."""
    rows = []
    for j, own in estimates.items():
        for i, (group, members) in enumerate(groups_of(tests.variables(j)).items()):
            row: dict[str, Any] = {"feature": tests.features[j], "group": group}
            row |= {"n": members.sum(), "events": cohort.event[members].sum()}
            if cohort.competing is None:
                curve = curve_of(cohort, members, confidence)
                for end in ENDS:
                    row[f"median_time{end}"] = median(curve["time"], curve[f"survival{end}"])
            else:
                row["competing"] = cohort.competing[members].sum()
            for name, values in own.items():
                row |= {name + end: x for end, x in zip(ENDS, values[:, i], strict=True)}
            rows.append(row)
    return pd.DataFrame(rows)


def coefficients_table(tests: Hypotheses, effects: Mapping[int, Floats]) -> pd.DataFrame:
    """Of the interactions that have several columns. `effects` are (3, columns)."""
    rows = [
        [tests.columns.names[j], label, *effect]
        for j, own in effects.items()
        for label, effect in zip(tests.wide[j][1], own.T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["feature", "term", *(f"effect{end}" for end in ENDS)])
