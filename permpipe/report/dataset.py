"""The report's section on the data itself: distributions, components and correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permpipe.errors import listing
from permpipe.plots.canvas import BLUE, COLOURS, GREY, RED, colour, panels, short
from permpipe.preprocess.quality import principal_components, sample_correlation
from permpipe.report.blocks import Block, Paragraph, Plot, Table

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset

_MOST_LABELS = 40


def dataset_blocks(dataset: Dataset, tested: list[str]) -> list[Block]:
    """`tested` names the columns of the sheet that the analyses compare."""
    values = dataset.values
    if dataset.kind == "tests":
        return []
    if dataset.kind == "table":
        return [_columns(values)] if values.shape[1] else []
    blocks: list[Block] = [_distributions(dataset.tables["quantiles"])]
    if min(values.shape) > 2:
        colourings = _colourings(dataset, tested)
        correlation, outliers = sample_correlation(values)
        blocks += [_components(values, colourings, outliers)]
        blocks += [_correlation(correlation, colourings, outliers)]
        if outliers:
            text = (
                f"These samples correlate unusually little with the rest: {listing(outliers)}. "
                "They were kept; to drop them, take them out of the sample sheet."
            )
            blocks.append(Paragraph(text, warning=True))
    return blocks


def _columns(values: pd.DataFrame) -> Table:
    finite = values.where(np.isfinite(values))
    summary = finite.agg(["mean", "std", "min", "median", "max"]).T.rename(columns={"std": "sd"})
    summary.insert(0, "missing", values.isna().sum())
    return Table(summary.rename_axis("column").reset_index(), "The numeric columns.")


def _colourings(dataset: Dataset, tested: list[str]) -> dict[str, pd.Series]:
    sheet = dataset.sheet
    wanted = {name.casefold() for name in tested}
    first = [name for name in sheet if name.casefold() in wanted]
    names = dict.fromkeys([*first[:1], *dataset.batch_columns, *first, *sheet])
    few = [x for x in names if 1 < sheet[x].nunique() <= min(len(COLOURS), len(sheet) // 2)]
    return {name: sheet[name] for name in few[:2]}


def _label_samples(axis: Any, samples: pd.Index, **style: Any) -> None:
    if len(samples) <= _MOST_LABELS:
        axis.set_ticks(range(len(samples)), [short(x, 16) for x in samples], fontsize=6, **style)
    else:
        axis.set_ticks([])
        axis.set_label_text(f"{len(samples):,} samples")


def _distributions(quantiles: pd.DataFrame) -> Plot:
    figure, axes = panels(2, size=(4.8, 2.6))
    axes[1].sharey(axes[0])
    for panel, stage in zip(axes, ("before", "after"), strict=True):
        rows = quantiles[quantiles["stage"] == stage]
        places, width = np.arange(len(rows)), min(8, 210 / len(rows))
        panel.vlines(places, rows["q05"], rows["q95"], color=GREY, linewidth=min(width, 0.8))
        panel.vlines(places, rows["q25"], rows["q75"], color=BLUE, linewidth=width)
        panel.plot(places, rows["q50"], "_", color="black", markersize=max(width, 1))
        panel.set_title(f"{stage.capitalize()} normalisation")
        _label_samples(panel.xaxis, pd.Index(rows["sample"]), rotation=90)
    return Plot(figure, "Each sample's median, quartiles, and 5th and 95th percentiles.")


def _components(
    values: pd.DataFrame, colourings: dict[str, pd.Series], outliers: list[str]
) -> Plot:
    scores, shares = principal_components(values)
    x, y = scores.iloc[:, 0], scores.iloc[:, 1]
    plain = {"": pd.Series("", values.index)}
    figure, axes = panels(len(colourings or plain), size=(4.8, 3.2))
    for panel, (name, labels) in zip(axes, (colourings or plain).items(), strict=True):
        groups = labels.groupby(labels.fillna("(missing)")).groups
        for i, (level, ids) in enumerate(groups.items()):
            shade = GREY if level == "(missing)" else colour(i - ("(missing)" in list(groups)[:i]))
            panel.scatter(x[ids], y[ids], s=16, color=shade, linewidths=0, alpha=0.85)
        if name:
            levels = [short(level, 18) for level in groups]
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0}
            panel.legend(panel.collections, levels, title=short(name, 18), **place)
        for sample in outliers[:8]:
            panel.annotate(short(sample, 14), (x[sample], y[sample]), fontsize=7, color=RED)
        panel.set(xlabel=f"PC1 ({shares[0]:.0%})", ylabel=f"PC2 ({shares[1]:.0%})")
    return Plot(
        figure, "The samples' first two principal components, with their share of variance."
    )


def _correlation(
    correlation: pd.DataFrame, colourings: dict[str, pd.Series], outliers: list[str]
) -> Plot:
    by = next(iter(colourings), None)
    order = colourings[by].sort_values(kind="stable").index if by else correlation.index
    matrix = correlation.loc[order, order].to_numpy().copy()
    np.fill_diagonal(matrix, np.nan)
    figure, (axes,) = panels(1, size=(5.4, 4.3))
    figure.colorbar(axes.imshow(matrix, interpolation="nearest"), label="correlation", shrink=0.8)
    _label_samples(axes.xaxis, order, rotation=90)
    _label_samples(axes.yaxis, order)
    flagged = np.flatnonzero(order.isin(outliers))
    axes.plot(
        flagged,
        [1.02] * len(flagged),
        "v",
        color=RED,
        markersize=4,
        clip_on=False,
        transform=axes.get_xaxis_transform(),
    )
    flags = "Triangles mark outliers." if outliers else "No sample stands out as an outlier."
    return Plot(figure, f"Correlation between samples{f', ordered by {by}' if by else ''}. {flags}")
