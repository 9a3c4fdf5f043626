"""The state of every dataset, for people (`index.html`) and for monitoring (`status.json`)."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from permpipe import __version__
from permpipe.errors import InputError, listing
from permpipe.notices import Notice, as_notices, as_records, fold, warning
from permpipe.report.rendering import render
from permpipe.workflow.cleaning import orphaned_checkpoints, renamed_to
from permpipe.workflow.files import FORMAT_VERSION, now, read_json, write_json, write_text
from permpipe.workflow.ownership import INDEX, STATUS, is_foreign
from permpipe.workflow.plan import FAILURE, MANIFEST, STATE, Plan, Planned, Step, slug
from permpipe.workflow.steps.publish import publish_without_report

Status = dict[str, Any]
LAST_SEEN = Path(STATE, "inputs.json")  # where the inputs of current results now lie
_NO_REPORT = "Its results are published, but it has no report."


def _failures(plan: Plan, steps: list[Step]) -> list[tuple[Step, Status]]:
    found = [(step, read_json(plan.folder(step.id) / FAILURE)) for step in steps]
    for step, failure in found:
        if failure and not failure["mistake"]:
            failure["message"] += f" See {plan.out / 'logs' / step.id}.log"
    return [(step, failure) for step, failure in found if failure]


def _summary(state: str, record: Status, errors: list[str]) -> Status:
    """`record` describes the results that are in place, if any."""
    return {
        "state": state,
        "out_of_date": bool(record) and state != "done",
        "headline": record.get("headline"),
        "warnings": record.get("warnings", []),
        "notices": record.get("notices", []),
        "errors": list(dict.fromkeys(errors)),
    }


def _dataset(plan: Plan, name: str, planned: Planned, unfinished: str) -> Status:
    record = read_json(plan.out / name / MANIFEST)
    left = [x for x in plan.steps_of(name) if not plan.is_finished(x)]
    failures = _failures(plan, left)
    if planned.error or failures:
        state = "failed"
    elif planned.waiting:
        state = "waiting"
    else:
        state = unfinished if left else "done"
    errors = {
        key: [x["message"] for step, x in failures if step.analysis == key]
        for key in ("", *planned.analyses)
    }
    published = record.get("analyses", {})
    # The results of this very plan are in place, and only its report is not.
    no_report = (
        [step.rule for step in left] == ["report", "publish"]
        and record.get("step") == left[-1].id
        and "report.html" not in record["files"]
    )
    analyses = {}
    for key in planned.analyses:
        own = "held back" if state == "failed" and not errors[key] else state
        analyses[key] = _summary("done" if no_report else own, published.get(key, {}), errors[key])
    for key, old in record.get("removed", {}).items():
        analyses.setdefault(key, _summary("removed", old, []))
    return {
        **_summary(state, record, [planned.error] if planned.error else errors[""]),
        **({"out_of_date": False} if no_report else {}),
        "reason": _NO_REPORT if no_report else planned.waiting,
        "bad_input": state == "failed" and all(failure["mistake"] for _, failure in failures),
        "finished": record.get("finished"),
        "analyses": analyses,
    }


def dataset_states(plan: Plan, unfinished: str) -> dict[str, Status]:
    """`unfinished` is the state of a dataset that has steps left and no failure."""
    states = {name: _dataset(plan, name, x, unfinished) for name, x in plan.datasets.items()}
    for path in sorted(plan.out.glob(f"*/{MANIFEST}")):
        if path.parent.name not in states and "files" in (record := read_json(path)):
            analyses = {key: _summary("removed", x, []) for key, x in record["analyses"].items()}
            now_called = renamed_to(plan, record)
            states[path.parent.name] = {
                **_summary("removed", record, []),
                "reason": f"Its files are now those of {now_called}." if now_called else "",
                "bad_input": False,
                "finished": record["finished"],
                "analyses": analyses,
            }
    return states


def write_status(out: Path, state: str, datasets: dict[str, Status], **run: Any) -> Status:
    """Write the status file and the index. A run that has ended also enters the history."""
    run = {"state": state, "updated": now(), "version": __version__, "notices": [], **run}
    for part in (x for dataset in datasets.values() for x in _parts(dataset)):
        # Earlier versions recorded only the warnings' texts.
        part["notices"] = part.get("notices") or as_records(as_notices((), part["warnings"]))
    status = {"format_version": FORMAT_VERSION, **run, "datasets": datasets}
    own = [name for name in (STATUS, INDEX) if not is_foreign(out, name)]
    try:
        if STATUS in own:
            write_json(out / STATUS, status)
        if INDEX in own:
            reported = {name for name in datasets if (out / name / "report.html").exists()}
            index = render(INDEX, title="permpipe results", status=status, reported=reported)
            write_text(out / INDEX, index)
    except OSError:
        # On a full disk, no status is better than one that calls stale results current.
        for name in own:
            (out / name).unlink(missing_ok=True)
        raise
    if state != "running":
        states = [dataset["state"] for dataset in datasets.values()]
        entry = {**run, "datasets": {key: states.count(key) for key in sorted(set(states))}}
        entry["failed"] = [name for name, x in datasets.items() if x["state"] == "failed"]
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


def _errors(dataset: Status) -> list[str]:
    return [text for part in _parts(dataset) for text in part["errors"]]


def errors_in(status: Status) -> list[str]:
    messages = [text for dataset in status["datasets"].values() for text in _errors(dataset)]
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
    explained = bool(bad) and all(map(_errors, bad))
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
        notices=as_records(fold(warnings)),
        error="" if explained else error,
    )
