"""The rule `adjust`, which also gives the results their final form."""

from dataclasses import replace

from permpipe.formats.tsv import tsv_text
from permpipe.notices import as_notices, as_records, fold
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
    warnings = fold(as_notices((), result.warnings))
    notes = [x for x in result.info["notes"] if x not in result.warnings]
    info = result.info | {"headline": headline, "notes": notes}
    result = replace(result, table=table, info=info, warnings=warnings)
    files = write_result(job.folder, result, job.provenance)
    write_text(tsv := job.folder / "results.tsv", tsv_text(table))
    job.finish([*files, tsv], headline=headline, notices=as_records(result.notices))
