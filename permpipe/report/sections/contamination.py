"""The report's section for `method: contamination`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permpipe.methods.contamination.cohort import as_cohort, subjects
from permpipe.methods.contamination.scan import scan_summary
from permpipe.methods.result import ALPHA, Result
from permpipe.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, SKY, log_axis, panels, short
from permpipe.report.blocks import Block, Paragraph, Plot, Section, Table, feature_title

if TYPE_CHECKING:
    from permpipe.workflow.analyses.contamination import Contamination
    from permpipe.workflow.study import Study

_TOP = 6
_GAPS = ("difference", "expected_difference")
_READING = (
    "A p-value that falls as more negatives are relocated is what false negatives would cause, "
    "and one that rises gives no sign of them; this is a sensitivity analysis, "
    "and it diagnoses no one."
)
_DIRECTIONS = {
    "negatives_higher": "those with the lowest values",
    "negatives_lower": "those with the highest values",
    "auto": "from the end given by the order of the means, chosen afresh in every permutation",
    "skewness": "from the end given by the groups' skewness, chosen afresh in every permutation",
}


def section(analysis: Contamination, study: Study, result: Result) -> Section:
    table = _strongest_first(result.table)
    scan = result.tables.get("skewness")
    p_values = [name for name in table if name == "p" or name.startswith("p_")]
    leading = ["feature", "symbol", "percentage", "direction", *p_values, *_GAPS]
    blocks: list[Block] = [
        Paragraph(_READING),
        Table(
            table[[name for name in dict.fromkeys([*leading, *table]) if name in table]],
            "Every trait at each percentage, by p_any_percentage, which allows for trying several "
            "percentages but not several traits. Relocation alone makes a gap of "
            "expected_difference, so difference and cohens_d overstate the effect.",
        ),
    ]
    if top := list(table.dropna(subset="p")["feature"].unique()[:_TOP]):
        blocks.append(_top_traits(analysis, study, result, top))
    if scan is None:
        blocks.append(Paragraph("To estimate the contamination, set `skewness_scan: true`."))
    else:
        summary = scan_summary(scan).set_index("feature").loc[table["feature"].unique()]
        blocks.append(
            Table(
                summary.reset_index(),
                "The skewness scan, in percent of the negatives. The estimate is the upper end of "
                "the range in which the groups' skewness does not differ; it is empty where there "
                "is no such range or the scan ends first. Take it as a rough upper limit: it "
                "is often large with no false negative at all, and a range that starts at 0 is no "
                "evidence of any.",
            )
        )
    return Section(blocks, _methods(analysis, result))


def _strongest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Keeps each trait's rows together. Among equal p-values, the largest effect leads."""
    excess = 1 - table["expected_difference"] / table["difference"].where(table["difference"] != 0)
    effect = (table["cohens_d"] * excess).abs().groupby(table["feature"]).transform("max")
    p = table.groupby("feature")["p_any_percentage"].transform("min")
    keys = pd.DataFrame({"p": p, "effect": -effect})
    return table.loc[keys.sort_values(["p", "effect"], kind="stable").index]


def _top_traits(analysis: Contamination, study: Study, result: Result, top: list[str]) -> Plot:
    values, positive, strata = analysis.inputs(study)
    cohort = as_cohort(values[top], positive, strata)
    scan = result.tables.get("skewness")
    columns = 2 if scan is None else 3
    figure, axes = panels(len(top) * columns, columns, (3.3, 2.2))
    figure.get_layout_engine().set(h_pad=0.1)
    floor = 1 / (result.info["permutations"] + 1)
    for trait, feature in enumerate(top):
        rows = result.table[result.table["feature"] == feature].dropna(subset="p")
        last, row = rows.iloc[-1], axes[trait * columns :]
        moved = cohort.sizes[trait, 0] - last["n_negative"]
        _groups(row[0], subjects(cohort, trait, moved, last["direction"] == "negatives_higher"))
        row[0].set_title(short(feature_title(result, feature), 42), loc="left", fontweight="bold")
        _p_values(row[1], rows, floor, legend=trait == 0)
        if scan is not None:
            _scan(row[2], scan[scan["feature"] == feature].dropna(subset="p"), legend=trait == 0)
    caption = (
        "The top traits. First, both groups as labelled, with their means as bars and in orange "
        "the negatives that move at the largest percentage"
        + ("; the strata's means have been taken out. " if cohort.stratified else ". ")
        + f"Second, p against the percentage: dashed at {ALPHA}, and dotted at the smallest p "
        "that this many permutations can give."
    )
    if scan is not None:
        caption += (
            " Third, each group's skewness as negatives are relocated: the shading covers the "
            f"range with p > {ALPHA}, and the line marks where they are most alike."
        )
    return Plot(figure, caption)


