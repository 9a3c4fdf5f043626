"""The report's section on the data itself: components, distributions and correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from permpipe.data import quality
from permpipe.data.dataset import Dataset
from permpipe.figures.charts import Axis, Chart, boxes, cells, points, samples_axis, segments
from permpipe.figures.style import BLACK, BLUE, COLOURS, GREY, RED
from permpipe.report.blocks import Block, Charts, Components, Heading, SheetColumn, Table

_MOST_LABELS, _MOST_IN_MAP, _MOST_BOXES = 30, 150, 1000  # samples
_COMPONENTS = 5
_SHEET_CELLS = 500_000


def dataset_blocks(dataset: Dataset, tested: dict[str, str | None]) -> list[Block]:
    """`tested` has the columns of the sheet that the analyses compare, and their references."""
    values = dataset.values
    if dataset.kind == "tests":
        return []
    if dataset.kind == "table":
        return [_columns(values)] if values.shape[1] else []
    distributions: list[Block] = [
        Heading("Distributions"),
        _distributions(dataset.tables["quantiles"]),
    ]
    if min(values.shape) <= 2:
        return distributions
    columns = sheet_columns(dataset.sheet, tested, dataset.batch_columns)
    correlation, outliers = quality.sample_correlation(values)
    blocks: list[Block] = [Heading("Principal components"), *_components(values, columns, outliers)]
    blocks += [*distributions, Heading("Correlation"), _correlation(correlation, columns, outliers)]
    return blocks


def _columns(values: pd.DataFrame) -> Table:
    finite = values.where(np.isfinite(values))
    summary = finite.agg(["mean", "std", "min", "median", "max"]).T.rename(columns={"std": "sd"})
    summary.insert(0, "missing", values.isna().sum())
    return Table(summary.rename_axis("column").reset_index(), "The numeric columns.")


def sheet_columns(
    sheet: pd.DataFrame, tested: Mapping[str, str | None], batches: Sequence[str]
) -> list[SheetColumn]:
    """The tested columns and the batches first, and those that name each sample last."""
    wanted = {name.casefold(): x for name, x in tested.items()}
    first = [name for x in wanted for name in sheet if name.casefold() == x]
    names = list(dict.fromkeys([*first, *batches, *sheet]))
    columns = []
    for name in names[: max(10, _SHEET_CELLS // len(sheet))]:
        column = sheet[name]
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        measured = numbers.count() == column.count() and name not in batches
        few = column.nunique() <= min(len(COLOURS), column.count() // 2)
        if column.count():
            # The reference comes first, so that each level has the colour it has in the analysis.
            reference = wanted.get(name.casefold())
            columns.append(SheetColumn.of(numbers if measured and not few else column, reference))
    return sorted(columns, key=lambda x: len(x.levels or "..") in (1, len(sheet)))


def _components(
    values: pd.DataFrame, columns: list[SheetColumn], outliers: list[str]
) -> list[Block]:
    scores, shares = quality.principal_components(values, _COMPONENTS)
    kept = max(2, np.count_nonzero(shares))
    scores, shares = scores.iloc[:, :kept], shares[:kept]
    caption = (
        "Each point is a sample, and near samples are alike over all features. An axis gives its "
        "component's share of the variance."
    )
    samples, by_component = scores.index.tolist(), list(scores.to_numpy().T)
    blocks: list[Block] = [Components(samples, by_component, shares, columns, outliers, caption)]
    rows = []
    for column in columns:
        if found := quality.explained_by(
            column.values, scores.to_numpy(), column.levels is not None
        ):
            explained, p = found
            least = min(1.0, kept * p.min())
            rows.append([column.name, *explained.round(2), scores.columns[p.argmin()], least])
    if rows:
        table = pd.DataFrame(rows, columns=["column", *scores.columns, "goes with", "p"])
        table["goes with"] = table["goes with"].where(table["p"] <= 0.01)
        caption = (
            "The share of each component that a column of the sheet explains (R²). A column goes "
            f"with its closest component if p ≤ 0.01, by an F test that allows for trying {kept}. "
            "A batch that goes with an early component belongs in the model."
        )
        blocks.append(Table(table.sort_values("p", kind="stable"), caption))
    return blocks


def _distributions(quantiles: pd.DataFrame) -> Charts:
    before, after = (
        quantiles[quantiles["stage"] == x].drop(columns="stage").reset_index(drop=True)
        for x in ("before", "after")
    )
    stages = {"Before normalisation": before, "After normalisation": after}
    caption = "Each sample's median, quartiles, and 5th and 95th percentiles."
    if len(after) > _MOST_BOXES:
        caption += f" Shown are {_MOST_BOXES:,} samples, from the lowest median to the highest."
    charts = []
    for title, rows in ({"": after} if before.equals(after) else stages).items():
        if len(rows) > _MOST_BOXES:
            spaced = np.linspace(0, len(rows) - 1, _MOST_BOXES).astype(int)
            rows = rows.sort_values("q50").iloc[spaced]
        x, half, thin = np.arange(len(rows)), 0.35, len(rows) > 200
        layers = [
            segments(x, rows["q05"], x, rows["q95"], GREY, width=0.4 if thin else 1),
            boxes(x - half, x + half, rows["q25"], rows["q75"], BLUE, names=rows["sample"]),
            segments(x - 0.5 * thin - half, rows["q50"], x + half, rows["q50"], BLACK, width=2),
        ]
        charts.append(
            Chart(samples_axis(rows["sample"].tolist(), _MOST_LABELS), Axis("value"), layers, title)
        )
    return Charts(charts, caption, 2)


def _correlation(
    correlation: pd.DataFrame, columns: list[SheetColumn], outliers: list[str]
) -> Charts:
    by = next((x for x in columns if 1 < len(x.levels or ()) < len(correlation)), None)
    order = correlation.index[np.argsort(by.values, kind="stable")] if by else correlation.index
    ids, usual = order.tolist(), quality.usual_correlation(correlation)[order]
    x, odd = np.arange(len(ids)), order.isin(outliers)
    layers = [points(x[~odd], usual[~odd], names=order[~odd])]
    if outliers:
        style = {"shape": "triangle", "size": 60, "label": "outlier", "named": len(outliers) <= 8}
        layers.append(points(x[odd], usual[odd], RED, names=order[odd], **style))
    y = Axis("median correlation with the others")
    charts = [Chart(samples_axis(ids, _MOST_LABELS), y, layers, height=300)]
    if len(ids) <= _MOST_IN_MAP:
        matrix = correlation.loc[order, order].to_numpy(copy=True)
        np.fill_diagonal(matrix, np.nan)
        down = Axis(domain=(len(ids) - 0.5, -0.5), ticks=())
        down = Axis(domain=down.domain, labels=ids) if len(ids) <= _MOST_LABELS else down
        layer = cells(matrix, ids, ids, "correlation")
        charts.append(Chart(samples_axis(ids, _MOST_LABELS), down, [layer], height=300))
    ordered = f", in the order of {by.name}" if by else ""
    flags = "Triangles mark outliers." if outliers else "No sample stands out as an outlier."
    return Charts(charts, f"Pearson's correlation between samples{ordered}. {flags}", 2)
