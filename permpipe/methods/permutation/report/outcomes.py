"""The report's parts for a table of outcomes: each group's summary, and the estimates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from permpipe.figures.forest import margin_chart, ratios_chart
from permpipe.figures.results import SHIFT, feature_title
from permpipe.methods.permutation import risk_null
from permpipe.methods.permutation.odds_ratios import COLUMNS
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.of_ranks import McNemar, Sign
from permpipe.multiplicity.rows import EQUIVALENT
from permpipe.report.blocks import Block, Charts, Table
from permpipe.report.features import abridged
from permpipe.result import Result

_MOST_GROUPS, _MOST_RATIOS, _MOST_MARGINS = 8, 30, 12


def _cells(values: pd.Series, groups: pd.Series, name: str) -> Iterator[tuple[str, pd.Series]]:
    statistic = STATISTICS.get(name)
    if statistic is None or statistic.categorical or not pd.api.types.is_numeric_dtype(values):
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
    if "margin" in tested:
        caption += " Where a feature has a margin, p tests against that, and not for a difference."
    return [Table(pd.DataFrame(rows), caption)]


def forest(result: Result) -> list[Block]:
    return _against_margins(result) + _odds_ratios(result)


def _against_margins(result: Result) -> list[Block]:
    """A chart for each test, since each feature has its own units."""
    if "margin" not in result.table:
        return []
    table, ratio, charts = result.table.dropna(subset=["margin", "p"]), result.info.get("ratio"), []
    for _, row in table.iterrows() if len(table) <= _MOST_MARGINS else ():
        estimate = SHIFT[0] if pd.notna(row.get(SHIFT[0])) else "effect"
        values = [row[estimate + end] for end in ("", "_lower", "_upper")]
        margins = row["margin"] * np.array([-1, 1] if row["alternative"] == EQUIVALENT else [1])
        if pd.notna(values).all():
            event = row.get("odds_of")
            title = ratio or (estimate if pd.isna(event) else f"difference in the share of {event}")
            name = feature_title(table, row["feature"])
            charts.append(margin_chart(name, row["term"], values, margins, title, bool(ratio)))
    caption = (
        f"Each estimate with its {100 * result.info['confidence']:g}% interval. A red line is a "
        "margin, and the dashed line is no effect."
    )
    return [Charts(charts, caption, 2)] if charts else []


def _odds_ratios(result: Result) -> list[Block]:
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


def _names(result: Result) -> set[str]:
    return {result.info["statistic"], *result.info.get("titles", ())}


def _estimates(result: Result) -> Iterator[str]:
    info, names = result.info, _names(result)
    if SHIFT[0] in result.table:
        of_ranks = names & {x for x, statistic in STATISTICS.items() if statistic.of_ranks}
        what = ["the shift of Hodges and Lehmann (1963)"] * bool(of_ranks)
        what += ["the median"] * (Sign.name in names)
        yield (
            "Those effects are of means. The estimate that goes with a test of ranks or signs is "
            f"{' or '.join(what)}, whose {100 * info['confidence']:g}% interval inverts it."
        )
    tables = any(x.categorical for name, x in STATISTICS.items() if name in names)
    # Beside other statistics, a table has a difference of shares only if it is 2 × 2.
    shares = COLUMNS[0] in result.table if "titles" in info else result.table["effect"].count()
    if (tables and shares and info["strata"] > 1) or names & {risk_null.NAME, McNemar.name}:
        paired = info["design"] != "predictor" or 2 * info["strata"] >= info["samples_used"]
        how = "Tango (1998)" if paired else "Miettinen and Nurminen (1985)"
        how += ", with Mantel and Haenszel's weights" if info["strata"] > 1 and not paired else ""
        yield f"Differences of risks have the score interval of {how}."


def _margins(result: Result) -> Iterator[str]:
    table, ratio = result.table.dropna(subset="margin"), result.info.get("ratio")
    groups = table.groupby(["alternative", "margin"], sort=False)["feature"].unique()
    nulls = []
    for (side, margin), features in zip(groups.index, groups, strict=True):
        low, high = (f"{np.exp(x) if ratio else x:.4g}" for x in (-margin, margin))
        bound = {"greater": f"at most {high}", "less": f"at least {high}"}
        alone = len(table) == len(result.table) and len(groups) == 1
        whose = "" if alone else f" for {abridged(list(features), 4)}"
        nulls.append(bound.get(side, f"outside {low} to {high}") + whose)
    stated = "; ".join(nulls) if len(nulls) <= _MOST_MARGINS else "beyond each feature's own margin"
    shifts = SHIFT[0] in table and table[SHIFT[0]].notna().any()
    what = ratio or ("effect, or for ranks and signs the shift," if shifts else "effect")
    yield f"The null hypothesis was that the {what} is {stated}."
    if (table["alternative"] == EQUIVALENT).any():
        yield "Equivalence was tested by the weaker of two one-sided tests (Schuirmann 1987)."
    if risk_null.NAME in _names(result):
        yield (
            "For a difference of risks, the null distribution is that of trials drawn at the "
            "likeliest risks that differ by the margin."
        )
        if {"maxt", "minp"}.intersection(result.info["adjust"]):
            yield "Those lack the features' correlation, so no adjusted p-value is below Holm's."


def sentences(result: Result) -> str:
    info, margins = result.info, _margins(result) if "margin" in result.table else ()
    text = "".join(f" {x}" for x in (*_estimates(result), *margins))
    if COLUMNS[0] in result.table:
        common = ", common to the strata" if info["strata"] > 1 or info["design"] == "pairs" else ""
        text += (
            f" Odds ratios are conditional maximum likelihood estimates{common}, with exact "
            f"{100 * info['confidence']:g}% intervals."
        )
    if "titles" in info:
        each = " for each term" if info.get("adjust_within") == "term" else ""
        shared = "" if risk_null.NAME in _names(result) else " shared their rearrangements, and"
        text += f" All features{shared} were one family of tests{each}."
        if {"maxt", "kfwer"}.intersection(info["adjust"]):
            text += (
                " To be compared, their statistics were turned into approximate normal deviates."
            )
    return text
