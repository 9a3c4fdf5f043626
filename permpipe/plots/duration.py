"""Figures of a duration's fit and of its checks."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from permpipe.plots.canvas import BLUE, GREY, colour, log_axis, panels

_WIDE = (6.6, 3.2)


def _by_sensitivity(table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for i, (label, rows) in enumerate(table.groupby("sensitivity", sort=False)):
        yield f"sensitivity {label}", colour(i), rows


def _bands(axes: Any, table: pd.DataFrame, column: str) -> None:
    for label, shade, rows in _by_sensitivity(table):
        low, high = rows[f"{column}_lower"], rows[f"{column}_upper"]
        axes.fill_between(rows["day"], low, high, color=shade, alpha=0.18, linewidth=0)
        axes.plot(rows["day"], rows[column], color=shade, label=label)
    axes.set(xlabel="Day of the episode", xlim=(0, table["day"].max()))


def survival_curves(table: pd.DataFrame, perfect: pd.DataFrame | None) -> Figure:
    figure, (axes,) = panels(size=_WIDE)
    _bands(axes, table, "survival")
    if perfect is not None:
        label = "ignoring false negatives"
        axes.plot(perfect["day"], perfect["survival"], "--", color="black", lw=1, label=label)
    axes.set(ylabel="Share still detectable", ylim=(0, 1.02))
    axes.legend()
    return figure


def hazard_curves(table: pd.DataFrame) -> Figure:
    """Up to the day by which all but a thousandth of the episodes have ended."""
    figure, (axes,) = panels(size=_WIDE)
    last = max(2, min(table["day"].max() - 1, table.loc[table["survival"] > 1e-3, "day"].max()))
    _bands(axes, table[table["day"] <= last], "hazard")
    log_axis(axes)
    axes.set(ylabel="Chance of ending on the day", ylim=(1e-3, 1))
    axes.legend()
    return figure


def patterns(table: pd.DataFrame) -> Figure:
    """Each pattern's observed share, as a line across the range that each fit predicts."""
    fits = table["sensitivity"].nunique()
    figure, all_axes = panels(table["pattern"].nunique(), size=(3.3, 1.2 + 0.3 * fits))
    for axes, (pattern, shares) in zip(all_axes, table.groupby("pattern", sort=False), strict=True):
        for label, shade, rows in _by_sensitivity(shares):
            axes.plot([rows["lower"].item(), rows["upper"].item()], [label] * 2, color=shade, lw=2)
            axes.plot(rows["simulated"], [label], "o", color=shade)
        axes.axvline(shares["observed"].iloc[0], color="black", linestyle="--", lw=1)
        axes.set(title=pattern.capitalize(), xlabel="Share of episodes", ylim=(fits - 0.4, -0.6))
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes.tick_params(labelleft=axes is all_axes[0])
    return figure


def sensitivity_bounds(table: pd.DataFrame) -> Figure:
    figure, (top, bottom) = panels(2, 1, (_WIDE[0], 1.9))
    rows = table[table["day"] > 0]  # the first positive is positive by definition
    day, upper = rows["day"], rows["upper"].fillna(1.0)
    top.vlines(day, rows["lower"], upper, color=BLUE, lw=2, alpha=0.4)
    top.plot(day, rows["lower"], "^", day, upper, "v", color=BLUE, markersize=3)
    top.set(ylabel="Bounds on sensitivity", ylim=(-0.04, 1.04))
    tests = rows[["positives", "negatives_between", "closing_negatives"]].sum(axis=1)
    bottom.sharex(top)
    bottom.bar(day, tests, color=GREY)
    bottom.set(xlabel="Days since the first positive", ylabel="Tests")
    for axis in (bottom.xaxis, bottom.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure
