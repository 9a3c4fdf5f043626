"""The charts of any table of tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, suggestion
from permpipe.figures.charts import Axis, Chart, across, boxes, cloud, histogram, points, upright
from permpipe.figures.style import BLACK, GREY, RED, colour

SHIFT = ("shift", "shift_lower", "shift_upper")  # the estimate of a rank test, and its interval


def feature_names(table: pd.DataFrame) -> pd.Series:
    """Each row's gene symbol where that is known, or else its id."""
    return table["symbol"].fillna(table["feature"]) if "symbol" in table else table["feature"]


def feature_title(table: pd.DataFrame, feature: str) -> str:
    """The feature's id, after its gene symbol where that is known."""
    if "symbol" not in table:
        return feature
    symbol = table.loc[table["feature"] == feature, "symbol"].iloc[0]
    return feature if pd.isna(symbol) or symbol == feature else f"{symbol} ({feature})"


def minus_log(p: pd.Series) -> np.ndarray:
    return np.asarray(-np.log10(np.maximum(p.to_numpy(float), 1e-300)))


def p_histogram(table: pd.DataFrame, info: Mapping[str, Any]) -> Chart:
    p = table["p"].dropna()
    # Few rearrangements allow few p-values. Each gets one bar, which ends at it.
    steps = round(1 / info.get("smallest_p", 0.05))
    bars = steps if 1 < steps < 40 else 20
    layers = [histogram(p * (1 - 1e-9), np.linspace(0, 1, bars + 1)), across(len(p) / bars, BLACK)]
    return Chart(Axis("p", domain=(0, 1)), Axis("tests", whole=True), layers, "The p-values")


def raw_against_adjusted(table: pd.DataFrame, adjust: Sequence[str], alpha: float) -> Chart:
    x, names = minus_log(table["p"]), feature_names(table)
    layers = [
        cloud(x, minus_log(table[f"p_{name}"]), names, colour(i), label=f"p_{name}", size=10)
        for i, name in enumerate(adjust)
    ]
    layers.append(across(-np.log10(alpha), BLACK))
    return Chart(Axis("−log10 p"), Axis("−log10 adjusted p"), layers, "Raw and adjusted p")


def volcano(table: pd.DataFrame, column: str, alpha: float) -> Chart:
    """The page makes its own, which follows the reader's choices, in `scripts/overview.js`."""
    table = table.dropna(subset=["p", "effect"])
    estimate = SHIFT[0] if SHIFT[0] in table and table[SHIFT[0]].notna().all() else "effect"
    x, y, found = table[estimate], minus_log(table["p"]), table[column] <= alpha
    style = {"size": 14 if len(table) > 300 else 36, "opacity": 0.6}
    layers = [points(x[~found], y[~found], GREY, **style)]
    if found.any():
        layers.append(points(x[found], y[found], RED, label=f"{column} ≤ {alpha}", **style))
    return Chart(Axis(estimate), Axis("−log10 p"), layers, "Volcano")


def null_histograms(table: pd.DataFrame, nulls: pd.DataFrame, height: int) -> list[Chart]:
    """One for each feature and term of `nulls`, with the observed value as a line."""
    several, charts = table["term"].nunique() > 1, []
    tests = ["feature", "term", "observed"]  # in Python, two features may have one name
    for (feature, term, observed), bins in nulls.groupby(tests, sort=False, dropna=False):
        layers = [
            boxes(bins["left"], bins["right"], 0, bins["count"], GREY),
            upright(observed, RED, "solid", width=2),
        ]
        titles = feature_title(table, feature), term if several else ""
        charts.append(Chart(Axis("statistic"), Axis(ticks=()), layers, *titles, height=height))
    return charts


def nulls_of(table: pd.DataFrame, tables: Mapping[str, pd.DataFrame], feature: str) -> list[Chart]:
    """One for each of its terms."""
    nulls = tables.get("null_histograms", pd.DataFrame({"feature": []}))
    if feature not in set(nulls["feature"]):
        raise InputError(
            f"No null distribution of {feature!r} was kept: a permutation test keeps those of its "
            f"top features, or all with keep_null=True. "
            f"{suggestion(feature, nulls['feature'].unique())}"
        )
    return null_histograms(table, nulls[nulls["feature"] == feature], Chart.height)
