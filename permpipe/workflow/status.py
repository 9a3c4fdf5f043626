"""The record of a run, for people (`index.html`) and for monitoring (`status.json`)."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from permpipe import __version__
from permpipe.errors import InputError, listing
from permpipe.notices import Notice, as_notices, as_records, fold, warning
from permpipe.report.rendering import render
from permpipe.workflow.cleaning import orphaned_checkpoints
from permpipe.workflow.files import FORMAT_VERSION, now, read_json, write_json, write_text
from permpipe.workflow.ownership import INDEX, STATUS, is_foreign
from permpipe.workflow.plan import STATE, Plan, slug
from permpipe.workflow.states import Status, dataset_states
from permpipe.workflow.steps.publish import publish_without_report

LAST_SEEN = Path(STATE, "inputs.json")  # where the inputs of current results now lie


def folders_in(status: Status) -> dict[str, Status]:
    """The datasets, summaries and pages across batches."""
    return {**status.get("datasets", {}), **status.get("batches", {})}


def _write(out: Path, status: Status) -> None:
    datasets = status["datasets"]
    own = [name for name in (STATUS, INDEX) if not is_foreign(out, name)]
    try:
        if STATUS in own:
            write_json(out / STATUS, status)
        if INDEX in own:
            reported = {name for name in datasets if (out / name / "report.html").exists()}
            rows = sorted(datasets.items(), key=lambda x: x[1].get("kind") != "summary")
            shown = {"status": status, "reported": reported, "summaries_first": rows}
            index = render(INDEX, title="permpipe results", **shown)
            write_text(out / INDEX, index)
    except OSError:
        # On a full disk, no status is better than one that calls stale results current.
        for name in own:
            (out / name).unlink(missing_ok=True)
        raise


def with_notice(out: Path, status: Status, notice: Notice) -> Status:
    """For what goes wrong after the run has been recorded."""
    status = status | {"notices": [*status["notices"], *as_records([notice])]}
    _write(out, status)
    return status


def write_status(out: Path, state: str, folders: dict[str, Status], **run: Any) -> Status:
    """Write the status file and the index. A run that has ended also enters the history."""
    run = {"state": state, "updated": now(), "version": __version__, "notices": [], **run}
    for part in (x for dataset in folders.values() for x in _parts(dataset)):
        # Earlier versions recorded only the warnings' texts.
        part["notices"] = part.get("notices") or as_records(as_notices((), part["warnings"]))
    pages = {name: x for name, x in folders.items() if x.get("kind") == "batches"}
    datasets = {name: x for name, x in folders.items() if name not in pages}
    status = {"format_version": FORMAT_VERSION, **run, "datasets": datasets, "batches": pages}
    _write(out, status)
    if state != "running":
        states = [dataset["state"] for dataset in datasets.values()]
        entry = {**run, "datasets": {key: states.count(key) for key in sorted(set(states))}}
        entry["failed"] = [name for name, x in folders.items() if x["state"] == "failed"]
        history = out / "logs" / "history.jsonl"
        history.parent.mkdir(exist_ok=True)
        with history.open("a+b") as file:
            file.seek(max(0, file.tell() - 1))
            cut_short = file.read(1) not in (b"", b"\n")  # by a full disk
            file.write((b"\n" if cut_short else b"") + json.dumps(entry).encode() + b"\n")
    return status


def mark_running(plan: Plan) -> None:
    """From here on, whatever kills the run, the index shows what is out of date."""
    write_status(
        plan.out, "running", dataset_states(plan, "running"), config=plan.config.path, started=now()
    )


def _parts(dataset: Status) -> list[Status]:
    return [dataset, *dataset["analyses"].values()]


def errors_of(dataset: Status) -> list[str]:
    return [text for part in _parts(dataset) for text in part["errors"]]


def errors_in(status: Status) -> list[str]:
    messages = [text for dataset in folders_in(status).values() for text in errors_of(dataset)]
    return list(dict.fromkeys(filter(None, [*messages, status.get("error")])))


def _left_behind(plan: Plan, states: dict[str, Status]) -> Iterator[Notice]:
    kept = {folder.name for folder in orphaned_checkpoints(plan)}
    gone = {name: x["reason"] for name, x in states.items() if slug(name) in kept}
    for name, reason in gone.items():
        if reason:
            text = f"{name} seems to have been renamed, and is now listed twice. {reason}"
            yield warning("dataset-renamed", text)
    if kept:
        yield warning(
            "dataset-removed",
            f"No longer among the datasets: {listing(gone or sorted(kept), 5)}. `permpipe clean` "
            "removes the checkpoints, and with --results the results too.",
        )


def conclude(
    plan: Plan, unfinished: str, error: str, warnings: Sequence[Notice] = (), **run: Any
) -> Status:
    """Record the end of a run. `error` says why it stopped, if it did; `unfinished` is then the
    state of what it did not reach."""
    for name in plan.datasets if unfinished != "interrupted" else ():
        with suppress(OSError, InputError):  # a full disk or a user's file, of which the run tells
            publish_without_report(plan, name)
    states = dataset_states(plan, unfinished if error else "not run")
    bad = [x for x in states.values() if x["state"] in ("failed", "interrupted")]
    explained = bool(bad) and all(map(errors_of, bad))
    code = 2 if explained and all(x["bad_input"] for x in bad) else int(bool(bad or error))
    current = {name: plan.inputs(name) for name in plan.datasets if states[name]["state"] == "done"}
    seen = {"out": str(plan.out), "inputs": current}
    if seen != read_json(plan.out / LAST_SEEN):
        write_json(plan.out / LAST_SEEN, seen, indent=None)
    steps_run = sum(plan.is_finished(step) for step in plan.pending())
    if steps_run:  # an idle call stays quiet
        warnings = [*warnings, *_left_behind(plan, states)]
    return write_status(
        plan.out,
        "done" if not code else "interrupted" if unfinished == "interrupted" else "failed",
        states,
        config=plan.config.path,
        **run,
        exit_status=code,
        steps_run=steps_run,
        vanished=plan.vanished,
        notices=as_records(fold(warnings)),
        error="" if explained else error,
    )
