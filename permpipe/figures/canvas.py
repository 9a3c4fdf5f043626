"""Figures in one style, made without pyplot so that no backend or global state is touched."""

import base64
import io
import warnings
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from permpipe.figures.style import COLOURS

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
    """The context in which figures are made and saved."""
    return matplotlib.rc_context(STYLE)


def panels(count: int = 1, columns: int = 3, size: tuple[float, float] = (3.3, 2.6)) -> Any:
    """A figure and a flat list of `count` axes, each `size` inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def log_axis(axes: Any, which: str = "y") -> None:
    """A log scale whose labels are plain text, as `text.parse_math` requires."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def pictures(figure: Figure) -> dict[str, Any]:
    """The figure as `png` and `svg` in base64, and its `width` on a screen."""
    found: dict[str, Any] = {"width": round(figure.get_figwidth() * 105)}
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.hashsalt": "permpipe"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
        for kind, stamp in (("png", "Software"), ("svg", "Date")):
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=150, metadata={stamp: None})
            found[kind] = base64.b64encode(image.getvalue()).decode()
    return found
