"""The report's section for `method: permutation`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from permpipe.methods.result import Result
from permpipe.plots.canvas import panels
from permpipe.plots.results import null_histogram, raw_against_adjusted, volcano
from permpipe.report.blocks import (
    Block,
    Heading,
    Plot,
    Section,
    Table,
    feature_title,
    p_value_plot,
    pooled_null_plot,
    results_table,
)

if TYPE_CHECKING:
    from permpipe.workflow.analyses.permutation import Permutation
    from permpipe.workflow.study import Study

_STATISTICS = {
    "t": "t statistic",
    "f": "F statistic",
    "sum": "centred sum",
    "coefficient": "regression coefficient",
    "pearson": "Pearson correlation",
    "spearman": "Spearman correlation",
    "wilcoxon": "Wilcoxon statistic",
    "kruskal": "Kruskal–Wallis statistic",
    "chisq": "chi-squared statistic",
    "chisq_separated": "signed chi statistic of each cell",
    "fisher": "cell count of the 2 × 2 table",
    "mcnemar": "signed root of McNemar's statistic",
    "sign": "sign statistic",
}


def section(analysis: Permutation, study: Study, result: Result) -> Section:
    table = result.table
    blocks: list[Block] = [results_table(result)]
    if "combined" in result.tables:
        sets = result.tables["combined"].sort_values("p", kind="stable")
        caption = (
            "Each set's features combined. A small p says that at least one of them has an effect."
        )
        blocks += [Heading("Sets"), Table(sets, caption), Heading("Features")]
    if table["p"].notna().sum() > 1:
        blocks += _overview(result)
    if table["p"].notna().sum() >= 40:
        blocks.append(p_value_plot(result))
    if "pooled_null" in result.tables:
        blocks.append(pooled_null_plot(result))
    if "null_histograms" in result.tables:
        blocks.append(_nulls(result))
    return Section(blocks, _methods(analysis, result))


def _overview(result: Result) -> list[Block]:
    table, adjusted = result.table, [f"p_{name}" for name in result.info["adjust"]]
    effects = bool(table["effect"].notna().any())
    if not effects and not adjusted:
        return []
    figure, axes = panels(effects + bool(adjusted), size=(4.6, 3.2))
    captions = []
    if effects:
        volcano(axes[0], table, result.deciding_column)
        captions.append(
            "Volcano plot. Points level at the top have the smallest p that these rearrangements "
            "can give."
        )
    if adjusted:
        raw_against_adjusted(axes[-1], table, adjusted)
        captions.append("Raw against adjusted p, with a dashed line at 0.05.")
    return [Plot(figure, " ".join(captions))]


def _nulls(result: Result) -> Plot:
    rows = result.tables["null_histograms"].groupby(["feature", "term"], sort=False)
    several = result.table["term"].nunique() > 1
    figure, axes = panels(len(rows), 4, (2.5, 1.9))
    for panel, ((feature, term), bins) in zip(axes, rows, strict=True):
        null_histogram(panel, bins, feature_title(result, feature) + f"\n{term}" * several)
    scale = " They are on the scale of t, which this test ranks." * result.info["ranked_by_t"]
    return Plot(
        figure, f"The top features' null distributions, with the observed value as a line.{scale}"
    )


def _methods(analysis: Permutation, result: Result) -> str:
    info = result.info
    target = (
        f"association with {', '.join(analysis.predictor)}"
        if analysis.predictor
        else "a centre other than 0"
    )
    sides = analysis.alternative if isinstance(analysis.alternative, str) else "by feature"
    how = {
        "pairs": "flipping the signs of the differences within pairs",
        "one sample": "flipping signs",
    }
    moved = (
        "random rotation (Langsrud 2005)"
        if analysis.resampling == "rotation"
        else how.get(info["design"], "permutation")
    )
    if info["strata"] > 1:
        moved += f" within the strata of {', '.join(analysis.strata)}"
    text = (
        f"Each feature was tested for {target} by {moved}, with the "
        f"{_STATISTICS[info['statistic']]} ({info['samples_used']:,} "
        f"{'pairs' if info['design'] == 'pairs' else 'samples'}; alternative: "
        f"{sides.replace('_', '-')})."
    )
    if analysis.covariates:
        authors = (
            "Freedman and Lane (1983)"
            if analysis.nuisance == "freedman_lane"
            else "Huh and Jhun (2001)"
        )
        by = "" if analysis.resampling == "rotation" else f" by the method of {authors}"
        text += f" The model was adjusted for {', '.join(analysis.covariates)}{by}."
    if analysis.pooled:
        text += " The null statistics were pooled over all features."
    if "combined" in result.tables:
        names = ", ".join(result.tables["combined"]["method"].unique())
        within = "within sets" if analysis.sets else "into one test"
        text += f" Features were combined {within} non-parametrically ({names}; Pesarin 2001)."
    return text
