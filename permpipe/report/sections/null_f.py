"""The report's section for `method: null_f`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from permpipe.methods.result import Result
from permpipe.plots.canvas import panels
from permpipe.plots.groups import strip
from permpipe.report.blocks import (
    Block,
    Paragraph,
    Plot,
    Section,
    feature_title,
    p_value_plot,
    pooled_null_plot,
    results_table,
    top_features,
)

if TYPE_CHECKING:
    from permpipe.workflow.analyses.null_f import NullF
    from permpipe.workflow.study import Study


def section(analysis: NullF, study: Study, result: Result) -> Section:
    info = result.info
    blocks: list[Block] = [results_table(result)]
    if info["null_values"]:
        blocks += [p_value_plot(result), pooled_null_plot(result)]
    if analysis.homogeneity_alpha:
        blocks.append(
            Paragraph(f"Bartlett's test removed {info['share_removed']:.1%} of the null values.")
        )
    if top := top_features(result, 8):
        labels = study.design(group=analysis.group)["group"].agg(", ".join, axis=1)
        values = study.values()
        figure, axes = panels(len(top), 4, (2.5, 2.3))
        for panel, feature in zip(axes, top, strict=True):
            strip(panel, values[feature], labels, feature_title(result, feature))
        blocks.append(Plot(figure, "The top features by group. A bar marks each group's mean."))
    groups = ", ".join(f"{name} (n = {size})" for name, size in info["groups"].items())
    split = "at random" if analysis.split == "seeded" else "in sample-sheet order"
    methods = (
        f"Each feature was tested for a difference between the groups {groups} with the null-F "
        "permutation test (Salehi, Mohammadpour and Mengersen 2019). Each group was split into "
        f"halves {split}. The statistic F+ was compared with the null statistic F−, pooled over "
        f"all testable features and over rearrangements {analysis.scheme} groups "
        f"({info['null_values']:,} null values)."
    )
    if analysis.homogeneity_alpha:
        methods += (
            " Null values whose groups failed Bartlett's test of equal variances at "
            f"{analysis.homogeneity_alpha} were removed ({info['share_removed']:.1%})."
        )
    return Section(blocks, methods)
