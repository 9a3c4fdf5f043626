"""`permpipe check`: read everything, prepare each analysis, and store nothing."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from permpipe.data.dataset import Dataset
from permpipe.engine.problem import Problem
from permpipe.errors import AbsentLevel, InputError, Unsupported, listing
from permpipe.methods.analysis import Analysis
from permpipe.methods.analysis_notices import labels_used, notices_on
from permpipe.methods.options import Discoveries
from permpipe.notices import Notice, as_notices, fold, note
from permpipe.workflow.forecast import Forecast
from permpipe.workflow.job import blamed_on
from permpipe.workflow.planner import Planner
from permpipe.workflow.states import NO_BATCH_HAS_IT, skipped

Line = tuple[str, str]  # its kind (title, note, warning or error), and its text


def findings(planner: Planner, threads: int, forecast: Forecast | None = None) -> Iterator[Line]:
    plan, absent, supported = planner.plan, {}, set()
    for name, pattern in planner.config.sources.items():
        if not any(planned.parent == name for planned in plan.datasets.values()):
            yield "title", f"{name}: no file matches {pattern.main_file} yet."
    for name, planned in plan.datasets.items():
        if planned.error or planned.waiting:
            yield "title", name
            waiting = f"Waiting: {planned.waiting}"
            yield ("error", planned.error) if planned.error else ("note", waiting)
            continue
        if planned.kind != "dataset":
            what = "the page across" if planned.kind == "batches" else "a summary of"
            yield "title", f"{name}: {what} {listing(planned.members, 5)}."
            continue
        source = planner.entries[name].source
        try:
            with blamed_on(plan, name, ""):
                dataset = source.normalized(source.read(threads))
        except InputError as error:
            yield "error", str(error)
            continue
        yield "title", f"{name}: {dataset.headline()}"
        yield from ((x.level, x) for x in dataset.notices)
        if forecast:
            forecast.add_dataset(name, *dataset.values.shape)
        for key in planned.analyses:
            analysis = planner.config.analyses[key]
            yield "title", f"{name}/{key}: {analysis.method}"
            try:
                with blamed_on(plan, name, key):
                    problem, notices = prepared(dataset, analysis, planner.config.analyses)
                    notices += forecast.add_analysis(name, key, problem) if forecast else []
                supported.add((planned.parent, key))
                yield from ((x.level, x) for x in fold(notices))
            except InputError as error:
                skips = planned.batch and isinstance(error, Unsupported)
                yield ("warning", skipped(str(error))) if skips else ("error", str(error))
                if skips and isinstance(error, AbsentLevel):
                    absent[planned.parent, key] = f"{error} {NO_BATCH_HAS_IT}"
    yield from (("error", text) for at, text in absent.items() if at not in supported)


def prepared(
    dataset: Dataset, analysis: Analysis, others: Mapping[str, Analysis]
) -> tuple[Problem, list[Notice]]:
    """The analysis's problem, and all that can be said of it before it runs."""
    study = analysis.study(dataset, dict.fromkeys(analysis.upstream()))
    problem = analysis.prepare(study)
    wanted, selection = analysis.features, None
    if isinstance(wanted, Discoveries):
        earlier = others[wanted.discoveries]
        with suppress(InputError):  # which that analysis reports itself
            selection = labels_used(earlier, earlier.samples(dataset))
    notes, warnings = notices_on(analysis, study, problem, selection)
    if problem.rearrangements.count:
        notes.append(note("rearrangements", str(problem.rearrangements)))
    # With features yet to be discovered, only what holds for a single one is certain.
    warnings += analysis.resolution_warnings(problem, 1 if selection else problem.family_size)
    return problem, as_notices(notes, warnings)
