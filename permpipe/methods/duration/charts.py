"""The charts of a duration's fit and of its checks."""

from collections.abc import Mapping
from textwrap import fill

import pandas as pd

from permpipe.figures.charts import Axis, Chart, Layer, band, boxes, line, points, segments, upright
from permpipe.figures.forest import forest_chart
from permpipe.figures.style import BLACK, BLUE, GREY, colour
from permpipe.methods.duration.variants import by_variant

_HEIGHT = 280


def _bands(table: pd.DataFrame, column: str) -> list[Layer]:
    layers = []
    for i, (label, rows) in enumerate(by_variant(table)):
        day, (middle, low, high) = rows["day"], (rows[column + x] for x in ("", "_lower", "_upper"))
        values = zip(day, middle, low, high, strict=True)
        names = [
            "{}\nDay {:g}: {:.3g} ({:.3g} to {:.3g})".format(label, *x).strip() for x in values
        ]
        layers += [
            band(day, low, high, colour(i)),
            line(day, middle, colour(i), label=label),
            points(day, middle, size=0, names=names),
        ]
    return layers


def _days(table: pd.DataFrame) -> Axis:
    return Axis("day of the episode", domain=(0, table["day"].max()), whole=True)


def survival_curves(table: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> Chart:
    """`others` are the result's further tables."""
    layers = _bands(table, "survival")
    if (rows := others.get("perfect_tests")) is not None:
        label = "ignoring false negatives"
        layers.append(line(rows["day"], rows["survival"], BLACK, "dashed", width=1, label=label))
    if (earlier := others.get("earlier_curve")) is not None:
        layers += [
            line(own["day"], own["survival"], BLACK, "dotted", label="earlier study")
            for _, own in by_variant(earlier)
        ]
    reach = others["summary"].query("quantity == 'follow_up'")["estimate"].min()
    if reach < (last := table["day"].max()):
        shading = boxes(reach, last, None, None, GREY, opacity=0.15, label="past the follow-up")
        layers.insert(0, shading)
    y = Axis("share still detectable", domain=(0, 1.02))
    return Chart(_days(table), y, layers, "Survival", height=_HEIGHT)


def hazard_curves(table: pd.DataFrame) -> Chart:
    """Up to the day by which all but a thousandth of the episodes have ended."""
    last = max(2, min(table["day"].max() - 1, table.loc[table["survival"] > 1e-3, "day"].max()))
    table = table[table["day"] <= last]
    y = Axis("chance of ending on the day", log=True, domain=(1e-3, 1))
    return Chart(_days(table), y, _bands(table, "hazard"), "Hazard", height=_HEIGHT)


def _ranges(table: pd.DataFrame, middle: str, title: str, x: Axis, *more: Layer) -> Chart:
    """A line for each fit."""
    fits = {fill(name, 28): rows.iloc[0] for name, rows in by_variant(table)}
    values = [row[[middle, "lower", "upper"]] for row in fits.values()]
    shades = [colour(i) for i in range(len(fits))]
    return forest_chart(list(fits), values, x, *more, colour=shades, title=title)


def side_by_side(table: pd.DataFrame, summary: pd.DataFrame, mean: str, day: int) -> list[Chart]:
    """Each fit's `mean` (restricted or not), median, survival on a late `day`, and total."""
    late = table[table["day"] == day].rename(
        columns={"survival": "estimate", "survival_lower": "lower", "survival_upper": "upper"}
    )
    quantities = dict(list(summary.groupby("quantity")))
    shown = {
        f"{mean.replace('_', ' ').capitalize()}, days": quantities[mean],
        "Median, days": quantities["median"],
        f"Share that lasts {day} days": late,
        "Total episodes": quantities["total_episodes"],
    }
    return [_ranges(rows, "estimate", title, Axis()) for title, rows in shown.items()]


def patterns(table: pd.DataFrame) -> list[Chart]:
    """Each pattern's observed share, as a line across the range that each fit predicts."""
    x = Axis("share of episodes", percent=True)
    return [
        _ranges(rows, "simulated", name.capitalize(), x, upright(rows["observed"].iloc[0], BLACK))
        for name, rows in table.groupby("pattern", sort=False)
    ]


def sensitivity_bounds(table: pd.DataFrame) -> list[Chart]:
    rows = table[table["day"] > 0]  # the first positive is positive by definition
    day, upper = rows["day"], rows["upper"].fillna(1.0)
    bounds = [
        segments(day, rows["lower"], day, upper, BLUE, width=2, opacity=0.4),
        points(day, rows["lower"], shape="triangle-up", size=30),
        points(day, upper, shape="triangle-down", size=30),
    ]
    tests = rows[["positives", "negatives_between", "closing_negatives"]].sum(axis=1)
    x = Axis("days since the first positive", whole=True)
    bars = [boxes(day - 0.4, day + 0.4, 0, tests, GREY)]
    return [
        Chart(x, Axis("bounds on sensitivity", domain=(-0.04, 1.04)), bounds, height=180),
        Chart(x, Axis("tests", whole=True), bars, height=180),
    ]
