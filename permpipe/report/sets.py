"""The report's parts for `sets` and `combine`."""

import numpy as np
import pandas as pd

from permpipe.figures.charts import Axis, Chart, across, boxes, line, segments, upright
from permpipe.figures.style import BLUE, GREY, RED, short
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.sets.running_sum import running_sum
from permpipe.report.blocks import (
    Block,
    Charts,
    Explorer,
    Heading,
    Section,
    Table,
    Term,
    by_evidence,
)
from permpipe.report.features import abridged
from permpipe.result import Result

_BARS, _WALKS, _LEADERS = 20, 100, 8
_COLOURS = {"up": RED, "down": BLUE}
_FOUND = " `not_found` is the share of the `listed` members that are no tested feature."


def with_sets(
    features: Section, result: Result, ways: str = "move up, or down,", ordered: bool = False
) -> Section:
    """A method's section on its features, with the sets' blocks, findings and sentences.

    `ways` says what enriched genes do. With `ordered` and no sets, each feature's tests are a set.
    """
    if "combined" not in result.tables:
        return features
    table = result.tables["combined"]
    enriched = table["method"] == ENRICHMENT
    combined: list[Block] = []
    if not enriched.all():
        caption = (
            "Each set's features combined. A small p says that at least one of them has an effect."
        )
        rows = table[~enriched].sort_values("p", kind="stable")
        caption += (_FOUND if "listed" in rows else "") + _about_bounds(result, rows)
        combined = [Heading("Sets"), Table(_bound_first(rows), caption)]
    blocks = features.blocks + combined
    if enriched.any():  # which is then the question that was asked, and comes first
        sets = _enrichment(result, table[enriched], ways) + combined
        blocks = [*sets, Heading("Features"), *features.blocks]
    methods = features.methods and features.methods + _sentences(result, ordered)
    return Section(blocks, methods, [*features.summary, *_findings(result)])


def _enrichment(result: Result, table: pd.DataFrame, ways: str) -> list[Block]:
    table = by_evidence(table)
    several = table["term"].nunique() > 1
    shown = table.drop(columns=["method", "leading", "note"] + ([] if several else ["term"]))
    leading = table["leading"].map(lambda genes: abridged(genes.split(", "), _LEADERS), "ignore")
    shown = _bound_first(shown).assign(leading=leading, note=table["note"])
    term = "" if several else f" ({table['term'].iloc[0]})"
    caption = (
        f"A small p says that the set's genes {ways} more than the other genes do{term}.{_FOUND} "
        f"`set_members.parquet` has all leading genes.{_about_bounds(result, table)}"
    )
    found: list[Block] = [Heading("Enriched sets")]
    tested, column, alpha = table.dropna(subset="p"), _deciding(result), result.alpha
    if len(tested) > 1:
        found.append(_bars(tested[:_BARS], column, alpha, several))
    members = result.tables["set_members"].groupby(["set", "term"])
    walks = {
        (x.set, x.term): [
            _walk(members.get_group((x.set, x.term)), result.info["genes"][x.term], x.direction)
        ]
        for x in tested[:_WALKS].itertuples()
    }
    about = (
        "The set among all genes. Each bar is a member, and the coloured ones lead. The curve "
        "rises at a member and falls at any other gene; it describes the set, and is not the test."
    )
    if len(tested) > _WALKS:
        about += f" This page holds the figures of the first {_WALKS}."
    terms = [Term(name) for name in table["term"].unique()]
    sets = Explorer(shown, caption, column, alpha, terms, key="set", details=walks, about=about)
    return [*found, sets]


def _about_bounds(result: Result, rows: pd.DataFrame) -> str:
    if "true_discoveries" not in rows or rows["true_discoveries"].isna().all():
        return ""
    whose = " of one term" if len(result.info["bounds"]) > 1 else ""
    return (
        " At least `true_discoveries` of a set's features have a real effect, with "
        f"{100 * result.info['confidence']:g}% confidence for all sets{whose} at once."
    )


