"""The rules `permute`, `pool` and `fit`: a method's three steps, spread over jobs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.methods.inputs import text_column
from permpipe.methods.result import Result
from permpipe.methods.spine import add_counts, tally
from permpipe.resampling.rearrangements import COUNTLESS
from permpipe.workflow.analyses.base import Analysis
from permpipe.workflow.cautions import cautions
from permpipe.workflow.checkpoints import (
    read_counts,
    read_dataset,
    read_result,
    write_counts,
    write_result,
)
from permpipe.workflow.config import upstream_of
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.job import Job
from permpipe.workflow.study import NothingToTest, Study


def study_of(job: Job, analysis: Analysis, dataset: Dataset | None = None) -> Study:
    upstream = {}
    for link in analysis.upstream():
        home, name = upstream_of(job.step.dataset, link)
        upstream[link] = read_result(job.output_of("adjust", name, home))
    return Study(dataset or read_dataset(job.output_of("normalize")), analysis, upstream)


def permute(job: Job) -> None:
    step = job.step
    start, stop = step.detail["start"], step.detail["stop"]
    try:
        problem = job.analysis.prepare(study_of(job, job.analysis))
        counts = tally(problem, start, stop, job.threads, job.report_progress)
        exact, distinct = problem.rearrangements.exact, problem.rearrangements.distinct
    except NothingToTest:
        counts, exact, distinct = {}, False, COUNTLESS
    job.require_unchanged(job.analysis.files())
    facts = {"detail": step.detail, "exact": exact, "distinct": distinct}
    series, _, variant = step.key.split("-")[-3:]
    name = f"{start:012}-{stop:012}-{series}{variant}.parquet"
    path = job.plan.out / step.dataset / step.analysis / "shards" / name
    job.finish([write_counts(path, counts, {**job.provenance, "shard": facts})], **facts)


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
    shards = (need for need in job.step.needs if job.plan.steps[need].rule == "permute")
    files = (name for shard in shards for name in job.plan.manifest(shard)["files"])
    counts = add_counts(read_counts(job.plan.out / name) for name in files)
    result = problem.finish(counts, job.threads)
    job.require_unchanged(job.analysis.files())
    info = {
        **result.info,
        "notes": [*dict.fromkeys([*study.notes, *result.info.get("notes", ())])],
        "tested_columns": [study.column(name, name) for name in job.analysis.tested_columns()],
        "samples": study.sheet.index.tolist() if job.analysis.tested_columns() else [],
    }
    warnings = tuple(dict.fromkeys([*result.warnings, *cautions(study)]))
    return replace(result, info=info, warnings=warnings)


fit = pool  # the same, with no shards to add
