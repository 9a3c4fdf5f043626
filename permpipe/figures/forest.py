"""Forest plots: a row for each estimate, with its interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from permpipe.figures.charts import Axis, Chart, Layer, across, points, segments, upright
from permpipe.figures.style import BLUE, RED, short

_REACH = 1e6  # a ratio beyond it is as good as infinite
_MOST_NAMED = 25  # studies; more are numbered, and stand side by side


def forest_chart(
    labels: Sequence[str], values: Any, x: Axis, *under: Layer, colour: Any = BLUE, title: str = ""
) -> Chart:
    """A row of `values` has an estimate and the two ends of its interval."""
    values, rows = np.asarray(values, float), np.arange(len(labels))
    _, low, high = (np.clip(values, *x.domain) if x.domain else values).T
    names = [
        "{}\n{:.4g} ({:.4g} to {:.4g})".format(label, *own)
        for label, own in zip(labels, values, strict=True)
    ]
    layers = [
        *under,
        segments(low, rows, high, rows, colour),
        points(values[:, 0], rows, colour, shape="square", size=70, opacity=1, names=names),
    ]
    row = 24 + 13 * max(label.count("\n") for label in labels)
    return Chart(x, Axis(labels=labels), layers, title, height=20 + row * len(labels))


def ratios_chart(labels: Sequence[str], ratios: Any, title: str) -> Chart:
    """The ends of an interval may be 0 or infinite."""
    values = np.asarray(ratios, float)
    finite = np.r_[1, values[(values > 1 / _REACH) & (values < _REACH)]]
    x = Axis(title, log=True, domain=(finite.min() / 1.5, finite.max() * 1.5))
    return forest_chart(labels, values, x, upright(1))


def margin_chart(
    feature: str, term: str, values: Any, margins: Sequence[float], title: str, ratio: bool
) -> Chart:
    """One estimate and its interval, between its `margins` and no effect. Ratios come as logs."""
    marks = np.r_[0, margins, values]
    low, high = (end(marks[np.isfinite(marks)]) for end in (np.min, np.max))
    marks = np.r_[marks, low - (high - low) / 10, high + (high - low) / 10]
    none, *rules, estimate, lower, upper, low, high = (
        np.exp(marks.clip(-30, 30)) if ratio else marks
    )
    lines = upright(none), *(upright(x, RED, "solid", width=2) for x in rules)
    x = Axis(title, log=ratio, domain=(low, high))
    chart = forest_chart([""], [[estimate, lower, upper]], x, *lines, title=feature)
    return replace(chart, subtitle=term)


def studies_chart(
    studies: Sequence[str], values: Any, mean: Any, axis: str, title: str, subtitle: str
) -> Chart:
    """Each study's estimate and interval, and their `mean`. The page's is `scripts/forest.js`."""
    if len(studies) <= _MOST_NAMED:
        labels, colours = [*map(short, studies), "mean"], [BLUE] * len(studies) + [RED]
        rules = upright(0), upright(mean[0], RED, "dotted")
        chart = forest_chart(labels, [*values, mean], Axis(axis), *rules, colour=colours)
        return replace(chart, title=title, subtitle=subtitle)
    (effect, low, high), at, end = np.transpose(values), np.arange(len(studies)) + 1, len(studies)
    layers = [
        segments(at, low, at, high, BLUE, width=0.4),
        points(at, effect, shape="square", size=8),
        across(0),
        across(mean[0], RED, "dotted"),
        segments(1.03 * end + 1, mean[1], 1.03 * end + 1, mean[2], RED, width=2.5),
        points(1.03 * end + 1, mean[0], RED, shape="diamond", size=70, label="mean"),
    ]
    return Chart(
        Axis(f"{end:,} studies, in order", whole=True), Axis(axis), layers, title, subtitle
    )
