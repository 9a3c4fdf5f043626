"""The page of a meta-analysis."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.methods.meta.analysis import Meta
from permpipe.methods.meta.checks import REPEATED_LOOKS
from permpipe.methods.meta.results import margins
from permpipe.multiplicity.classical import adjusted
from permpipe.report.blocks import (
    Block,
    Effect,
    Explorer,
    Forest,
    Heading,
    Section,
    Table,
    Term,
    by_evidence,
    p_value_plot,
)
from permpipe.report.page import VALUE_CELLS, Chapter, summary_page
from permpipe.result import Result

_TESTS = {
    "z_scores": (
        "`p` asks whether any of these studies has an effect. `p_random_effects` asks whether "
        "the mean effect over studies like these is other than zero.",
        "The studies' signed z-scores were added, weighted by their size and typical noise "
        "(Stouffer's method).",
    ),
    "random_effects": (
        "`p` asks whether the mean effect over studies like these is other than zero.",
        "The mean effect was tested by Student's t of the studies' effects, unweighted.",
    ),
}


def page(name: str, analysis: Meta, result: Result, provenance: dict[str, Any]) -> str:
    section = Section([], "") if result.table.empty else _section(analysis, result)
    return summary_page(Chapter(name, result, section, provenance["settings"]), provenance)


def _section(analysis: Meta, result: Result) -> Section:
    rows, info = by_evidence(result.table), result.info
    question, how = _TESTS[analysis.test]
    genes = Explorer(
        rows,
        "Every gene, by p-value. `agreeing` counts the studies on the side of the mean effect, and "
        "`i2` is the percentage of the effects' variance that lies between studies. The columns "
        "that end in `_without` are the extremes when one study is left out.",
        result.deciding_column,
        result.alpha,
        [Term(x, Effect(f"mean {info['measure']}, {x}")) for x in result.table["term"].unique()],
        overview=True,
        forest=_forest(result, rows),
        about=f"The forest plot has each study's {analysis.confidence:.0%} interval, in order of "
        "arrival, and the mean's in red.",
        confidence=analysis.confidence,
    )
    without = Table(
        result.tables["leave_one_out"].sort_values("lost", ascending=False, kind="stable"),
        "The `discoveries` of all other studies, and how many of the whole list are `kept`, "
        "`gained` and `lost`. Less evidence loses some, whichever study is left out. "
        "`noise` is against the median study, "
        "and `weight` is the study's share in the sum of z-scores.",
    )
    blocks: list[Block] = [genes, Heading("Without each study in turn"), without]
    blocks += [Heading("Checks"), p_value_plot(result)]
    methods = (
        f"The results of {analysis.of} in {counted(len(info['studies']), 'study', 'studies')} were "
        f"matched by {info['match']}. Each gene's mean effect was estimated in a random-effects "
        f"model by REML, with Knapp and Hartung's {analysis.confidence:.0%} interval. {how}"
    )
    return Section(blocks, methods, [question + _of_the_mean(analysis, result), REPEATED_LOOKS])


def _of_the_mean(analysis: Meta, result: Result) -> str:
    if analysis.test != "z_scores" or result.table["p_random_effects"].isna().all():
        return ""
    table = result.table.assign(p=result.table["p_random_effects"])
    table = adjusted(table, analysis.adjust[:1], by=result.info.get("family"))[0]
    found = table.loc[table[result.deciding_column] <= result.alpha, "feature"].nunique()
    return f" With `test: random_effects` that question decides, and finds {found:,}."


def _forest(result: Result, rows: pd.DataFrame) -> Forest:
    """Of as many of the first rows as the page has room for."""
    studies, own = pd.Index(result.info["studies"]), result.tables["study_effects"]
    keys = pd.MultiIndex.from_frame(rows[["feature", "term"]][: VALUE_CELLS // 2 // len(studies)])
    own = own[own["feature"].isin(keys.levels[0])]
    places = keys.get_indexer(pd.MultiIndex.from_frame(own[["feature", "term"]]))
    own, places = own[places >= 0], places[places >= 0]
    values = np.full((2, len(keys), len(studies)), np.nan)
    values[:, places, studies.get_indexer(pd.Index(own["study"]))] = (
        own["effect"],
        margins(own, result),
    )
    return Forest(list(studies), values[0], values[1], result.info["measure"])
