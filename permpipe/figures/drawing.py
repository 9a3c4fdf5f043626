"""Charts as a matplotlib figure, made without pyplot so that no global state is touched."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from permpipe.figures.charts import Axis, Chart, Layer
from permpipe.figures.style import short

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a `$` in a user's label stays text
}
_MARKERS = {
    "square": "s",
    "diamond": "D",
    "triangle-up": "^",
    "triangle-down": "v",
    "tick": "|",
    "cross": "P",
}
_PIXEL = 0.75  # points
_ROW = 12  # points, for a line of text under the axes
_WIDTHS = 6.0, 4.8, 3.6  # inches, of a panel in a figure of one, two or three columns


def draw(charts: Sequence[Chart]) -> Figure:
    """With one `Axes` for each chart."""
    columns = min(len(charts), len(_WIDTHS))
    rows = -(-len(charts) // columns)
    below = max(_footnotes(chart) + _legend_shape(chart)[0] for chart in charts)
    height = (_PIXEL * max(chart.height for chart in charts) + _ROW * below) / 72 + 0.9
    with matplotlib.rc_context(_STYLE):
        figure = Figure((_WIDTHS[columns - 1] * columns, height * rows), layout="constrained")
        for place, chart in enumerate(charts, 1):
            _panel(figure.add_subplot(rows, columns, place), chart)
    return figure


def _footnotes(chart: Chart) -> int:
    return sum(layer["mark"] == "footnotes" for layer in chart.layers)


def _labelled(chart: Chart) -> dict[str, int]:
    """For each entry of the legend, its layer's place."""
    return {x["label"]: place for place, x in enumerate(chart.layers) if x.get("label")}


def _legend_shape(chart: Chart) -> tuple[int, int]:
    """Its rows and columns: short labels share a line."""
    labels = _labelled(chart)
    columns = max(1, 48 // (8 + max(map(len, labels), default=0)))
    return -(-len(labels) // columns), columns


def _panel(axes: Any, chart: Chart) -> None:
    artists = [_mark(axes, layer) for layer in chart.layers]
    _axis(axes, "x", chart.x)
    _axis(axes, "y", chart.y)
    axes.set_title("\n".join(short(text, 44) for text in (chart.title, chart.subtitle) if text))
    if labelled := _labelled(chart):
        entries = [artists[x] for x in labelled.values()], [short(x, 70) for x in labelled]
        gap = 3.5 + _footnotes(chart) * _ROW / 9  # in heights of the font
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": gap}
        axes.legend(*entries, ncols=_legend_shape(chart)[1], **below)


def _axis(axes: Any, name: str, axis: Axis) -> None:
    own = getattr(axes, f"{name}axis")
    own.set_label_text(short(axis.title, 50))
    if axis.log:  # its usual labels are mathematics, which is not parsed here
        axes.set(**{f"{name}scale": "log"})
        own.set_major_formatter("{x:g}")
        own.set_minor_formatter(NullFormatter())
    if axis.whole:
        own.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if axis.percent:
        own.set_major_formatter(PercentFormatter(1))
    if axis.labels is not None:
        own.set_ticks(range(len(axis.labels)), axis.labels)
        own.set_inverted(name == "y")
    if axis.ticks is not None:
        own.set_ticks(axis.ticks)
    if axis.domain:
        axes.set(**{f"{name}lim": axis.domain})


def _mark(axes: Any, layer: Layer) -> Any:
    """Draws a layer, and returns what stands for it in the legend."""
    x, y, x2, y2 = cast(Any, map(layer.get, ("x", "y", "x2", "y2")))
    fill: dict[str, Any] = {"color": layer.get("colour"), "alpha": layer.get("opacity")}
    stroke = fill | {"linestyle": layer.get("dash", "solid")}
    stroke["linewidth"] = _PIXEL * layer.get("width", 1.8)
    match layer["mark"]:
        case "points":
            area = _PIXEL**2 * layer.get("size", 40 if len(x) < 200 else 14)
            marker = _MARKERS.get(layer.get("shape", ""), "o")
            return axes.scatter(x, y, area, marker=marker, linewidths=int(marker == "|"), **fill)
        case "line":
            step = "steps-post" if layer.get("step") else "default"
            return axes.plot(x, y, drawstyle=step, **stroke)[0]
        case "band":
            return axes.fill_between(x, y, y2, linewidth=0, **fill)
        case "boxes" if y is None:
            return axes.axvspan(*x, *x2, linewidth=0, **fill)
        case "boxes":
            return axes.bar(x, y2 - y, x2 - x, y, align="edge", edgecolor=layer.get("edge"), **fill)
        case "segments" if x is None or y is None:
            rule, places = (axes.axhline, y) if x is None else (axes.axvline, x)
            return tuple(rule(place, **stroke) for place in places[np.isfinite(places)])
        case "segments":
            ends = np.column_stack([x, y, x2, y2]).reshape(-1, 2, 2)
            return axes.add_collection(LineCollection(list(ends), **stroke))
        case "text":
            style = {"textcoords": "offset points", "ha": "center", "size": 7, **fill}
            for *place, text in zip(x, y, layer["text"], strict=True):
                axes.annotate(text, place, (0, 3), **style)
            return None
        case "footnotes":
            down = -34 - _ROW * layer["row"]
            style = {"textcoords": "offset points", "va": "center", "size": 8, **fill}
            heading = short(layer["heading"], 24)
            axes.annotate(heading, (0, 0), (-8, down), "axes fraction", ha="right", **style)
            for place, text in zip(x, layer["text"], strict=True):
                axes.annotate(text, (place, 0), (0, down), ("data", axes), ha="center", **style)
            return None
    raise NotImplementedError(f"Only the report's page draws {layer['mark']}.")
