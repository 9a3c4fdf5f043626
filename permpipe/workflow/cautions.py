"""Warnings that come from setting an analysis beside its dataset and its predecessors."""

from permpipe.preprocess.confounding import associated, batch_warnings
from permpipe.workflow.analyses.base import Discoveries
from permpipe.workflow.study import Study


def cautions(study: Study) -> list[str]:
    """Call it after the analysis has prepared the study."""
    analysis = study.analysis
    tested = [study.column(name, name) for name in analysis.tested_columns()]
    if not tested:
        return study.warnings
    others = [
        x for name in analysis.design_columns() if (x := study.column(name, name)) not in tested
    ]
    confounded = batch_warnings(study.sheet, tested, study.dataset.batch_columns, others)
    return [*study.warnings, *confounded, *_selection(study, tested)]


def _selection(study: Study, tested: list[str]) -> list[str]:
    wanted = study.analysis.features
    earlier = study.upstream[wanted.discoveries] if isinstance(wanted, Discoveries) else None
    if earlier is None or not isinstance(wanted, Discoveries):
        return []
    shared = study.sheet[study.sheet.index.isin(earlier.info["samples"])]
    for first in earlier.info["tested_columns"] if len(shared) else ():
        for second in tested:
            if first == second or associated(shared[first], shared[second]):
                which = "the same labels" if first == second else f"labels that go with {second}"
                return [
                    f"The features were selected by {wanted.discoveries!r} on {first}, {which}, "
                    "in the same samples. These p-values are therefore too small: read them as a "
                    "description, not as a second test."
                ]
    return []
