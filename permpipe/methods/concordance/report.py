"""The report's section for `method: concordance`."""

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.figures.charts import (
    Axis,
    Chart,
    across,
    boxes,
    cloud,
    histogram,
    line,
    segments,
    upright,
    words,
)
from permpipe.figures.results import feature_names, feature_title
from permpipe.figures.style import BLUE, GREY, RED, short
from permpipe.methods.concordance.analysis import Concordance
from permpipe.methods.study import Study
from permpipe.report.blocks import (
    Block,
    Charts,
    Effect,
    Explorer,
    Heading,
    Paragraph,
    Section,
    Table,
    Term,
    results_table,
)
from permpipe.result import ALPHA, Result

_IN_DETAIL = 4  # up to this many features each get their own plots
_MOST_DETAILS, _MOST_POINTS = 200, 100_000
_SIDES = {"greater": "one-sided, greater", "less": "one-sided, less", "two_sided": "two-sided"}


def section(analysis: Concordance, study: Study, result: Result) -> Section:
    x, y, *_ = analysis.measurements(study)
    features = result.table.dropna(subset="estimate").drop_duplicates("feature")
    blocks: list[Block] = []
    if x.shape[1] <= _IN_DETAIL:
        for feature in features["feature"]:
            if x.shape[1] > 1:
                blocks.append(Heading(feature_title(result.table, feature)))
            blocks += _one_feature(analysis, result, feature, x[feature], y[feature])
    elif len(features):
        blocks += _many_features(analysis, result, features, x, y)
    if len(features):
        blocks += [_which_to_trust(result), *_assumptions(analysis, result)]
    if x.shape[1] <= _IN_DETAIL or not len(features):
        blocks.append(results_table(result, "Every feature and null value, by p-value."))
    summary = (
        f"{' against '.join(analysis.labels)}, in {counted(result.info['subjects'], 'subject')}."
    )
    return Section(blocks, _methods(analysis, result), [summary])


def _p_values(result: Result) -> list[str]:
    parts = ["p_hutson_yu", "p_bootstrap"] if result.table["p_bootstrap"].notna().any() else []
    return ["p", *parts, "p_naive", "p_asymptotic", "p_fisher_z"]


def _one_feature(
    analysis: Concordance, result: Result, feature: str, x: pd.Series, y: pd.Series
) -> list[Block]:
    rows = result.table[result.table["feature"] == feature]
    limits = result.tables["differences"].set_index("feature").loc[feature]
    charts = [*_pair_charts(x, y, limits, analysis), _split(rows.iloc[0], analysis)]
    means = ""
    if limits["limits_of"] == "means of replicates":
        means = (
            ". Points and dashed limits are those of the subjects' means. For single measurements "
            f"the limits are {limits['lower_limit_single']:.4g} and "
            f"{limits['upper_limit_single']:.4g} (dotted)"
        )
    caption = (
        "First, the pairs, with the line of identity on which perfect agreement lies. Second, the "
        f"Bland–Altman plot. The mean difference is {limits['mean_difference']:.4g} (solid), and "
        f"the 95% limits of agreement are {limits['lower_limit']:.4g} and "
        f"{limits['upper_limit']:.4g} (dashed); they assume normal differences of one spread"
        f"{means}. Third, concordance is the product of precision (Pearson's r, how near the pairs "
        "lie to some line) and accuracy (how near that line is to identity)."
    )
    return [
        Charts(charts, caption, 3),
        Table(
            rows[["null_value", *_p_values(result), "note"]],
            "The test (p) beside its comparators. The naive test exists for the null value 0 only.",
        ),
    ]


