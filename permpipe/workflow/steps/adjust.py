"""The rule `adjust`, which also gives the results their final form."""

from dataclasses import replace

from permpipe.formats.tsv import tsv_text
from permpipe.result import text_column
from permpipe.workflow.checkpoints import read_dataset, read_result, write_result
from permpipe.workflow.files import write_text
from permpipe.workflow.job import Job


def adjust(job: Job) -> None:
    result = job.analysis.adjusted(read_result(job.plan.folder(job.step.needs[0])))
    annotation = read_dataset(job.output_of("normalize"), values=False).annotation
    table = result.table.copy()
    if annotation is not None and "symbol" in annotation and "feature" in table:
        table.insert(1, "symbol", text_column(annotation["symbol"].reindex(table["feature"])))
    headline = result.info.get("nothing_to_test") or job.analysis.headline(result)
    result = replace(result, table=table, info={**result.info, "headline": headline})
    files = write_result(job.folder, result, job.provenance)
    write_text(job.folder / "results.tsv", tsv_text(table))
    job.finish([*files, job.folder / "results.tsv"], headline=headline, warnings=result.warnings)
