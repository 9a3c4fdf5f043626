"""A forest plot of ratios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from permpipe.figures.charts import Axis, Chart, points, segments, upright
from permpipe.figures.style import BLUE

_REACH = 1e6  # an estimate beyond it is as good as infinite


def ratios_chart(labels: Sequence[str], ratios: pd.DataFrame, title: str) -> Chart:
    """`ratios` has the estimate and the two ends of its interval, which may be 0 or infinite."""
    values = ratios.to_numpy(float)
    finite = np.r_[1, values[(values > 1 / _REACH) & (values < _REACH)]]
    edges = finite.min() / 1.5, finite.max() * 1.5
    (_, low, high), rows = np.clip(values, *edges).T, np.arange(len(labels))
    names = [
        "{}\n{:.3g} ({:.3g} to {:.3g})".format(x, *own)
        for x, own in zip(labels, values, strict=True)
    ]
    layers = [
        upright(1),
        segments(low, rows, high, rows, BLUE),
        points(values[:, 0], rows, shape="square", size=70, opacity=1, names=names),
    ]
    x = Axis(title, log=True, domain=edges)
    return Chart(x, Axis(labels=labels), layers, height=20 + 24 * len(labels))
