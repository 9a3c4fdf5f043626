"""Figures in one style, made without pyplot so that no backend or global state is touched."""

from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, "#000000", "#999933")
GREY = "#8a8f98"
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a `$` in a user's label stays text
}


def styled() -> Any:
    """The context in which figures are made and saved. The report's sections run inside it."""
    return matplotlib.rc_context(STYLE)


def panels(count: int = 1, columns: int = 3, size: tuple[float, float] = (3.3, 2.6)) -> Any:
    """A figure and a flat list of `count` axes, each `size` inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def short(label: object, width: int = 28) -> str:
    text = str(label)
    return text if len(text) <= width else text[: width - 1] + "…"


def log_axis(axes: Any, which: str = "y") -> None:
    """A log scale whose labels are plain text, as `text.parse_math` requires."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
