"""The variance trend of a report, from the same fit as its analysis made."""

from dataclasses import replace
from typing import Any

from permpipe.figures.results import feature_names
from permpipe.methods.study import Study
from permpipe.report.blocks import Block
from permpipe.report.evidence import MANY, variance_plot
from permpipe.result import Result

_MOST_CELLS = 4_000_000  # beyond that, a sample of the features shows their trend


def variance_trend(analysis: Any, study: Study, result: Result) -> list[Block]:
    """For an analysis whose problem has `residuals`."""
    tested = result.table.dropna(subset="p").drop_duplicates("feature")
    if study.samples.dataset.kind != "matrix" or len(tested) < MANY:
        return []
    step = -(-len(tested) * len(study.samples.sheet) // _MOST_CELLS)
    if step > 1:
        study = replace(study, features=tested["feature"][::step].tolist())
    if (found := analysis.prepare(study).residuals()) is None:
        return []
    residuals, features = found
    names = dict(zip(tested["feature"].tolist(), feature_names(tested).tolist(), strict=True))
    return variance_plot(residuals, [names.get(x, x) for x in features], step)
