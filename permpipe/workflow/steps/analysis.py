"""The rules of an analysis: a method's three steps, spread over jobs, and then `adjust`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.allowance import usable_cores
from permpipe.data.dataset import Dataset
from permpipe.engine.problem import Counts, Problem
from permpipe.engine.rearrangements import COUNTLESS
from permpipe.engine.tally import add_counts, tally
from permpipe.errors import AbsentLevel, InputError, Unsupported, listing
from permpipe.formats.tsv import tsv_text
from permpipe.info import Info
from permpipe.methods.analysis import Analysis, ResamplingAnalysis, Summary
from permpipe.methods.analysis_notices import (
    labels_used,
    notices_on,
    selected_by,
    without_void_bounds,
)
from permpipe.methods.study import NothingToTest, Study
from permpipe.notices import as_notices, as_records, fold, warning
from permpipe.result import Result, text_column
from permpipe.workflow import checkpoints
from permpipe.workflow.config import upstream_of
from permpipe.workflow.files import link, write_text
from permpipe.workflow.forecast import cost_of, may_be_long
from permpipe.workflow.job import Job
from permpipe.workflow.plan import MANIFEST

COUNTS = "counts.parquet"


def study_of(job: Job, analysis: Analysis, dataset: Dataset | None = None) -> Study:
    upstream = {}
    for earlier in analysis.upstream():
        home, name = upstream_of(job.step.dataset, earlier)
        upstream[earlier] = checkpoints.read_result(job.output_of("adjust", name, home))
        if "skipped" in upstream[earlier].info:
            raise Unsupported(f"It draws on {earlier!r}, which was skipped.")
    return analysis.study(dataset or checkpoints.read_dataset(job.output_of("normalize")), upstream)


def _no_result(job: Job) -> tuple[type[Exception], ...]:
    """What leaves an analysis empty, and is no failure. Only a batch may lack what it needs."""
    return (
        (NothingToTest, Unsupported)
        if job.plan.datasets[job.step.dataset].batch
        else (NothingToTest,)
    )


def _shard_counts(job: Job, layout: str) -> Counts:
    """The sum over the shards and sweeps that this step comes after, which must have `layout`."""
    plan = job.plan
    counting = [x for x in job.step.needs if plan.steps[x].rule in ("permute", "sweep")]
    if any(plan.manifest(x).get("layout") != layout for x in counting):
        for step in plan.steps_of(job.step.dataset, job.step.analysis):
            if plan.manifest(step.id).get("layout", layout) != layout:
                (plan.folder(step.id) / MANIFEST).unlink(missing_ok=True)  # so it is not done
        raise InputError(
            "its finished shards hold counts of other rows than it has now, so they were set "
            "aside. Run again, and they are counted anew."
        )
    return add_counts(checkpoints.read_counts(plan.folder(x) / COUNTS) for x in counting)


def permute(job: Job) -> None:
    step = job.step
    start, stop = step.detail["start"], step.detail["stop"]
    try:
        problem = job.analysis.prepare(study := study_of(job, job.analysis))
        if start == 0:
            _announce_cost(job, study, problem)
        layout = problem.layout()
        counts = tally(problem, start, stop, job.threads, earlier=_shard_counts(job, layout))
        exact, distinct = problem.rearrangements.exact, problem.rearrangements.enumerated_from
    except _no_result(job):
        counts, exact, distinct, layout = {}, False, COUNTLESS, ""
    job.require_unchanged(job.analysis.files())
    facts = {"detail": step.detail, "exact": exact, "distinct": distinct, "layout": layout}
    path = checkpoints.write_counts(job.folder / COUNTS, counts, {**job.provenance, "shard": facts})
    shown = job.plan.out / step.dataset / step.analysis / "shards" / f"{step.key}.parquet"
    link(path, shown)
    job.finish([path, shown], **facts)


def _announce_cost(job: Job, study: Study, problem: Problem) -> None:
    analysis, samples = job.analysis, len(study.samples.sheet)
    if isinstance(analysis, ResamplingAnalysis) and may_be_long(analysis, problem, samples):
        cost = cost_of(analysis, problem, problem.family_size, samples)
        job.tell(cost.warnings(problem, usable_cores()))


def sweep(job: Job) -> None:
    shares: Counts = {}
    layout = ""
    with suppress(*_no_result(job)):
        problem = job.analysis.prepare(study_of(job, job.analysis))
        layout = problem.layout()
        for work in problem.sweeps(_shard_counts(job, layout)):
            shares |= work.share(job.step.detail["number"], job.step.detail["of"], job.threads)
    job.require_unchanged(job.analysis.files())
    path = checkpoints.write_counts(job.folder / COUNTS, shares, job.provenance)
    job.finish([path], layout=layout)


def pool(job: Job) -> None:
    try:
        analysis = job.analysis
        result = _summarized(job, analysis) if isinstance(analysis, Summary) else _finished(job)
    except _no_result(job) as reason:
        table = pd.DataFrame(
            {"feature": text_column([]), "p": np.empty(0), "note": text_column([])}
        )
        info = Info(nothing_to_test=str(reason), notes=[], tested_columns=[], samples=[])
        if isinstance(reason, Unsupported):
            text = f"{str(reason)[:1].upper()}{str(reason)[1:]}"
            info["skipped"] = {
                "reason": text,
                "absent_level": isinstance(reason, AbsentLevel),
            }
            info["nothing_to_test"] = f"Skipped. {text}"
        result = Result(job.analysis.method, table, info)
    job.finish(checkpoints.write_result(job.folder, result, job.provenance))


def _finished(job: Job) -> Result:
    study = study_of(job, job.analysis)
    problem = without_void_bounds(job.analysis, study).prepare(study)
    result = problem.finish(_shard_counts(job, problem.layout()), job.threads)
    job.require_unchanged(job.analysis.files())
    notes, own = notices_on(job.analysis, study, problem)
    notes += [x for x in result.notices if x.level == "note" and x not in notes]  # of estimates
    info: Info = {**result.info, "notes": notes, **labels_used(job.analysis, study.samples)}
    if selections := selected_by(study):
        info["selected_by"] = selections
    warnings = tuple(dict.fromkeys([*result.warnings, *own]))
    return replace(result, info=info, warnings=warnings)


def _summarized(job: Job, summary: Summary) -> Result:
    steps = [job.plan.steps[x] for x in job.step.needs]
    results = {x.dataset: checkpoints.read_result(job.plan.folder(x.id)) for x in steps}
    if not any(len(x.table) for x in results.values()):
        raise NothingToTest(f"Nothing to sum up: {summary.of!r} has no result in any dataset yet.")
    result = summary.summarize(results)
    if failed := job.step.detail["failed"]:
        text = (
            f"The summary is without these, which failed or are incomplete: {listing(failed, 8)}."
        )
        result = replace(result, warnings=(*result.warnings, warning("failed-and-left-out", text)))
    return result


fit = pool  # the same, with no shards to add


def adjust(job: Job) -> None:
    """Which also gives the results their final form."""
    result = job.analysis.adjusted(checkpoints.read_result(job.plan.folder(job.step.needs[0])))
    table, annotation = result.table.copy(), None
    if not isinstance(job.analysis, Summary):
        annotation = checkpoints.read_dataset(job.output_of("normalize"), values=False).annotation
    if annotation is not None and "symbol" in annotation and "feature" in table:
        table.insert(1, "symbol", text_column(annotation["symbol"].reindex(table["feature"])))
    headline = result.info.get("nothing_to_test") or job.analysis.headline(result)
    warnings = fold(as_notices((), result.warnings))
    notes = [x for x in result.info["notes"] if x not in result.warnings]
    info = result.info | {"headline": headline, "notes": notes}
    result = replace(result, table=table, info=info, warnings=warnings)
    files = checkpoints.write_result(job.folder, result, job.provenance)
    write_text(tsv := job.folder / "results.tsv", tsv_text(table))
    facts = {"notices": as_records(result.notices), "skipped": result.info.get("skipped")}
    job.finish([*files, tsv], headline=headline, **facts)
