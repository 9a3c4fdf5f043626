"""The state of each dataset and analysis, from the plan and from what is on the disk."""

from typing import Any

from permpipe.errors import listing
from permpipe.notices import Notice, as_records, warning
from permpipe.workflow.changes import in_brief, read_changes
from permpipe.workflow.cleaning import renamed_to
from permpipe.workflow.files import read_json
from permpipe.workflow.plan import MANIFEST, Plan, Planned, Step

Status = dict[str, Any]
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
    path, error = plan.out / name / MANIFEST, planned.error
    if damaged := plan.has_damaged_record(name):
        error = f"{path} is missing or damaged. The next run makes it again."
    record = {} if damaged else read_json(path)
    left = [x for x in plan.steps_of(name) if not plan.is_finished(x)]
    failures = _failures(plan, left)
    if error or failures:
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
    page = {"compared": planned.members, "flagged": record.get("flagged", {})}
    return {
        **_summary(state, record, [error] if error else errors[""]),
        **({"out_of_date": False} if no_report else {}),
        "reason": _NO_REPORT if no_report else planned.waiting,
        "bad_input": state == "failed"
        and not damaged
        and all(failure["mistake"] for _, failure in failures),
        "finished": record.get("finished"),
        "kind": planned.kind,
        **(page if planned.kind == "batches" else {}),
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
