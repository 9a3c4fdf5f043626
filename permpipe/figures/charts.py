"""Figures as data: two axes and some layers of marks. `drawing.py` and the page draw them.

A layer's coordinates and colours are arrays, or one value for all its marks. A `label` puts the
layer in the legend, and `names` are what the marks say under the pointer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from permpipe.figures.style import BLACK, BLUE, GREY

Layer = dict[str, Any]
Dash = Literal["solid", "dashed", "dotted"]
_MOST_POINTS = 3000  # of a `cloud`; beyond that, those that others hide are left out
_GRID = 150


@dataclass(frozen=True)
class Axis:
    title: str = ""
    log: bool = False
    domain: tuple[float, float] | None = None  # by default, what the marks need
    labels: Sequence[str] | None = None  # of the places 0, 1, …; on the y axis from the top
    ticks: Sequence[float] | None = None  # none at all hides the axis, but for its title
    whole: bool = False  # ticks at whole numbers only
    percent: bool = False


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    title: str = ""
    subtitle: str = ""
    height: int = 220  # of the area within the axes, in pixels
    square: bool = False


def samples_axis(samples: Sequence[str], most_named: int) -> Axis:
    domain = -0.5, len(samples) - 0.5
    if len(samples) <= most_named:
        return Axis(domain=domain, labels=samples)
    return Axis(f"{len(samples):,} samples", domain=domain, ticks=())


def _layer(mark: str, colour: Any, style: dict[str, Any], **coordinates: Any) -> Layer:
    layer = {"mark": mark, "colour": colour if isinstance(colour, str) else list(colour), **style}
    for name in ("names", "text"):
        if style.get(name) is not None:
            layer[name] = [str(x) for x in style[name]]
    given = {name: np.asarray(x, dtype=float) for name, x in coordinates.items() if x is not None}
    arrays = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
    return layer | dict(zip(given, arrays, strict=True))


def points(x: Any, y: Any, colour: Any = BLUE, **style: Any) -> Layer:
    """`size` is an area in pixels, and `shape` a symbol of Vega's or `tick`."""
    return _layer("points", colour, style, x=x, y=y)


def cloud(x: Any, y: Any, names: Any, colour: str = BLUE, **style: Any) -> Layer:
    """Points on linear axes, which take bounded space in the page however many they are."""
    x, y, names = np.asarray(x, dtype=float), np.asarray(y, dtype=float), np.asarray(names)
    shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(shown) > _MOST_POINTS:
        cells = _cell(x[shown]) * (_GRID + 1) + _cell(y[shown])
        shown = shown[np.unique(cells, return_index=True)[1]]
        style = {"size": 10, **style}
    return points(x[shown], y[shown], colour, names=names[shown], **style)


def _cell(values: NDArray[np.float64]) -> NDArray[np.int64]:
    halves = values / 2  # whose range cannot overflow
    return ((halves - halves.min()) / (np.ptp(halves) or 1) * _GRID).astype(np.int64)


def line(x: Any, y: Any, colour: str = BLUE, dash: Dash = "solid", **style: Any) -> Layer:
    """With `step`, each value holds until the next."""
    return _layer("line", colour, {"dash": dash, **style}, x=x, y=y)


def band(x: Any, low: Any, high: Any, colour: str = BLUE, **style: Any) -> Layer:
    return _layer("band", colour, {"opacity": 0.18, **style}, x=x, y=low, y2=high)


def boxes(x: Any, x2: Any, y: Any, y2: Any, colour: Any = BLUE, **style: Any) -> Layer:
    """With `y` and `y2` None they fill the height. `edge` is the colour of their outline."""
    return _layer("boxes", colour, style, x=x, x2=x2, y=y, y2=y2)


def segments(x: Any, y: Any, x2: Any, y2: Any, colour: Any = BLACK, **style: Any) -> Layer:
    return _layer("segments", colour, style, x=x, y=y, x2=x2, y2=y2)


def across(y: Any, colour: str = GREY, dash: Dash = "dashed", **style: Any) -> Layer:
    return _layer("segments", colour, {"dash": dash, "width": 1, **style}, y=y)


def upright(x: Any, colour: str = GREY, dash: Dash = "dashed", **style: Any) -> Layer:
    return _layer("segments", colour, {"dash": dash, "width": 1, **style}, x=x)


def words(x: Any, y: Any, texts: Any, colour: str = BLACK, **style: Any) -> Layer:
    """Just above each place."""
    return _layer("text", colour, {"text": texts, **style}, x=x, y=y)


def footnotes(x: Any, texts: Any, row: int, heading: str, colour: str = BLACK) -> Layer:
    """A row of text under the x axis, as for the numbers at risk."""
    return _layer("footnotes", colour, {"text": texts, "row": row, "heading": heading}, x=x)


def cells(
    values: Any, rows: Sequence[str], columns: Sequence[str], title: str, limit: float | None = None
) -> Layer:
    """A heat map at the places 0, 1, … With a `limit`, the colours part to both sides of 0."""
    names = {"rows": list(rows), "columns": list(columns)}
    flat = np.asarray(values, dtype=float).ravel()
    return {"mark": "cells", "values": flat, **names, "title": title, "limit": limit}


def histogram(values: Any, edges: Any, colour: str = BLUE) -> Layer:
    counts = np.histogram(values, edges)[0]
    names = [
        f"{n:,} from {a:.3g} to {b:.3g}" for n, a, b in zip(counts, edges, edges[1:], strict=False)
    ]
    return boxes(edges[:-1], edges[1:], 0, counts, colour, edge="#ffffff", names=names)


def spread(count: int, width: float = 0.5) -> NDArray[np.float64]:
    """Offsets that keep a group's dots apart, the same in every run."""
    return ((0.5 + np.arange(count) * 0.618034) % 1 - 0.5) * width
