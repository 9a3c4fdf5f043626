"""The figure of `DurationResult.plot`."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from permpipe.figures.canvas import panels
from permpipe.figures.style import GREY, colour
from permpipe.methods.duration.variants import by_variant

_WIDE = (6.6, 3.2)


def _coloured(table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for i, (name, rows) in enumerate(by_variant(table)):
        yield name, colour(i), rows


def _bands(axes: Any, table: pd.DataFrame, column: str) -> None:
    for label, shade, rows in _coloured(table):
        low, high = rows[f"{column}_lower"], rows[f"{column}_upper"]
        axes.fill_between(rows["day"], low, high, color=shade, alpha=0.18, linewidth=0)
        axes.plot(rows["day"], rows[column], color=shade, label=label)
    axes.set(xlabel="Day of the episode", xlim=(0, table["day"].max()))


def survival_curves(table: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> Figure:
    """`others` are the result's further tables."""
    figure, (axes,) = panels(size=_WIDE)
    _bands(axes, table, "survival")
    if (perfect := others.get("perfect_tests")) is not None:
        label = "ignoring false negatives"
        axes.plot(perfect["day"], perfect["survival"], "--", color="black", lw=1, label=label)
    if (earlier := others.get("earlier_curve")) is not None:
        for i, (_, rows) in enumerate(by_variant(earlier)):
            label = "" if i else "earlier study"
            axes.plot(rows["day"], rows["survival"], ":", color="black", lw=1, label=label)
    reach = others["summary"].query("quantity == 'follow_up'")["estimate"].min()
    if reach < (last := table["day"].max()):
        axes.axvspan(reach, last, color=GREY, alpha=0.15, lw=0, label="past the follow-up")
    axes.set(ylabel="Share still detectable", ylim=(0, 1.02))
    axes.legend()
    return figure