def _bound_first(rows: pd.DataFrame) -> pd.DataFrame:
    """Before `p`: at the end of a wide table it would be off the screen."""
    if "true_discoveries" not in rows:
        return rows
    names = [x for x in rows if x != "true_discoveries"]
    names.insert(names.index("p"), "true_discoveries")
    return rows[names]


def _deciding(result: Result) -> str:
    return result.deciding_column if result.deciding_column in result.tables["combined"] else "p"


def _findings(result: Result) -> list[str]:
    table = result.tables["combined"].sort_values("p", kind="stable")
    found = table[(table["method"] == ENRICHMENT) & (table[_deciding(result)] <= result.alpha)]
    names = [
        f"{short(x.set, 50)} ({x.direction})" for x in found.drop_duplicates("set")[:3].itertuples()
    ]
    return [f"Top sets: {', '.join(names)}."] if names else []


def _bars(table: pd.DataFrame, column: str, alpha: float, several: bool) -> Charts:
    table = table.sort_values("statistic", ascending=False).reset_index(drop=True)
    labels = [
        short(x.set, 60) + (f", {short(x.term)}" if several else "") for x in table.itertuples()
    ]
    layers = [upright(0, GREY, "solid")]
    for direction, own in table.groupby("direction", sort=False):
        shade, rows = _COLOURS[direction], own.index
        fills = np.where(own[column] <= alpha, shade, "#ffffff").tolist()
        names = [
            f"{name}\n{column} = {p:.2g}" for name, p in zip(own["set"], own[column], strict=True)
        ]
        layers.append(
            boxes(0, own["statistic"], rows - 0.35, rows + 0.35, fills, edge=shade, names=names)
        )
    term = "" if several else f", {short(table['term'].iloc[0], 40)}"
    axes = Axis(f"enrichment statistic{term}"), Axis(labels=labels)
    chart = Chart(*axes, layers, height=10 + 18 * len(table))
    return Charts([chart], f"The sets with the smallest p. Filled bars have {column} ≤ {alpha}.", 1)


def _walk(members: pd.DataFrame, genes: int, direction: str) -> Chart:
    ranks, shade = members["rank"].to_numpy(), _COLOURS[direction]
    walk = np.column_stack(running_sum(ranks, members["score"].to_numpy(), genes)).ravel()
    low, high = min(walk.min(), 0), max(walk.max(), 0)
    foot, head = low - (high - low) * np.array([0.25, 0.07])
    leading = members["leading"].to_numpy(bool)
    layers = [
        across(0, GREY, "solid"),
        line(np.r_[0, ranks.repeat(2), genes], np.r_[0, walk, 0], shade),
        segments(ranks[~leading], foot, ranks[~leading], head, GREY, width=0.7),
        segments(ranks[leading], foot, ranks[leading], head, shade, width=0.7),
    ]
    x = Axis("rank, from most up to most down", domain=(0, genes))
    return Chart(x, Axis("running sum"), layers)


def _sentences(result: Result, ordered: bool) -> str:
    table, text = result.tables["combined"], ""
    names = [x for x in table["method"].unique() if x != ENRICHMENT]
    if names:
        what = "Features were combined into one test"
        if "listed" in table:
            what = "Features were combined within sets"
        elif ordered:
            what = "A feature's tests were combined into one of stochastic ordering"
        text += f" {what} non-parametrically ({', '.join(names)}; Pesarin 2001)."
        weighted = [x for x in names if COMBINERS[x].merge]
        if "weight" in result.table and weighted:
            text += f" The features were weighted in {', '.join(weighted)}."
    if "genes" in result.info:
        tested = table.loc[(table["method"] == ENRICHMENT) & table["p"].notna(), "set"].nunique()
        genes = max(result.info["genes"].values())
        text += (
            f" Gene sets ({tested:,}) were tested for enrichment against all {genes:,} genes, "
            "under the same rearrangements. A set's mean signed score, less that of all "
            "genes, was divided by a standard error that adds the members' correlation to the "
            "spread across genes, and this was repeated in every rearrangement (after Efron and "
            "Tibshirani 2007). Leading genes are those of Subramanian et al. (2005)."
        )
        if result.table.dropna(subset="p")["feature"].nunique() > genes:
            text += " A gene with several probes counted once, chosen without regard to its test."
    return text
