"""The report's section for `method: concordance`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.methods.result import ALPHA, Result
from permpipe.plots.canvas import BLUE, GREY, RED, panels, short
from permpipe.report.blocks import (
    Block,
    Heading,
    Paragraph,
    Plot,
    Section,
    Table,
    feature_title,
    results_table,
)

if TYPE_CHECKING:
    from permpipe.workflow.analyses.concordance import Concordance
    from permpipe.workflow.study import Study

_IN_DETAIL = 4  # up to this many features each get their own plots
_WORST = 8
_P_VALUES = ["p", "p_naive", "p_asymptotic", "p_fisher_z"]


def section(analysis: Concordance, study: Study, result: Result) -> Section:
    x, y = analysis.measurements(study, [])
    features = result.table.dropna(subset="estimate").drop_duplicates("feature")
    blocks: list[Block] = []
    if result.info["offset_dominates"]:
        blocks.append(_offset_warning(result.info["offset_dominates"], x.shape[1]))
    if x.shape[1] <= _IN_DETAIL:
        for feature in features["feature"]:
            if x.shape[1] > 1:
                blocks.append(Heading(feature_title(result, feature)))
            blocks += _one_feature(analysis, result, feature, x[feature], y[feature])
    elif len(features):
        blocks += _many_features(analysis, result, features, x, y)
    if len(features):
        blocks.append(_which_to_trust(result))
    blocks.append(results_table(result, "Every feature and null value, by p-value."))
    return Section(blocks, _methods(analysis, result))


def _one_feature(
    analysis: Concordance, result: Result, feature: str, x: pd.Series, y: pd.Series
) -> list[Block]:
    rows = result.table[result.table["feature"] == feature]
    row = rows.iloc[0]
    limits = result.tables["differences"].set_index("feature").loc[feature]
    figure, axes = panels(3, size=(3.3, 3.1))
    _identity_scatter(axes[0], x, y, analysis)
    _bland_altman(axes[1], x, y, limits, analysis)
    _split(axes[2], row, analysis)
    means = ", and with replicates they are those of the means" * (analysis.rater is not None)
    caption = (
        "Left: the pairs, with the line of identity on which perfect agreement lies. Middle: the "
        f"Bland–Altman plot. The mean difference is {limits['mean_difference']:.4g} (solid), and "
        f"the 95% limits of agreement are {limits['lower_limit']:.4g} and "
        f"{limits['upper_limit']:.4g} (dashed); they assume normal differences of one spread"
        f"{means}. Right: concordance is the product of precision (Pearson's r, how near the pairs "
        "lie to some line) and accuracy (how near that line is to identity)."
    )
    return [
        Plot(figure, caption),
        Table(
            rows[["null_value", *_P_VALUES, "note"]],
            "The studentised permutation test (p) beside its three comparators. The naive test "
            "exists for the null value 0 only.",
        ),
    ]


def _identity_scatter(axes: Any, x: pd.Series, y: pd.Series, analysis: Concordance) -> None:
    axes.scatter(x, y, **_dots(len(x)))
    ends = [*axes.get_xlim(), *axes.get_ylim()]
    both = min(ends), max(ends)
    axes.plot(both, both, color=GREY, linewidth=1, zorder=0)
    axes.set(
        xlim=both, ylim=both, xlabel=short(analysis.labels[0]), ylabel=short(analysis.labels[1])
    )
    axes.locator_params(nbins=5)
    axes.set_box_aspect(1)


def _bland_altman(
    axes: Any, x: pd.Series, y: pd.Series, limits: pd.Series, analysis: Concordance
) -> None:
    axes.scatter((x + y) / 2, y - x, **_dots(len(x)))
    axes.axhline(0, color=GREY, linewidth=1, zorder=0)
    for name, style in (("mean_difference", "-"), ("lower_limit", "--"), ("upper_limit", "--")):
        axes.axhline(limits[name], color=RED, linestyle=style, linewidth=1)
    axes.set(
        xlabel="mean of the two",
        ylabel=f"{short(analysis.labels[1], 18)} − {short(analysis.labels[0], 18)}",
    )
    axes.set_box_aspect(1)


def _split(axes: Any, row: pd.Series, analysis: Concordance) -> None:
    parts = {"precision": row["pearson"], "accuracy": row["accuracy"]}
    parts["product"] = row["pearson"] * row["accuracy"]
    bars = axes.bar(list(parts), list(parts.values()), width=0.6, color=[GREY, GREY, BLUE])
    axes.bar_label(bars, fmt="%.3f", padding=2)
    if pd.notna(row["lower_bound"]):
        label = f"{100 * (analysis.confidence or 0):g}% lower bound {row['lower_bound']:.3f}"
        axes.hlines(row["lower_bound"], 1.6, 2.4, color=RED, label=label)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    lowest = np.nanmin([row["pearson"], row["lower_bound"]])
    axes.set_ylim(lowest - 0.15 if lowest < 0 else 0, 1.1)
    axes.set_box_aspect(1)


def _dots(count: int) -> dict[str, Any]:
    size, alpha = (18, 0.8) if count < 200 else (6, 0.5) if count < 3000 else (2, 0.3)
    return {"s": size, "alpha": alpha, "color": BLUE, "linewidths": 0, "rasterized": True}


def _many_features(
    analysis: Concordance, result: Result, features: pd.DataFrame, x: pd.DataFrame, y: pd.DataFrame
) -> list[Block]:
    figure, (spread, parts) = panels(2, size=(4.2, 2.9))
    estimates = features["estimate"]
    edges = np.linspace(min(estimates.min(), 0.99), 1, 41)
    spread.hist(estimates, bins=edges, color=BLUE, edgecolor="white", linewidth=0.5)
    for value in result.info["null_values"]:
        spread.axvline(value, color=RED, linestyle="--", linewidth=1)
    spread.set(xlabel=analysis.measure_name, ylabel="features")
    spread.locator_params(axis="y", integer=True)
    parts.scatter(features["pearson"], features["accuracy"], **_dots(len(features)))
    parts.set(xlabel="precision (Pearson's r)", ylabel="accuracy")
    distribution = Plot(
        figure,
        f"Left: the estimates of {counted(len(features), 'feature')}, with median "
        f"{estimates.median():.3f}; dashed lines mark the null values. Right: the two factors of "
        "concordance. Low accuracy is a shift or a change of scale, which calibration can mend; "
        "low precision is noise, or a feature that hardly varies between subjects.",
    )
    worst = features.sort_values(["estimate", "feature"]).head(_WORST)
    figure, axes = panels(len(worst), 4, (2.5, 2.8))
    for panel, feature, estimate in zip(axes, worst["feature"], worst["estimate"], strict=True):
        _identity_scatter(panel, x[feature], y[feature], analysis)
        panel.set_title(f"{short(feature_title(result, feature), 26)}: {estimate:.2f}")
    caption = "The features that agree worst, with their estimates and the line of identity."
    return [distribution, Plot(figure, caption), _rejections(result)]


def _rejections(result: Result) -> Table:
    table = result.table
    p = table[list(dict.fromkeys([result.deciding_column, *_P_VALUES]))]
    found = (p <= ALPHA).where(p.notna()).astype(float).groupby(table["null_value"], sort=False)
    return Table(
        found.sum(min_count=1).astype("Int64").reset_index(),
        f"How many features have each p-value at or below {ALPHA}. The studentised permutation "
        "test (p) stands beside its three comparators, which are not adjusted.",
    )


def _which_to_trust(result: Result) -> Paragraph:
    caveat = ", with the caution above" * bool(result.info["offset_dominates"])
    return Paragraph(
        f"Trust p{caveat}. The naive permutation test (p_naive) is right only if the two "
        "measurements are independent under the null hypothesis, not merely uncorrelated. The "
        "asymptotic test and Fisher's z assume many pairs and normal data, and can reject two to "
        "four times too often."
        + " With fewer than 10 pairs, even p is approximate."
        * bool(result.table["n"].max() < 10)
    )


def _offset_warning(count: int, features: int) -> Paragraph:
    where = f"In {counted(count, 'feature')} (see the note column), a" if features > 1 else "A"
    return Paragraph(
        f"{where} constant offset between the measurements outweighs their scatter. There the "
        "test of a null value other than 0 rejects too often, and the lower bound can be too "
        "high. Claim agreement only if p_fisher_z supports it too. The null value 0 is unaffected.",
        warning=True,
    )


def _methods(analysis: Concordance, result: Result) -> str:
    info = result.info
    nulls = " and ".join(f"{value:g}" for value in info["null_values"])
    sides = "two-sided" if analysis.alternative == "two_sided" else "one-sided"
    lin = " correlation coefficient (Lin 1989)" * (analysis.measure == "ccc")
    text = (
        f"The {analysis.measure_name}{lin} of {' and '.join(analysis.labels)} was tested against "
        f"{nulls} ({sides}) with the studentised permutation test of Hutson and Yu (2021), on the "
        f"complete pairs among {counted(info['subjects'], 'subject')}."
    )
    if analysis.rater is not None:
        text += " Any replicates of a subject were averaged."
    if any(info["null_values"]) or info["confidence"]:
        text += " For null values other than 0, " + (
            "the larger p-value of the two orders of the measurements was taken."
            if analysis.symmetric
            else f"{analysis.labels[0]} was taken as the first measurement."
        )
    if info["confidence"]:
        text += f" The {100 * info['confidence']:g}% lower bound was found by inverting the test."
    return text
