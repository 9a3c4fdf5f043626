"""The rules `permute`, `sweep`, `pool` and `fit`: a method's three steps, spread over jobs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.allowance import usable_cores
from permpipe.data.dataset import Dataset
from permpipe.engine.problem import Counts, Problem
from permpipe.engine.rearrangements import COUNTLESS
from permpipe.engine.tally import add_counts, tally
from permpipe.errors import InputError
from permpipe.info import Info
from permpipe.methods.analysis import Analysis, ResamplingAnalysis
from permpipe.methods.analysis_notices import labels_used, notes_on, warnings_on
from permpipe.methods.study import NothingToTest, Study
from permpipe.result import Result, text_column
from permpipe.workflow.checkpoints import (
    read_counts,
    read_dataset,
    read_result,
    write_counts,
    write_result,
)
from permpipe.workflow.config import upstream_of
from permpipe.workflow.files import link
from permpipe.workflow.forecast import cost_of, may_be_long
from permpipe.workflow.job import Job
from permpipe.workflow.plan import MANIFEST

COUNTS = "counts.parquet"
_COUNTING = ("permute", "sweep")


def study_of(job: Job, analysis: Analysis, dataset: Dataset | None = None) -> Study:
    upstream = {}
    for earlier in analysis.upstream():
        home, name = upstream_of(job.step.dataset, earlier)
        upstream[earlier] = read_result(job.output_of("adjust", name, home))
    return analysis.study(dataset or read_dataset(job.output_of("normalize")), upstream)


def _shard_counts(job: Job, layout: str) -> Counts:
    """The sum over the shards and sweeps that this step comes after, which must have `layout`."""

    def checked(step_id: str) -> Counts:
        counts, record = read_counts(job.plan.folder(step_id) / COUNTS)
        if record.get("shard", {}).get("layout") != layout:
            _discard_other_layouts(job, layout)
            raise InputError(
                f"the counts in {job.plan.folder(step_id)} are of other rows than this analysis "
                "has, so they were set aside. Run again, and they are counted anew."
            )
        return counts

    earlier = (job.plan.steps[need] for need in job.step.needs)
    return add_counts(checked(step.id) for step in earlier if step.rule in _COUNTING)


def _discard_other_layouts(job: Job, layout: str) -> None:
    """A step without its manifest is not done. Its files stay until it runs again."""
    for step in map(job.plan.steps.__getitem__, job.plan.datasets[job.step.dataset].steps):
        if step.rule in _COUNTING and step.analysis == job.step.analysis:
            with suppress(InputError):  # it is yet to run
                record = read_counts(job.plan.folder(step.id) / COUNTS)[1]
                if record.get("shard", {}).get("layout") != layout:
                    (job.plan.folder(step.id) / MANIFEST).unlink(missing_ok=True)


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
    except NothingToTest:
        counts, exact, distinct, layout = {}, False, COUNTLESS, ""
    job.require_unchanged(job.analysis.files())
    facts = {"detail": step.detail, "exact": exact, "distinct": distinct, "layout": layout}
    path = write_counts(job.folder / COUNTS, counts, {**job.provenance, "shard": facts})
    link(
        path,
        shown := job.plan.out / step.dataset / step.analysis / "shards" / f"{step.key}.parquet",
    )
    job.finish([path, shown], **facts)


def _announce_cost(job: Job, study: Study, problem: Problem) -> None:
    analysis, samples = job.analysis, len(study.samples.sheet)
    if isinstance(analysis, ResamplingAnalysis) and may_be_long(analysis, problem, samples):
        cost = cost_of(analysis, problem, problem.family_size, samples)
        job.tell(cost.warnings(problem, usable_cores()))


def sweep(job: Job) -> None:
    shares: Counts = {}
    layout = ""
    with suppress(NothingToTest):
        problem = job.analysis.prepare(study_of(job, job.analysis))
        layout = problem.layout()
        for work in problem.sweeps(_shard_counts(job, layout)):
            shares |= work.share(job.step.detail["number"], job.step.detail["of"], job.threads)
    job.require_unchanged(job.analysis.files())
    record = {**job.provenance, "shard": {"layout": layout}}
    job.finish([write_counts(job.folder / COUNTS, shares, record)])


def pool(job: Job) -> None:
    try:
        result = _finished(job)
    except NothingToTest as reason:
        table = pd.DataFrame(
            {"feature": text_column([]), "p": np.empty(0), "note": text_column([])}
        )
        info = Info(nothing_to_test=str(reason), notes=[], tested_columns=[], samples=[])
        result = Result(job.analysis.method, table, info)
    job.finish(write_result(job.folder, result, job.provenance))


def _finished(job: Job) -> Result:
    study = study_of(job, job.analysis)
    problem = job.analysis.prepare(study)
    result = problem.finish(_shard_counts(job, problem.layout()), job.threads)
    job.require_unchanged(job.analysis.files())
    info: Info = {
        **result.info,
        "notes": notes_on(job.analysis, study, problem),
        **labels_used(job.analysis, study.samples),
    }
    warnings = tuple(dict.fromkeys([*result.warnings, *warnings_on(job.analysis, study, problem)]))
    return replace(result, info=info, warnings=warnings)


fit = pool  # the same, with no shards to add
