"""The report's section for `method: contamination`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.figures.charts import (
    Axis,
    Chart,
    across,
    boxes,
    line,
    points,
    segments,
    spread,
    upright,
)
from permpipe.figures.results import feature_title
from permpipe.figures.style import BLUE, GREEN, GREY, ORANGE, RED, SKY
from permpipe.methods.contamination.analysis import Contamination
from permpipe.methods.contamination.cohort import StatusCohort, as_cohort, subjects
from permpipe.methods.contamination.scan import scan_summary
from permpipe.methods.study import Study
from permpipe.report.blocks import (
    Block,
    Charts,
    Explorer,
    Paragraph,
    Section,
    SheetColumn,
    Table,
    Term,
)
from permpipe.report.features import findings, values_of
from permpipe.result import ALPHA, Result

_ALL_SHOWN = 4  # traits; of more, the reader chooses one
_MOST_DETAILS, _MOST_POINTS = 50, 200_000
_GAPS = ("difference", "expected_difference")
_READING = (
    "A p-value that falls as more negatives are relocated is what false negatives would cause, "
    "and one that rises gives no sign of them; this is a sensitivity analysis, "
    "and it diagnoses no one."
)
_DIRECTIONS = {
    "negatives_higher": "those with the lowest values",
    "negatives_lower": "those with the highest values",
    "both": "the lowest in one test and the highest in another",
    "auto": "from the end given by the order of the means, chosen afresh in every permutation",
    "skewness": "from the end given by the groups' skewness, chosen afresh in every permutation",
}


def section(analysis: Contamination, study: Study, result: Result) -> Section:
    table = _strongest_first(result.table)
    scan = result.tables.get("skewness")
    p_values = [name for name in table if name == "p" or name.startswith("p_")]
    leading = ["feature", "symbol", "percentage", "direction", *p_values, *_GAPS]
    rows = table[[name for name in dict.fromkeys([*leading, *table]) if name in table]]
    caption = (
        "Every trait at each percentage, by p_any_percentage, which allows for trying several "
        "percentages but not several traits. Relocation alone makes a gap of "
        "expected_difference, so difference and cohens_d overstate the effect."
    )
    values, positive, strata = analysis.inputs(study)
    traits = table.dropna(subset="p")["feature"].unique().tolist()
    top = traits[: min(_MOST_DETAILS, max(_ALL_SHOWN, _MOST_POINTS // len(values)))]
    details, about = (
        _top_traits(as_cohort(values[top], positive, strata), result, top) if top else ({}, "")
    )
    if len(top) < len(traits):
        about += f" Past the first {len(top)} traits, only the groups are shown."
    dataset = study.samples.dataset
    status = SheetColumn(analysis.status, np.asarray(positive, float), ["negative", "positive"])
    tests = Explorer(
        rows,
        caption,
        result.deciding_column,
        result.alpha,
        [Term(x=status)],
        values_of(dataset, values.index, values if dataset.kind == "table" else None),
        details={(name, ""): charts for name, charts in details.items()},
        about=about,
    )
    blocks: list[Block] = [Paragraph(_READING), tests]
    if len(traits) <= _ALL_SHOWN:
        charts = [chart for own in details.values() for chart in own]
        shown = [Charts(charts, about, len(charts) // len(top))] if top else []
        blocks[1:] = [*shown, Table(rows, caption)]
    if scan is None:
        blocks.append(Paragraph("To look for signs of contamination, set `skewness_scan: true`."))
    else:
        summary = scan_summary(scan).set_index("feature").loc[table["feature"].unique()]
        blocks.append(_scan_table(summary.reset_index()))
    sizes = "{n_negative:,} test negative and {n_positive:,} positive".format(**result.info)
    return Section(
        blocks, _methods(analysis, result), [f"{sizes} ({analysis.status}).", *findings(tests)]
    )


def _scan_table(summary: pd.DataFrame) -> Table:
    caption = (
        "The skewness scan, in percent of the negatives. Over the range, the groups' skewness does "
        "not differ. One that starts above 0 is a sign of false negatives, or of groups that "
        "differ in shape. Neither the range nor most_alike estimates how many there are. "
    )
    if summary["upper_limit"].notna().any():
        caption += (
            "upper_limit is a 95% upper confidence limit for their share, if they are at least as "
            "affected as the positives. At 100 the trait cannot tell."
        )
    else:
        summary = summary.drop(columns="upper_limit")
        caption += "An upper confidence limit needs a stated direction, and no strata."
    return Table(summary.drop(columns="estimate"), caption)


def _strongest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Keeps each trait's rows together. Among equal p-values, the largest effect leads."""
    excess = 1 - table["expected_difference"] / table["difference"].where(table["difference"] != 0)
    effect = (table["cohens_d"] * excess).abs().groupby(table["feature"]).transform("max")
    p = table.groupby("feature")["p_any_percentage"].transform("min")
    keys = pd.DataFrame({"p": p, "effect": -effect})
    return table.loc[keys.sort_values(["p", "effect"], kind="stable").index]


