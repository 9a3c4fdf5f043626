"""The rule `drift`: the page across a dataset's batches, and its tables."""

from permpipe.data.batches.drift import Drift
from permpipe.data.batches.measures import profile_of, watched
from permpipe.data.dataset import Dataset
from permpipe.notices import as_records
from permpipe.report.batches import Series
from permpipe.workflow.checkpoints import read_dataset, write_table
from permpipe.workflow.files import digest_of, write_text
from permpipe.workflow.job import Job


def drift(job: Job) -> None:
    detail, members = job.step.detail, job.plan.datasets[job.step.dataset].members
    # A name that is not UTF-8 can be neither stored nor shown.
    names = {x: y.encode(errors="backslashreplace").decode() for x, y in detail["batches"].items()}

    def read(member: str) -> Dataset:
        return read_dataset(job.output_of("normalize", dataset=member))

    # One batch at a time, so that hundreds fit in memory.
    features = watched(map(read, detail["baseline"]))
    profiles = {names[x]: profile_of(read(x), features) for x in members}
    found = Drift.of(profiles, [names[x] for x in detail["baseline"]])
    folders = {name: folder for folder, name in names.items()}
    series = Series(job.step.dataset, found, folders, detail["wanted"], detail["absent"])
    tables = {"batches": series.table(), "batch_samples": found.sample_table().reset_index()}
    files = [write_table(job.folder / f"{x}.parquet", y, job.provenance) for x, y in tables.items()]
    write_text(page := job.folder / "batches.html", series.page())
    provisional = " The baseline is still filling." if series.is_provisional else ""
    flagged = {
        folders[name]: {
            "reason": reason + provisional,
            "inputs": digest_of(sorted(job.plan.datasets[folders[name]].inputs.values())),
        }
        for name, reason in found.reasons().items()
    }
    notices = as_records(series.notices())
    job.finish([*files, page], headline=series.headline(), notices=notices, flagged=flagged)
