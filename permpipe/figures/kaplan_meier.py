"""Kaplan–Meier curves, with the numbers at risk below them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from permpipe.errors import InputError, suggestion
from permpipe.figures.canvas import styled
from permpipe.figures.style import COLOURS, colour, short

_SHOWN, _COLUMNS = 6, 2
_WIDTH, _HEIGHT, _LINE = 4.8, 2.5, 0.18  # inches: of a panel, its curves, and a line of numbers
_DASHES = ("-", "--", ":", "-.")


def curves_figure(
    table: pd.DataFrame, curves: pd.DataFrame, time: str, feature: str | None = None
) -> Figure:
    """Of one feature, or of the first few in `curves`. `table` has their p-values."""
    kept = curves["feature"].unique().tolist()
    if feature is not None and str(feature) not in kept:
        raise InputError(
            f"No curves of {feature!r} were kept: a result has those of its {len(kept)} top "
            f"features. Test it alone to draw them. {suggestion(feature, kept)}"
        )
    names = kept[:_SHOWN] if feature is None else [str(feature)]
    with styled():
        return _panels(table, curves, time, names)


def _panels(table: pd.DataFrame, curves: pd.DataFrame, time: str, names: list[str]) -> Figure:
    own = [curves[curves["feature"] == name] for name in names]
    columns = min(len(names), _COLUMNS)
    lines = [
        1 + max(x["group"].nunique() for x in own[first : first + columns])
        for first in range(0, len(own), columns)
    ]
    heights = [height for count in lines for height in (_HEIGHT, _LINE * (count + 1))]
    size = _WIDTH * columns, sum(heights) + 0.8 * len(lines)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i, (name, curve) in enumerate(zip(names, own, strict=True)):
        row, column = divmod(i, columns)
        axes, below = (figure.add_subplot(grid[2 * row + x, column]) for x in (0, 1))
        _draw(axes, below, curve, lines[row])
        title = _title(table[table["feature"] == name].iloc[0])
        axes.set(title=title, xlabel=short(time, 40), ylabel="share without the event")
    return figure


def _title(row: pd.Series) -> str:
    name, symbol = row["feature"], row.get("symbol")
    name = name if pd.isna(symbol) or symbol == name else f"{symbol} ({name})"
    return f"{short(name, 36)}, p = {row['p']:.2g}"


def _draw(axes: Any, below: Any, curves: pd.DataFrame, lines: int) -> None:
    last = curves["time"].max() or 1.0
    ticks = [x for x in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, last) if 0 <= x <= last]
    groups = list(curves.groupby("group", sort=False))
    for i, (name, curve) in enumerate(groups):
        style = {"color": colour(i), "linestyle": _DASHES[i // len(COLOURS) % len(_DASHES)]}
        times, shares = np.r_[0, curve["time"]], np.r_[1, curve["survival"]]
        axes.step(times, shares, where="post", linewidth=1.3, label=short(name, 24), **style)
        censored = curve[curve["censored"] > 0]
        axes.plot(censored["time"], censored["survival"], "|", color=colour(i), markersize=5)
        at_risk = np.r_[curve["at_risk"], 0][np.searchsorted(curve["time"], ticks)]
        for tick, count in zip(ticks, at_risk, strict=True):
            below.text(tick, i + 1, f"{count:,}", ha="center", va="center", color=colour(i), size=8)
    limits = -0.06 * last, 1.04 * last
    axes.set(xlim=limits, ylim=(-0.02, 1.03), xticks=ticks)
    if len(groups) <= len(COLOURS):  # the numbers at risk name the colours too
        axes.legend(loc="best")
    below.set(xlim=limits, ylim=(lines + 0.5, -0.3), xticks=[])
    below.set_yticks(
        range(len(groups) + 1), ["at risk", *(short(x, 24) for x, _ in groups)], size=8
    )
    for i, label in enumerate(below.get_yticklabels()[1:]):
        label.set_color(colour(i))
    below.tick_params(length=0)
    below.spines[:].set_visible(False)