def _top_traits(
    cohort: StatusCohort, result: Result, top: list[str]
) -> tuple[dict[str, list[Chart]], str]:
    """Each one's charts, and their caption."""
    scan, charts = result.tables.get("skewness"), {}
    floor = (1 + (result.info["direction"] == "both")) / (result.info["permutations"] + 1)
    tests = result.table[result.table["feature"].isin(top)].dropna(subset="p").groupby("feature")
    scans = None if scan is None else scan[scan["feature"].isin(top)].groupby("feature")
    for trait, feature in enumerate(top):
        rows = tests.get_group(feature)
        last = rows.iloc[-1]
        moved = cohort.sizes[trait, 0] - last["n_negative"]
        people = subjects(cohort, trait, moved, last["direction"] == "negatives_higher")
        charts[feature] = [
            replace(_groups(people), title=feature_title(result.table, feature)),
            _p_values(rows, floor, result.alpha),
            *([] if scans is None else [_scan(scans.get_group(feature))]),
        ]
    caption = (
        "First, both groups as labelled, with their means as bars and in orange "
        "the negatives that move at the largest percentage"
        + ("; the strata's means have been taken out. " if cohort.stratified else ". ")
        + f"Second, p against the percentage: dashed at {result.alpha}, and dotted at the smallest "
        "p that this many permutations can give."
    )
    if scan is not None:
        caption += (
            " Third, each group's skewness as negatives are relocated: the shading covers the "
            f"range with p > {ALPHA}, and the line marks where they are most alike."
        )
    return charts, caption


def _groups(people: pd.DataFrame) -> Chart:
    positive, moved, y = (people[x].to_numpy() for x in ("positive", "relocated", "value"))
    x, size = positive + spread(len(y), 0.6), 30 if len(y) < 300 else 10 if len(y) < 2000 else 4
    means, places = [y[~positive].mean(), y[positive].mean()], np.arange(2)
    stays, label = ~positive & ~moved, f"{moved.sum():,} relocated"
    layers = [
        points(x[stays], y[stays], BLUE, size=size),
        points(x[positive], y[positive], GREEN, size=size),
        points(x[moved], y[moved], ORANGE, size=size, shape="diamond", label=label),
        segments(places - 0.38, means, places + 0.38, means, width=2),
    ]
    labels = [f"{(~positive).sum():,} negative", f"{positive.sum():,} positive"]
    return Chart(Axis(labels=labels), Axis("value"), layers)


def _p_values(rows: pd.DataFrame, floor: float, alpha: float) -> Chart:
    shares, layers = rows["percentage"], [across(alpha), across(floor, dash="dotted")]
    for name, shade, shape in (("p_doubled", SKY, "square"), ("p", RED, "circle")):
        if name in rows:
            names = [f"{x:g}%: {name} = {p:.3g}" for x, p in zip(shares, rows[name], strict=True)]
            label = name if "p_doubled" in rows else ""
            dots = points(shares, rows[name], shade, names=names, shape=shape, label=label)
            layers += [line(shares, rows[name], shade), dots]
    ways = ", then ".join(rows["direction"].unique()).replace("_", " ")
    return Chart(
        Axis("% relocated", ticks=shares.tolist() if len(rows) <= 8 else None),
        Axis("p", log=True, domain=(min(floor, alpha) / 2, 1.5)),
        layers,
        ways.replace("then negatives", "then").capitalize(),
    )


def _scan(rows: pd.DataFrame) -> Chart:
    first = rows.iloc[0]
    layers = [
        line(rows["percentage"], rows["skewness_negative"], BLUE, label="negative"),
        line(rows["percentage"], rows["skewness_positive"], GREEN, "dashed", label="positive"),
    ]
    found = "No skewness to compare"
    if pd.notna(first["most_alike"]):
        layers.append(upright(first["most_alike"], GREY, "solid"))
        found = "Never alike"
    if pd.notna(first["range_lower"]):
        lower, upper = first["range_lower"], first["range_upper"]
        layers.insert(0, boxes(lower - 0.5, upper + 0.5, None, None, GREY, opacity=0.2))
        found = f"Alike from {lower:g}% to {upper:g}%" if upper > lower else f"Alike at {lower:g}%"
    end = "lowest" if first["direction"] == "negatives_higher" else "highest"
    return Chart(Axis(f"% relocated, {end} first"), Axis("skewness"), layers, found)


def _methods(analysis: Contamination, result: Result) -> str:
    info = result.info
    shares = ", ".join(f"{share:g}%" for share in info["percentages"])
    both = info["direction"] == "both"
    sides = "" if both else f"{info['alternative'].replace('_', '-')} "
    text = (
        f"Each trait was compared between {info['n_negative']:,} test-negative and "
        f"{info['n_positive']:,} test-positive subjects ({analysis.status}) with the {sides}"
        "permutation test for contaminated data (Flegr and Tureček 2020), among the subjects with "
        f"a value. In the data and in every permutation, {shares} of the negatives, "
        f"{_DIRECTIONS[info['direction']]}, were moved to the positives before the means were "
        "compared."
    )
    if both:
        text += " The smaller of the two one-sided p-values was doubled."
    if len(info["percentages"]) > 1 and info["adjust"] and result.table["feature"].nunique() > 1:
        text += " Adjustments ran within each percentage."
    if analysis.strata:
        strata = " and ".join(
            f"{name} (cut at {', '.join(f'{cut:g}' for cut in sorted(cuts))})" if cuts else name
            for name, cuts in analysis.strata.items()
        )
        text += (
            f" Values were centred, and labels permuted, within {info['strata']:,} strata of "
            f"{strata}."
        )
    if "scan" in info:
        text += (
            f" With up to {info['scan']['percentages'][-1]:g}% of the negatives relocated, the "
            "groups' difference in skewness was compared with that of random splits."
        )
        if result.tables["skewness"]["upper_limit"].notna().any():
            text += (
                " A distribution-free 95% upper limit for the share of false negatives was taken "
                "from the numbers of negatives beyond four quantiles of the positives, supposing "
                "that false negatives are at least as affected as those."
            )
    return text
