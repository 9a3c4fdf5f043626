"""The report's parts for a table of outcomes: each group's summary, and the odds ratios."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from permpipe.figures.forest import ratios_chart
from permpipe.methods.permutation.odds_ratios import COLUMNS
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.report.blocks import Block, Charts, Table
from permpipe.result import Result

_MOST_GROUPS, _MOST_RATIOS = 8, 30


def _cells(values: pd.Series, groups: pd.Series, name: str) -> Iterator[tuple[str, pd.Series]]:
    statistic = STATISTICS[name]
    if statistic.categorical or not pd.api.types.is_numeric_dtype(values):
        for level, counts in (table := pd.crosstab(values, groups)).iterrows():
            shares = (counts / table.sum()).map("{:.0%}".format)
            label = f"{level:g}" if isinstance(level, float) else str(level)
            yield f"{label}, n (%)", counts.map("{:,}".format) + " (" + shares + ")"
    elif statistic.of_ranks:
        quartiles = values.groupby(groups).quantile(np.array([0.5, 0.25, 0.75])).unstack()
        text = quartiles[[0.5, 0.25, 0.75]].apply(
            lambda x: "{:.4g} ({:.4g} to {:.4g})".format(*x), axis=1
        )
        yield "median (quartiles)", text
    else:
        moments = values.groupby(groups).agg(["mean", "std"])
        yield "mean (SD)", moments.apply(lambda x: "{:.4g} ({:.3g})".format(*x), axis=1)


def by_group(y: pd.DataFrame, groups: pd.Series, result: Result) -> list[Block]:
    """The table with which a trial's paper opens."""
    sizes = groups.value_counts().sort_index()
    tested = result.table.dropna(subset="p")
    if len(sizes) > _MOST_GROUPS or tested.empty:
        return []
    titles = {level: f"{level} (n = {size:,})" for level, size in sizes.items()}
    p_columns, rows = list(dict.fromkeys(["p", result.deciding_column])), []
    for _, row in tested.iterrows():
        summaries = _cells(y[row["feature"]], groups, row["statistic_name"])
        for i, (summary, cells) in enumerate(summaries):
            shown = {title: cells.get(level) for level, title in titles.items()}
            p = row[p_columns].to_dict() if i == 0 else {}
            rows.append({"feature": row["feature"], "summary": summary, **shown, **p})
    caption = (
        f"Each feature by {groups.name}, over the values present, and without regard to strata."
    )
    return [Table(pd.DataFrame(rows), caption)]


def forest(result: Result) -> list[Block]:
    if COLUMNS[0] not in result.table:
        return []
    table = result.table.dropna(subset=COLUMNS[0])
    table = table.loc[table["p"].nsmallest(_MOST_RATIOS).index].sort_index()
    if table.empty:
        return []
    labels = [f"{x.feature}: {x.odds_of}" for x in table.itertuples()]
    term = result.info.get("odds_term", table["term"].iloc[0])
    chart = ratios_chart(labels, table[list(COLUMNS)], f"odds ratio, {term}")
    caption = (
        f"The odds of the level named, against those in the reference group, with exact "
        f"{100 * result.info['confidence']:g}% intervals. One that meets the edge has no end there."
    )
    return [Charts([chart], caption, 2)]


def statistics_used(result: Result) -> str:
    """What reads on from `with the`."""
    if "titles" not in result.info:
        return str(result.info["title"])
    features = result.table.groupby("statistic_name")["feature"]
    parts = []
    for name, title in result.info["titles"].items():
        own = features.get_group(name)
        parts.append(f"{title} for {', '.join(own) if len(own) <= 8 else f'{len(own):,} features'}")
    *others, last = parts
    return f"{', the '.join(others)}, and the {last}" if others else last


def sentences(result: Result) -> str:
    info, text = result.info, ""
    if COLUMNS[0] in result.table:
        common = ", common to the strata" if info["strata"] > 1 or info["design"] == "pairs" else ""
        text += (
            f" Odds ratios are conditional maximum likelihood estimates{common}, with exact "
            f"{100 * info['confidence']:g}% intervals."
        )
    if "titles" in info:
        each = " for each term" if info.get("adjust_within") == "term" else ""
        text += f" All features shared their rearrangements, and were one family of tests{each}."
        if {"maxt", "kfwer"}.intersection(info["adjust"]):
            text += (
                " To be compared, their statistics were turned into approximate normal deviates."
            )
    return text
