"""Figures by which a reader judges whether the p-values can be trusted."""

import numpy as np
import pandas as pd

from permpipe.engine.moderation import MOST_IN_TABLE
from permpipe.figures.charts import Axis, Chart, boxes, cloud, line
from permpipe.figures.results import feature_names, minus_log, null_histograms, raw_against_adjusted
from permpipe.figures.style import BLACK, BLUE, GREY, RED, SKY
from permpipe.report.blocks import Block, Charts, Heading, Table, p_value_plot
from permpipe.result import Result

MANY = 40  # tests, from which their distribution says something


def evidence(result: Result) -> list[Block]:
    """Those that the result allows, under their heading."""
    blocks: list[Block] = []
    tested = result.table.dropna(subset="p")
    if len(tested) >= MANY:
        blocks += [p_value_plot(result), *_parametric(tested)]
        if adjust := result.info.get("adjust"):
            caption = f"Above the dashed line, an adjusted p is under {result.alpha}."
            blocks.append(Charts([raw_against_adjusted(tested, adjust, result.alpha)], caption))
    if "pooled_null" in result.tables and len(tested):
        blocks += _pooled_null(result)
    if "variances" in result.tables:
        blocks += _variance_trend(result.tables["variances"], tested)
    if "null_histograms" in result.tables:
        blocks.append(_nulls(result))
    blocks = [Heading("Evidence for the method"), *blocks] if blocks else []
    return _one_group_only(result) + blocks


def _one_group_only(result: Result) -> list[Block]:
    if (rows := result.tables.get("one_group_only")) is None:
        return []
    if "symbol" in result.table:
        symbols = result.table[["feature", "symbol"]].drop_duplicates("feature")
        rows = symbols.merge(rows, on="feature")
    caption = (
        "At least two thirds of one group have a value, and no sample of another has. The number "
        "and the mean are of the values present. Weak features go missing by chance more often."
    )
    rows = rows.sort_values(["n", "mean"], ascending=False, kind="stable")
    return [Heading("Seen in one group only"), Table(rows, caption)]


def _parametric(tested: pd.DataFrame) -> list[Block]:
    if "p_parametric" not in tested or tested["p_parametric"].isna().all():
        return []
    x, y = minus_log(tested["p_parametric"]), minus_log(tested["p"])
    top = min(np.nanmax(x), y.max())
    layers = [
        cloud(x, y, feature_names(tested)),
        line([0, top], [0, top], BLACK, "dashed", width=1),
    ]
    axes = Axis("−log10 p_parametric"), Axis("−log10 p")
    caption = (
        "On the dashed line, the textbook test agrees with this one. Points that level off have "
        "the smallest p that these rearrangements can give."
    )
    return [Charts([Chart(*axes, layers, "Against the parametric test")], caption)]


def _pooled_null(result: Result) -> list[Block]:
    null, whose = result.tables["pooled_null"], ""
    if "term" in null and null["term"].nunique() > 1:  # `df` is the first term's
        null = null[null["term"] == null["term"].iloc[0]]
        whose = f" Each term has its own pool, and this is that of {null['term'].iloc[0]}."
    theory = "F({}, {:.4g})".format(*result.info["df"])
    body = null[null["tail_f"] >= 0.01].iloc[3::4]
    edges = np.sqrt(np.r_[0, body["statistic"]])  # on which scale no density is infinite at 0
    pooled, expected = (
        -np.diff(np.r_[1, body[x]]) / np.diff(edges) for x in ("tail_pooled", "tail_f")
    )
    density = [
        boxes(edges[:-1], edges[1:], 0, pooled, SKY, label="pooled null"),
        line(edges, np.r_[expected, expected[-1:]], BLACK, step=True, width=1, label=theory),
    ]
    seen = null[null["tail_pooled"] > 0]
    tail = [
        line(seen["statistic"], seen["tail_pooled"], BLUE, label="pooled null"),
        line(seen["statistic"], seen["tail_f"], BLACK, "dashed", width=1, label=theory),
    ]
    x, root = Axis("statistic"), Axis("√statistic")
    return [
        Charts(
            [Chart(root, Axis("density"), density, "The pooled null")],
            f"For normal data the pooled null follows {theory}. Pooling assumes that the features "
            f"share one null distribution.{whose}",
        ),
        Charts(
            [Chart(x, Axis("share at least as large", log=True), tail, "The pooled null's tail")],
            "Where the two part, the parametric p-values are off.",
        ),
    ]


def _nulls(result: Result) -> Charts:
    charts = null_histograms(result.table, result.tables["null_histograms"], height=80)
    scale = result.info["null_scale"]
    scale = scale and f" They are on the scale of {scale}, which this test ranks."
    caption = f"The top features' null distributions, with the observed value as a line.{scale}"
    return Charts(charts, caption, 4)


def _variance_trend(table: pd.DataFrame, tested: pd.DataFrame) -> list[Block]:
    """On the scale of limma's plotSA."""
    if table["sd"].count() < MANY:
        return []
    titles = dict(zip(tested["feature"].tolist(), feature_names(tested).tolist(), strict=True))
    names = [titles.get(x, x) for x in table["feature"].tolist()]
    layers = [cloud(table["mean"], np.sqrt(table["sd"]), names, GREY)]
    caption = "Each feature's residual standard deviation (SD), against its mean."
    if len(table) == MOST_IN_TABLE:
        caption += f" {len(table):,} of the features are shown."
    if "sd_prior" in table:
        rising = table.sort_values("mean")
        grid = np.linspace(table["mean"].min(), table["mean"].max(), 60)
        prior = np.sqrt(np.interp(grid, rising["mean"], rising["sd_prior"]))
        layers.append(line(grid, prior, RED, label="prior"))
        caption += " Moderation draws it towards the prior, which should follow the cloud."
    return [Charts([Chart(Axis("mean"), Axis("√SD"), layers, "The variance trend")], caption)]