def _pair_charts(
    x: pd.Series, y: pd.Series, limits: pd.Series, analysis: Concordance
) -> list[Chart]:
    """The pairs about the line of identity, and the Bland–Altman plot."""
    values = np.r_[x, y]
    low, high = (f(values[np.isfinite(values)]) for f in (np.min, np.max))
    margin = (high - low) / 20 or 1
    both = low - margin, high + margin
    pairs = [line(both, both, GREY, width=1), cloud(x, y, x.index)]
    across_, up = (Axis(short(label), domain=both) for label in analysis.labels)
    layers = [
        across(0, GREY, "solid"),
        cloud((x + y) / 2, y - x, x.index),
        across(limits["mean_difference"], RED, "solid"),
        across(limits[["lower_limit", "upper_limit"]], RED),
    ]
    if limits["limits_of"] == "means of replicates":
        layers.append(across(limits[["lower_limit_single", "upper_limit_single"]], RED, "dotted"))
    gap = f"{short(analysis.labels[1], 18)} − {short(analysis.labels[0], 18)}"
    return [
        Chart(across_, up, pairs, "Agreement", square=True),
        Chart(Axis("mean of the two"), Axis(gap), layers, "Bland–Altman", square=True),
    ]


def _split(row: pd.Series, analysis: Concordance) -> Chart:
    parts = np.array([row["pearson"], row["accuracy"], row["pearson"] * row["accuracy"]])
    at = np.arange(3)
    layers = [
        boxes(at - 0.3, at + 0.3, 0, parts, [GREY, GREY, BLUE]),
        words(at, np.maximum(parts, 0), [f"{x:.3f}" for x in parts]),
    ]
    if pd.notna(bound := row["lower_bound"]):
        label = f"{100 * (analysis.confidence or 0):g}% lower bound {bound:.3f}"
        layers.append(segments(1.6, bound, 2.4, bound, RED, width=2, label=label))
    lowest = np.nanmin([row["pearson"], bound, 0])
    y = Axis(domain=(lowest - 0.15 if lowest < 0 else 0, 1.1))
    x = Axis(labels=["precision", "accuracy", "product"])
    return Chart(x, y, layers, "The factors of concordance", square=True)


