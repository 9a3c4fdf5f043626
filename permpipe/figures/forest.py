"""Forest plots: a row for each estimate, with its interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from permpipe.figures.charts import Axis, Chart, Layer, points, segments, upright
from permpipe.figures.style import BLUE

_REACH = 1e6  # a ratio beyond it is as good as infinite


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
