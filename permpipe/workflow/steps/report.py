"""The rule `report`. It has all of a dataset's results at hand, so it also writes their overlap."""

from importlib import import_module

from permpipe.methods.overlap import lists_of
from permpipe.multiplicity.overlap import Overlap
from permpipe.report.blocks import Section
from permpipe.report.dataset import dataset_blocks
from permpipe.report.overlap import overlap_blocks
from permpipe.report.page import Chapter, report_page
from permpipe.workflow.checkpoints import read_dataset, read_result, write_table
from permpipe.workflow.files import write_text
from permpipe.workflow.job import Job
from permpipe.workflow.steps.analysis import study_of


def _of_summary(job: Job, name: str) -> None:
    summary, result = job.plan.config.analysis(name), read_result(job.output_of("adjust", name))
    page = import_module(summary.report).page(name, summary, result, job.provenance)
    write_text(job.folder / "report.html", page)
    job.finish([job.folder / "report.html"])


def report(job: Job) -> None:
    planned = job.plan.datasets[job.step.dataset]
    if planned.kind == "summary":
        _of_summary(job, job.step.dataset)
        return
    dataset = read_dataset(job.output_of("normalize"))
    analyses = {name: job.plan.config.analysis(name) for name in planned.analyses}
    tested: dict[str, str | None] = {}
    for analysis in analyses.values():
        for column in analysis.tested_columns():
            tested[column] = tested.get(column) or analysis.reference_of(column)
    chapters = []
    for name, analysis in analyses.items():
        result = read_result(job.output_of("adjust", name))
        section = Section([], "")
        if len(result.table):
            study = study_of(job, analysis, dataset)
            section = import_module(analysis.report).section(analysis, study, result)
        chapters.append(Chapter(name, result, section, analysis.portable(lambda x: x.name)))
    inputs = [{"file": path.rsplit("/", 1)[-1], "sha256": x} for path, x in planned.inputs.items()]
    provenance = {**job.provenance, "inputs": inputs}
    results = {x.name: x.result for x in chapters if "skipped" not in x.result.info}
    lists, shared, files = lists_of(results), [], []
    if len({(x.analysis, x.term) for x in lists}) > 1:
        overlap = Overlap(lists, dataset.values.columns)
        record = {**job.provenance, "columns": overlap.counts.to_dict("records")}
        files.append(write_table(job.folder / "overlap.parquet", overlap.table, record))
        shared = overlap_blocks(overlap, chapters, alike=dataset.kind == "matrix")
    about_data = dataset_blocks(dataset, tested)
    page = report_page(job.step.dataset, dataset, about_data, chapters, shared, provenance)
    write_text(job.folder / "report.html", page)
    job.finish([*files, job.folder / "report.html"])
