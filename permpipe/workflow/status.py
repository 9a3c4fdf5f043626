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
from permpipe.workflow.changes import in_brief, read_changes
from permpipe.workflow.cleaning import orphaned_checkpoints, renamed_to
from permpipe.workflow.files import FORMAT_VERSION, now, read_json, write_json, write_text
from permpipe.workflow.ownership import INDEX, STATUS, is_foreign
from permpipe.workflow.plan import MANIFEST, STATE, Plan, Planned, Step, slug
from permpipe.workflow.steps.publish import publish_without_report

Status = dict[str, Any]
LAST_SEEN = Path(STATE, "inputs.json")  # where the inputs of current results now lie
_NO_REPORT = "Its results are published, but it has no report."
NO_BATCH_HAS_IT = "No batch has that value, so it may be misspelt."


def skipped(reason: str) -> Notice:
    return warning("analysis-skipped", f"This batch cannot support the analysis. {reason}")


def _add_warning(part: Status, notice: Notice) -> None:
    part["warnings"] = [*part["warnings"], str(notice)]
    part["notices"] = [*part["notices"], *as_records([notice])]


def _failures(plan: Plan, steps: list[Step]) -> list[tuple[Step, Status]]:
    found = [(step, plan.failure(step)) for step in steps]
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
    published, changes = record.get("analyses", {}), read_changes(plan.out, name)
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
        analyses[key]["history"] = list(map(in_brief, changes.get(key, {}).get("history", ())))
        if analyses[key]["state"] == "done" and (why := published.get(key, {}).get("skipped")):
            analyses[key] |= {"state": "skipped", "skipped": why}
            _add_warning(analyses[key], skipped(why["reason"]))
    for key, old in record.get("removed", {}).items():
        analyses.setdefault(key, _summary("removed", old, []))
    return {
        **_summary(state, record, [planned.error] if planned.error else errors[""]),
        **({"out_of_date": False} if no_report else {}),
        "reason": _NO_REPORT if no_report else planned.waiting,
        "bad_input": state == "failed" and all(failure["mistake"] for _, failure in failures),
        "finished": record.get("finished"),
        "kind": planned.kind,
        **(
            {"compared": planned.members, "flagged": record.get("flagged", {})}
            if planned.kind == "batches"
            else {}
        ),
        "analyses": analyses,
    }


def _pass_on_flags(plan: Plan, states: dict[str, Status]) -> None:
    """From the pages across batches to each batch, and to the merges and summaries that hold it."""
    flagged = {x: y for page in states.values() for x, y in page.get("flagged", {}).items()}
    for name, planned in plan.datasets.items():
        if name in flagged and planned.batch:
            text = f"Out of line with the baseline. {flagged[name]['reason']}"
            _add_warning(states[name], warning("batch-flagged", text))
        held = [plan.datasets[x].batch for x in planned.members if x in flagged]
        if held and planned.kind != "batches":
            text = (
                f"It holds batches that are out of line: {listing(held, 8)}. To leave them out, "
                "list them under `without`."
            )
            _add_warning(states[name], warning("holds-flagged-batch", text))


def _refuse_misspelt_levels(plan: Plan, states: dict[str, Status]) -> None:
    """A level that one batch lacks skips that batch. One that all lack is the config's mistake."""
    batches = {name: x for name, x in plan.datasets.items() if x.batch}
    for parent, key in dict.fromkeys((x.parent, y) for x in batches.values() for y in x.analyses):
        own = {x: states[x]["analyses"][key] for x, y in batches.items() if y.parent == parent}
        lacking = [x for x, y in own.items() if y.get("skipped", {}).get("absent_level")]
        ran = any(
            y["state"] in ("done", "running") or (y["out_of_date"] and y["state"] != "waiting")
            for y in own.values()
        )
        for name in lacking[:1] if not ran else ():
            text = f"{plan.config.at_fault(key, None)}: {own[name]['skipped']['reason']}"
            own[name] |= {"state": "failed", "errors": [f"{text} {NO_BATCH_HAS_IT}"]}
            states[name] |= {"state": "failed", "bad_input": True}


def dataset_states(plan: Plan, unfinished: str) -> dict[str, Status]:
    """`unfinished` is the state of a dataset that has steps left and no failure."""
    states = {name: _dataset(plan, name, x, unfinished) for name, x in plan.datasets.items()}
    for name in plan.vanished:
        text = f"{name!r} had batches, and has none now. Is their disk mounted?"
        _add_warning(states[name], warning("batches-vanished", text))
    _pass_on_flags(plan, states)
    _refuse_misspelt_levels(plan, states)
    for path in sorted(plan.out.glob(f"*/{MANIFEST}")):
        if path.parent.name not in states and "files" in (record := read_json(path)):
            analyses = {key: _summary("removed", x, []) for key, x in record["analyses"].items()}
            now_called = renamed_to(plan, record)
            states[path.parent.name] = {
                **_summary("removed", record, []),
                "reason": f"Its files are now those of {now_called}." if now_called else "",
                "bad_input": False,
                "finished": record["finished"],
                "kind": record.get("kind", "dataset"),
                "analyses": analyses,
            }
    return states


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
