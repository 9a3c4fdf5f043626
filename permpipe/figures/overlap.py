"""The charts of an overlap. A frame of `calls` has a column for each list, and NaN for no test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from permpipe.figures.charts import (
    Axis,
    Chart,
    Layer,
    across,
    boxes,
    cells,
    cloud,
    points,
    segments,
    upright,
    words,
)
from permpipe.figures.style import BLACK, BLUE, GREEN, GREY, PINK, RED

UP, DOWN, FOUND = 1, -1, 2  # the last has no direction
_PALE = "#cfd3d9"
_MOST_BARS = 20
_ROW, _BARS = 20, 170  # pixels
_WAYS = {"up": RED, "down": BLUE, "opposite": GREEN, "no direction": GREY}


def _short(name: str, width: int) -> str:
    """Names of terms often differ only at their ends."""
    name = " ".join(name.split())
    return name if len(name) <= width else f"{name[: width // 3]}…{name[width // 3 + 1 - width :]}"


def ways(calls: pd.DataFrame) -> np.ndarray:
    """Each feature's direction, over the lists that found it and have one."""
    up, down = ((calls == x).any(axis=1) for x in (UP, DOWN))
    return np.select([up & ~down, down & ~up, up & down], list(_WAYS)[:3], list(_WAYS)[3])


def upset(calls: pd.DataFrame) -> Chart:
    """Bars over a matrix of dots, on one axis whose places are the dots' rows."""
    calls = calls[(calls.abs() > 0).any(axis=1)]
    states = calls.abs().clip(upper=1).fillna(-1).to_numpy(np.int8)
    patterns, member, sizes = np.unique(states, axis=0, return_inverse=True, return_counts=True)
    top = np.lexsort((-(patterns == 1).sum(axis=1), -sizes))[:_MOST_BARS]
    shown, x, names = patterns[top], np.arange(len(top)), calls.columns.to_numpy()
    rows, way = np.arange(len(names)), ways(calls)
    foot, scale = np.full(len(top), -0.8), _BARS / _ROW / sizes.max()
    layers: list[Layer] = []
    for label, colour in _WAYS.items():
        counts = np.bincount(member.ravel()[way == label], minlength=len(sizes))[top]
        head, own = foot - counts * scale, counts > 0
        if own.any():
            texts = [
                f"{count:,} {label}, found in\n" + "\n".join(names[pattern == 1])
                for count, pattern in zip(counts[own], shown[own], strict=True)
            ]
            corners = x[own] - 0.35, x[own] + 0.35, foot[own], head[own]
            layers.append(boxes(*corners, colour, label=label, names=texts))
        foot = head
    layers.append(words(x, foot, [f"{size:,}" for size in sizes[top]]))
    ends = [rows[pattern == 1][[0, -1]] for pattern in shown]
    layers.append(segments(x, [a for a, _ in ends], x, [b for _, b in ends]))
    for state, label, colour, style in (
        (0, "not found", _PALE, {"size": 90}),
        (-1, "not tested", GREY, {"size": 50, "shape": "cross"}),
        (1, "found", BLACK, {"size": 90}),
    ):
        column, row = np.nonzero(shown == state)
        if len(row):
            texts = [f"{name}\n{label}" for name in names[row]]
            layers.append(points(column, row, colour, label=label, names=texts, opacity=1, **style))
    labels = [f"{_short(name, 48)} ({size:,})" for name, size in (calls.abs() > 0).sum().items()]
    y = Axis(domain=(len(names) - 0.5, foot.min() - 1), labels=labels)
    title, rest = "Features, by the lists that found them", len(calls) - sizes[top].sum()
    subtitle = f"{rest:,} more lie in {len(sizes) - len(top):,} other groups" if rest else ""
    across_bars = Axis(domain=(-0.6, max(len(top), 8) - 0.4), ticks=())
    return Chart(across_bars, y, layers, title, subtitle, height=_BARS + _ROW * (len(names) + 1))


def likeness(calls: pd.DataFrame) -> Chart:
    """For every two lists, the share that both found of what either did and both tested."""
    found, tested = (x.to_numpy(float) for x in (calls.abs() > 0, calls.notna()))
    both, own = found.T @ found, found.T @ tested
    shares = both / np.maximum(own + own.T - both, 1)
    np.fill_diagonal(shares, np.nan)
    names, last = calls.columns.tolist(), calls.shape[1] - 0.5
    numbers = [str(x + 1) for x in range(len(names))]
    labels = [f"{_short(name, 48)} [{x}]" for name, x in zip(names, numbers, strict=True)]
    axes = Axis(domain=(-0.5, last), labels=numbers), Axis(domain=(last, -0.5), labels=labels)
    return Chart(*axes, [cells(shares, names, names, "share in common")], height=_ROW * len(names))


def effects_chart(
    effects: pd.DataFrame, calls: pd.DataFrame, names: pd.Series, titles: Sequence[str]
) -> Chart:
    """Of two lists. Their scales may differ, so there is no diagonal."""
    x, y = effects.to_numpy().T
    first, second = (calls.abs() > 0).to_numpy().T
    known = np.isfinite(x) & np.isfinite(y)
    layers, style = [across(0), upright(0)], {"size": 12 if known.sum() > 300 else 36}
    for label, own, colour, shape in (
        ("neither", ~first & ~second, _PALE, "circle"),
        ("only x", first & ~second, GREEN, "square"),
        ("only y", ~first & second, PINK, "diamond"),
        ("both", first & second, BLACK, "circle"),
    ):
        if (own := own & known).any():
            label = f"{label} ({own.sum():,})"
            marks = {"label": label, "shape": shape, "opacity": 0.6, **style}
            layers.append(cloud(x[own], y[own], names[own], colour, **marks))
    axes = [Axis(_short(name, 48)) for name in effects.columns]
    scales = "\n".join(f"{a}: {b}" for a, b in zip("xy", titles, strict=True) if b)
    return Chart(axes[0], axes[1], layers, "Effect against effect", scales, height=280)
