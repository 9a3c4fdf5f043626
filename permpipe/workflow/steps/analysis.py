"""The rules `permute`, `pool` and `fit`: a method's three steps, spread over jobs."""

from dataclasses import replace

from permpipe.methods.spine import add_counts, tally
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
from permpipe.workflow.study import Study


def study_of(job: Job, analysis: Analysis, dataset: Dataset | None = None) -> Study:
    upstream = {}
    for link in analysis.upstream():
        home, name = upstream_of(job.step.dataset, link)
        upstream[link] = read_result(job.output_of("adjust", name, home))
    return Study(dataset or read_dataset(job.output_of("normalize")), analysis, upstream)


def permute(job: Job) -> None:
    step = job.step
    start, stop = step.detail["start"], step.detail["stop"]
    problem = job.analysis.prepare(study_of(job, job.analysis))
    counts = tally(problem, start, stop, job.threads, job.report_progress)
    job.require_unchanged(job.analysis.files())
    facts = {
        "detail": step.detail,
        "exact": problem.rearrangements.exact,
        "distinct": problem.rearrangements.distinct,
    }
    series, _, variant = step.key.split("-")[-3:]
    name = f"{start:012}-{stop:012}-{series}{variant}.parquet"
    path = job.plan.out / step.dataset / step.analysis / "shards" / name
    job.finish([write_counts(path, counts, {**job.provenance, "shard": facts})], **facts)


def pool(job: Job) -> None:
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
    job.finish(
        write_result(job.folder, replace(result, info=info, warnings=warnings), job.provenance)
    )


fit = pool  # the same, with no shards to add
