"""The result of a permutation test, and the charts of a mixed model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.figures.charts import Axis, Chart, footnotes, line, points, segments
from permpipe.figures.results import feature_title
from permpipe.figures.style import colour
from permpipe.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class PermutationResult(Result):
    """With `keep_null=True`, `null` has a row for each rearrangement and a column for each test."""

    null: Floats | None = None
    _as_p_values: Callable[[], Floats] | None = None

    @cached_property
    def null_p(self) -> Floats | None:
        """`null` as p-values: what each rearrangement would have got, had it been observed."""
        return self._as_p_values() if self._as_p_values else None

    def _charts(self, feature: str | None) -> list[Chart]:
        """A mixed model shows its courses first."""
        return [*course_charts(self, feature)[:2], *super()._charts(feature)]


def course_charts(result: Result, feature: str | None = None) -> list[Chart]:
    """Of the strongest features first, or of one."""
    kept = result.tables.get("courses", pd.DataFrame({"feature": []}))
    return [
        _course_chart(own, result.info["time"], feature_title(result.table, str(name)))
        for name, own in kept.groupby("feature", sort=False)
        if feature in (None, name) and own["mean"].notna().any()
    ]


def _course_chart(course: pd.DataFrame, time: str, title: str) -> Chart:
    """With the numbers of subjects below."""
    course = course[course.groupby("visit")["mean"].transform("count") > 0]
    groups, named = course.groupby("group", sort=False), course["time"].isna().all()
    visits = course.drop_duplicates("visit")
    places = np.arange(len(visits), dtype=float) if named else visits["time"].to_numpy()
    span, layers = np.ptp(places) or 1, [footnotes([], [], 0, "subjects")]
    shown = _apart(places, span / 14)
    for i, (name, own) in enumerate(groups):
        known = own["mean"].notna().to_numpy()
        x = (places + (i - (len(groups) - 1) / 2) * span / 60)[known]
        mean, lower, upper = own.loc[known, ["mean", "lower", "upper"]].to_numpy().T
        names = [f"{name}\n{a:.4g} ({b:.4g} to {c:.4g})" for a, b, c in np.c_[mean, lower, upper]]
        counts = [f"{n:,}" for n in own["n"].iloc[shown]]
        layers += [
            line(x, mean, colour(i), label=name),
            segments(x, lower, x, upper, colour(i)),
            points(x, mean, colour(i), size=45, opacity=1, names=names),
            footnotes(places[shown], counts, i + 1, str(name), colour(i)),
        ]
    domain = places[0] - 0.07 * span, places[-1] + 0.07 * span
    labels = visits["visit"].tolist()
    if named:
        return Chart(Axis(time, domain=domain, labels=labels), Axis("mean"), layers, title)
    axis = Axis(time, domain=domain, ticks=[float(labels[x]) for x in shown])
    return Chart(axis, Axis("mean"), layers, title)


def _apart(places: Floats, gap: float) -> list[int]:
    """Those whose labels have room."""
    kept = [0]
    for i, x in enumerate(places):
        if x - places[kept[-1]] >= gap:
            kept.append(i)
    return kept