def _many_features(
    analysis: Concordance, result: Result, features: pd.DataFrame, x: pd.DataFrame, y: pd.DataFrame
) -> list[Block]:
    estimates, measure = features["estimate"], analysis.measure_name
    edges = np.linspace(min(estimates.min(), 0.99), 1, 41)
    spread = [histogram(estimates, edges), upright(result.info["null_values"], RED)]
    parts = cloud(features["pearson"], features["accuracy"], feature_names(features))
    distribution = Charts(
        [
            Chart(Axis(measure), Axis("features", whole=True), spread),
            Chart(Axis("precision (Pearson's r)"), Axis("accuracy"), [parts]),
        ],
        f"First, the estimates of {counted(len(features), 'feature')}, with median "
        f"{estimates.median():.3f}; dashed lines mark the null values. Second, the two factors of "
        "concordance. Low accuracy is a shift or a change of scale, which calibration can mend; "
        "low precision is noise, or a feature that hardly varies between subjects.",
        2,
    )
    rows = result.table.sort_values(["estimate", "feature"], kind="stable")
    count = min(_MOST_DETAILS, max(_IN_DETAIL, _MOST_POINTS // len(x)))
    limits, details = result.tables["differences"].set_index("feature"), {}
    for name in rows.dropna(subset="estimate")["feature"].unique()[:count]:
        details[name, ""] = _pair_charts(x[name], y[name], limits.loc[name], analysis)
    about = (
        "The pairs with the line of identity, and their differences with the mean (solid) and the "
        "95% limits of agreement (dashed)."
    )
    if count < len(features):
        about += f" This page holds those of the {count} features that agree worst."
    tests = Explorer(
        rows,
        "Every feature and null value. Those that agree worst come first.",
        result.deciding_column,
        result.alpha,
        [Term(effect=Effect(measure, columns=("estimate",)))],
        details=details,
        about=about,
    )
    return [distribution, tests, _rejections(result)]


def _rejections(result: Result) -> Table:
    table = result.table
    p = table[list(dict.fromkeys([result.deciding_column, *_p_values(result)]))]
    found = (p <= result.alpha).where(p.notna()).astype(float)
    return Table(
        found.groupby(table["null_value"], sort=False)
        .sum(min_count=1)
        .astype("Int64")
        .reset_index(),
        f"How many features have each p-value at or below {result.alpha}. The test (p) stands "
        "beside its comparators, which are not adjusted.",
    )


def _which_to_trust(result: Result) -> Paragraph:
    text = "Trust p, with the caution above." if result.info["offset_dominates"] else "Trust p."
    if "p_bootstrap" in _p_values(result):
        text += (
            " For a null value other than 0 it is the larger of p_hutson_yu, which fails under an "
            "offset, and p_bootstrap, which can fail under heavy tails."
        )
    text += (
        " The naive permutation test (p_naive) is right only if the two measurements are "
        "independent under the null hypothesis, not merely uncorrelated. The asymptotic test and "
        "Fisher's z assume many pairs and normal data, and can reject two to four times too often."
    )
    if result.table["n"].max() < 10:
        text += " With fewer than 10 pairs, even p is approximate."
    return Paragraph(text)


def _assumptions(analysis: Concordance, result: Result) -> list[Block]:
    """The bias, and whether the methods that assume normality would have served."""
    x, y = analysis.labels
    table = result.tables["differences"].dropna(subset="mean_difference")
    table = table[["feature", "mean_difference", "bias_lower", "bias_upper", "p_bias"]]
    caption = f"The bias, {y} − {x}, with its 95% interval and the paired t-test (p_bias)."
    if "normality" in result.tables:
        table = table.merge(result.tables["normality"], on="feature")
        caption += (
            f" Then Shapiro–Wilk tests of {x} (x), {y} (y) and their difference, and the "
            "Henze–Zirkler test of bivariate normality. A small p for the difference speaks "
            "against the limits of agreement, and any other against p_asymptotic and p_fisher_z. "
            "With few pairs a large p shows little."
        )
    if len(table) > _IN_DETAIL:
        p = table.filter(regex="^p_")
        counts = {"test": p.columns, "features": p.count(), f"p ≤ {ALPHA}": (p <= ALPHA).sum()}
        table = pd.DataFrame(counts).reset_index(drop=True)
        caption = (
            f"How many features fail each check, unadjusted: chance alone fails {ALPHA:.0%}. "
            f"The results folder has each one's values. {caption}"
        )
    return [Table(table, caption)]


def _methods(analysis: Concordance, result: Result) -> str:
    info = result.info
    nulls = " and ".join(f"{value:g}" for value in info["null_values"])
    lin = " correlation coefficient (Lin 1989)" if info["measure"] == "ccc" else ""
    text = (
        f"The {analysis.measure_name}{lin} of {' and '.join(analysis.labels)} was tested against "
        f"{nulls} ({_SIDES[info['alternative']]}) with the studentised permutation test of Hutson "
        f"and Yu (2021), on the complete pairs among {counted(info['subjects'], 'subject')}."
    )
    if info["replicates_averaged"]:
        text += " The replicates of a subject were averaged."
    bounded = result.table["lower_bound"].notna().any()
    if bounded:
        text += (
            f" The one-sided {100 * info['confidence']:g}% lower bound was found by inverting the "
            "test."
        )
    if any(info["null_values"]) or bounded:
        text += " For null values other than 0, " + (
            "the larger p-value of the two orders of the measurements was taken"
            if info["symmetric"]
            else f"{analysis.labels[0]} was taken as the first measurement"
        )
        if info["resamples"]:
            text += (
                ", and was replaced by that of a studentised bootstrap of Fisher's z "
                f"({counted(info['resamples'], 'resample')}), or of a normal test of z that "
                "allows for its curvature in the offset, where either was larger"
            )
        text += "."
    text += " Bias was tested with the paired t-test, and 95% limits of agreement were computed"
    if info["replicates_averaged"]:
        text += " for means and for single measurements"
    text += " (Bland and Altman 1999)."
    if "normality" in result.tables and result.tables["normality"]["p_shapiro_x"].notna().any():
        text += " Normality was checked with the Shapiro–Wilk and Henze–Zirkler tests."
    return text
