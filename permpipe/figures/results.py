"""Figures drawn from a result's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from permpipe.errors import InputError, suggestion
from permpipe.figures.canvas import log_axis, panels, styled
from permpipe.figures.style import BLUE, GREY, RED, short


def p_histogram(axes: Any, p: pd.Series) -> None:
    p = p.dropna()
    axes.hist(p, bins=np.linspace(0, 1, 21), color=BLUE, edgecolor="white", linewidth=0.5)
    axes.axhline(len(p) / 20, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="p", ylabel="tests", xlim=(0, 1))


def volcano(axes: Any, table: pd.DataFrame, column: str, alpha: float) -> None:
    table = table.dropna(subset=["p", "effect"])
    found = (table[column] <= alpha).to_numpy()
    size = 6 if len(table) > 300 else 18
    for rows, colour, label in ((~found, GREY, None), (found, RED, f"{column} ≤ {alpha}")):
        x, y = table["effect"][rows], -np.log10(table["p"][rows])
        axes.scatter(x, y, s=size, color=colour, alpha=0.6, linewidths=0, label=label)
    axes.set(xlabel="effect", ylabel="−log10 p")
    if found.any():
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), handletextpad=0, borderaxespad=0)


def raw_against_adjusted(axes: Any, table: pd.DataFrame, columns: list[str], alpha: float) -> None:
    table = table.dropna(subset="p").sort_values("p")
    for column in columns:
        axes.plot(table["p"], table[column], ".", markersize=3, label=column)
    axes.axhline(alpha, color=GREY, linestyle="--", linewidth=1)
    log_axis(axes, "x")
    log_axis(axes, "y")
    axes.set(xlabel="p", ylabel="adjusted p")
    axes.legend(loc="lower right", markerscale=3, handletextpad=0)


def null_histogram(axes: Any, bins: pd.DataFrame, title: str) -> None:
    """`bins` has `left`, `right`, `count` and `observed`."""
    axes.stairs(bins["count"], np.r_[bins["left"], bins["right"].iloc[-1]], fill=True, color=GREY)
    if np.isfinite(bins["observed"].iloc[0]):
        axes.axvline(bins["observed"].iloc[0], color=RED)
    lines = "\n".join(short(line, 32) for line in title.splitlines())
    axes.set(title=lines, xlabel="statistic", yticks=[])


def overview(
    table: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    column: str,
    alpha: float,
    feature: str | None,
) -> Figure:
    """What `Result.plot` draws."""
    with styled():
        figure: Figure
        if feature is not None:
            nulls = tables.get("null_histograms", pd.DataFrame({"feature": [], "term": []}))
            if str(feature) not in set(nulls["feature"]):
                raise InputError(
                    f"No null distribution of {feature!r} was kept: a permutation test keeps those "
                    f"of its top features, or all with keep_null=True. "
                    f"{suggestion(feature, nulls['feature'].unique())}"
                )
            terms = nulls[nulls["feature"] == str(feature)].groupby("term", sort=False)
            figure, axes = panels(len(terms))
            for panel, (term, bins) in zip(axes, terms, strict=True):
                null_histogram(panel, bins, f"{feature}: {term}")
            return figure
        if "p" not in table:
            raise InputError("This result has no p-values to plot. Its curves are in `.table`.")
        with_effect = "effect" in table and bool(table["effect"].notna().any())
        with_adjusted = column != "p" and bool(table["p"].notna().any())
        figure, axes = panels(1 + with_adjusted + with_effect)
        p_histogram(axes[0], table["p"])
        if with_adjusted:
            raw_against_adjusted(axes[1], table, [column], alpha)
        if with_effect:
            volcano(axes[-1], table, column, alpha)
        return figure
