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
from permpipe.methods.analysis import Analysis, ResamplingAnalysis
from permpipe.methods.remarks import labels_used, notes_on, warnings_on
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

COUNTS = "counts.parquet"


def study_of(job: Job, analysis: Analysis, dataset: Dataset | None = None) -> Study:
    upstream = {}
    for earlier in analysis.upstream():
        home, name = upstream_of(job.step.dataset, earlier)
        upstream[earlier] = read_result(job.output_of("adjust", name, home))
    return analysis.study(dataset or read_dataset(job.output_of("normalize")), upstream)


def _shard_counts(job: Job) -> Counts:
    """The sum over the shards and sweeps that this step comes after."""
    shards = (need for need in job.step.needs if job.plan.steps[need].rule in ("permute", "sweep"))
    return add_counts(read_counts(job.plan.folder(shard) / COUNTS) for shard in shards)


def permute(job: Job) -> None:
    step = job.step
    start, stop = step.detail["start"], step.detail["stop"]
    try:
        problem = job.analysis.prepare(study := study_of(job, job.analysis))
        if start == 0:
            _announce_cost(job, study, problem)
        counts = tally(problem, start, stop, job.threads, earlier=_shard_counts(job))
        exact, distinct = problem.rearrangements.exact, problem.rearrangements.enumerated_from
    except NothingToTest:
        counts, exact, distinct = {}, False, COUNTLESS
    job.require_unchanged(job.analysis.files())
    facts = {"detail": step.detail, "exact": exact, "distinct": distinct}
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
    with suppress(NothingToTest):
        problem = job.analysis.prepare(study_of(job, job.analysis))
        for work in problem.sweeps(_shard_counts(job)):
            shares |= work.share(job.step.detail["number"], job.step.detail["of"], job.threads)
    job.require_unchanged(job.analysis.files())
    job.finish([write_counts(job.folder / COUNTS, shares, job.provenance)])


def pool(job: Job) -> None:
    try:
        result = _finished(job)
    except NothingToTest as reason:
        table = pd.DataFrame(
            {"feature": text_column([]), "p": np.empty(0), "note": text_column([])}
        )
        info = {"nothing_to_test": str(reason), "notes": [], "tested_columns": [], "samples": []}
        result = Result(job.analysis.method, table, info)
    job.finish(write_result(job.folder, result, job.provenance))


def _finished(job: Job) -> Result:
    study = study_of(job, job.analysis)
    problem = job.analysis.prepare(study)
    result = problem.finish(_shard_counts(job), job.threads)
    job.require_unchanged(job.analysis.files())
    info = {
        **result.info,
        "notes": notes_on(job.analysis, study, problem),
        **labels_used(job.analysis, study.samples),
    }
    warnings = tuple(dict.fromkeys([*result.warnings, *warnings_on(job.analysis, study, problem)]))
    return replace(result, info=info, warnings=warnings)


fit = pool  # the same, with no shards to add
