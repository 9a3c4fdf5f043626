"""The rules `ingest` and `normalize`."""

from permpipe.notices import as_records
from permpipe.workflow.checkpoints import read_dataset, write_dataset
from permpipe.workflow.job import Job


def ingest(job: Job) -> None:
    dataset = job.source.read(job.threads)
    job.require_unchanged(job.source.files())
    job.finish(
        write_dataset(job.folder, dataset, "raw", job.provenance), shape=dataset.values.shape
    )


def normalize(job: Job) -> None:
    dataset = job.source.normalized(read_dataset(job.output_of("ingest")))
    files = write_dataset(job.folder, dataset, "normalized", job.provenance)
    job.finish(files, headline=dataset.headline(), notices=as_records(dataset.notices))
