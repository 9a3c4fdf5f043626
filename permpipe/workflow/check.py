"""`permpipe check`: read everything, prepare each analysis, and compute nothing."""

from collections.abc import Iterator

from permpipe.errors import InputError, counted
from permpipe.workflow.analyses.base import Analysis, ResamplingAnalysis
from permpipe.workflow.cautions import cautions
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.job import blamed_on
from permpipe.workflow.planner import Planner
from permpipe.workflow.study import Study

Line = tuple[str, str]  # its kind (title, note, warning or error), and its text


def findings(planner: Planner, threads: int) -> Iterator[Line]:
    plan = planner.plan
    for name, pattern in planner.config.sources.items():
        if not any(planned.parent == name for planned in plan.datasets.values()):
            yield "title", f"{name}: no file matches {pattern.main_file} yet."
    for name, planned in plan.datasets.items():
        if planned.error or planned.waiting:
            yield "title", name
            yield (
                ("error", planned.error)
                if planned.error
                else ("note", f"Waiting: {planned.waiting}")
            )
            continue
        source = planner.entries[name].source
        try:
            with blamed_on(plan, name, ""):
                dataset = source.normalized(source.read(threads))
        except InputError as error:
            yield "error", str(error)
            continue
        yield "title", f"{name}: {dataset.headline()}"
        yield from (("note", text) for text in dataset.notes)
        yield from (("warning", text) for text in dataset.warnings)
        for key in planned.analyses:
            analysis = planner.config.analyses[key]
            try:
                with blamed_on(plan, name, key):
                    lines = _analysis(dataset, analysis)
            except InputError as error:
                lines = [("error", str(error))]
            yield "title", f"{name}/{key}: {analysis.method}"
            yield from lines


def _analysis(dataset: Dataset, analysis: Analysis) -> list[Line]:
    study = Study(dataset, analysis, dict.fromkeys(analysis.upstream()))
    problem = analysis.prepare(study)
    notes = list(dict.fromkeys(study.notes))
    if isinstance(analysis, ResamplingAnalysis):
        drawn = problem.rearrangements
        how = "All " + counted(drawn.count, "distinct rearrangement")
        notes.append(
            f"{how}."
            if drawn.exact
            else f"{drawn.count:,} random rearrangements, seed {drawn.seed}."
        )
    warnings = dict.fromkeys([*getattr(problem, "warnings", ()), *cautions(study)])
    return [*(("note", text) for text in notes), *(("warning", text) for text in warnings)]