def _groups(axes: Any, people: pd.DataFrame) -> None:
    size = 12 if len(people) < 300 else 4 if len(people) < 2000 else 1.5
    for place, colour in enumerate((BLUE, GREEN)):
        group = people[people["positive"] == bool(place)]
        spread = place + (np.arange(len(group)) * 0.618034 % 1 - 0.5) * 0.6
        colours = np.where(group["relocated"], ORANGE, colour)
        axes.scatter(spread, group["value"], s=size, c=colours, alpha=0.8, linewidths=0)
        axes.hlines(group["value"].mean(), place - 0.38, place + 0.38, color="black", linewidth=1.2)
    negatives, moved = (~people["positive"]).sum(), people["relocated"].sum()
    labels = [
        f"{negatives:,} negative\n{moved:,} relocated",
        f"{len(people) - negatives:,} positive",
    ]
    axes.set_xticks([0, 1], labels)


def _p_values(axes: Any, rows: pd.DataFrame, floor: float, legend: bool) -> None:
    axes.plot(rows["percentage"], rows["p"], "o-", color=RED, markersize=4, label="p", zorder=3)
    if "p_doubled" in rows:
        axes.plot(rows["percentage"], rows["p_doubled"], ".-", color=SKY, label="p_doubled")
        if legend:
            axes.legend(handlelength=1, loc="upper left", ncols=2, borderaxespad=0)
    axes.axhline(ALPHA, color=GREY, linestyle="--", linewidth=1)
    axes.axhline(floor, color=GREY, linestyle=":", linewidth=1)
    log_axis(axes)
    axes.set(xlabel="% relocated", ylabel="p", ylim=(min(floor, ALPHA) / 2, 1.5))
    axes.set_title(rows["direction"].iloc[0].replace("_", " "))
    if len(rows) <= 8:
        axes.set_xticks(rows["percentage"], [f"{share:g}" for share in rows["percentage"]])


def _scan(axes: Any, rows: pd.DataFrame, legend: bool) -> None:
    first = rows.iloc[0]
    axes.plot(rows["percentage"], rows["skewness_negative"], color=BLUE, label="negative")
    axes.plot(rows["percentage"], rows["skewness_positive"], color=GREEN, label="positive")
    axes.axvline(first["most_alike"], color=GREY, linewidth=1)
    found = "never alike"
    if pd.notna(first["range_lower"]):
        lower, upper = first["range_lower"], first["range_upper"]
        axes.axvspan(lower - 0.5, upper + 0.5, color=GREY, alpha=0.2, linewidth=0)
        found = f"alike from {lower:g}% to {upper:g}%" if upper > lower else f"alike at {lower:g}%"
    end = "lowest" if first["direction"] == "negatives_higher" else "highest"
    axes.set(xlabel=f"% relocated, {end} first", ylabel="skewness", title=found)
    if legend:
        axes.legend(handlelength=1)


def _methods(analysis: Contamination, result: Result) -> str:
    info = result.info
    shares = ", ".join(f"{share:g}%" for share in info["percentages"])
    text = (
        f"Each trait was compared between {info['n_negative']:,} test-negative and "
        f"{info['n_positive']:,} test-positive subjects ({analysis.status}) with the "
        f"{analysis.alternative.replace('_', '-')} permutation test for contaminated data (Flegr "
        "and Tureček 2020), among the subjects with a value. In the data and in every permutation, "
        f"{shares} of the negatives, {_DIRECTIONS[analysis.direction]}, were moved to the "
        "positives before the means were compared. Adjustments ran within each percentage."
    )
    if analysis.strata:
        strata = " and ".join(
            f"{name} (cut at {', '.join(f'{cut:g}' for cut in sorted(cuts))})" if cuts else name
            for name, cuts in analysis.strata.items()
        )
        text += (
            f" Values were centred, and labels permuted, within {info['strata']:,} strata of "
            f"{strata}."
        )
    if "skewness" in result.tables:
        text += (
            " The contamination was estimated as the largest percentage at which the groups' "
            f"skewness differed no more than that of random splits (p > {ALPHA})."
        )
    return text
