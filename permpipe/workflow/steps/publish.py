"""The rule `publish`: put a dataset's finished files where users look for them.

Nothing there changes until every analysis of the dataset has succeeded, so a failed run leaves the
last good results as they were. The report alone does not hold them back.
"""

import shutil
from pathlib import Path
from typing import Any

from permpipe.errors import counted
from permpipe.workflow.changes import record_changes
from permpipe.workflow.files import FORMAT_VERSION, TEMPORARY, link, now, read_json, write_json
from permpipe.workflow.job import Job, versions
from permpipe.workflow.ownership import require_ours
from permpipe.workflow.plan import MANIFEST, Plan, Step, slug

_SHOWN = "headline", "notices", "skipped", "flagged"  # of a step's manifest, for the status


def publish(job: Job) -> None:
    job.finish(_put_in_place(job.plan, job.step, job.step.needs))


def publish_without_report(plan: Plan, name: str) -> None:
    """If nothing else is unfinished. A job that ran out of memory cannot see to this itself.

    The step `publish` stays undone, so the next run tries the report again.
    """
    left = [step for step in plan.steps_of(name) if not plan.is_finished(step)]
    if [step.rule for step in left] == ["report", "publish"]:
        report, last = left
        _put_in_place(plan, last, [need for need in last.needs if need != report.id])


def _put_in_place(plan: Plan, last: Step, needs: list[str]) -> list[Path]:
    name = last.dataset
    planned, home = plan.datasets[name], plan.out / name
    before = read_json(home / MANIFEST)
    files: dict[str, str] = {}
    shards: dict[str, str] = {}
    summaries: dict[str, dict[str, Any]] = {}
    record_changes(plan, name, before)
    for step in (plan.steps[step_id] for step_id in needs):
        manifest = plan.manifest(step.id)
        for path, digest in ((Path(key), value) for key, value in manifest["files"].items()):
            if step.rule == "permute" and path.parent.name == "shards":
                shards[str(path.relative_to(name))] = digest
            elif step.rule != "permute" and path.name[0] != "_":
                require_ours(home, [str(Path(step.analysis, path.name))])
                link(plan.out / path, home / step.analysis / path.name, digest)
                files[str(Path(step.analysis, path.name))] = digest
        if "headline" in manifest:
            summaries[step.analysis] = {key: manifest[key] for key in _SHOWN if key in manifest}
            warnings = [x["text"] for x in manifest["notices"] if x["level"] == "warning"]
            summaries[step.analysis]["warnings"] = warnings
    # An analysis that left the config keeps its folder; other files that are no more must go.
    removed = {**before.get("removed", {}), **before.get("analyses", {})}
    removed = {key: x for key, x in removed.items() if key not in planned.analyses}
    # So does a dataset whose name has passed to a pattern of batches.
    same_kind = before.get("kind", "dataset") == planned.kind
    for old in map(Path, before.get("files", {}).keys() - files.keys() if same_kind else ()):
        if str(old.parent) in (".", *planned.analyses):
            (home / old).unlink(missing_ok=True)
    record = {
        "format_version": FORMAT_VERSION,
        "step": last.id,
        "kind": planned.kind,
        "finished": now(),
        **summaries.pop(
            "", {"headline": f"A summary of {counted(len(planned.members), 'dataset')}."}
        ),
        "analyses": summaries,
        "removed": removed,
        "inputs": plan.inputs(name),
        "files": files,
        "shards": shards,
        "versions": versions(),
    }
    write_json(home / MANIFEST, record)
    _prune(plan, name, list(removed))
    return [home / path for path in (*files, MANIFEST)]


def _prune(plan: Plan, name: str, removed: list[str]) -> None:
    """Remove the checkpoints and logs of earlier settings, and what killed jobs left behind."""
    planned = plan.datasets[name]
    kept = {*planned.steps, *planned.spare_shards}
    spared = tuple(f"permute-{slug(analysis)}-" for analysis in removed)
    for folder in plan.folder(slug(name)).iterdir():
        step_id = f"{slug(name)}/{folder.name}"
        if step_id not in kept and not folder.name.startswith(spared):
            shutil.rmtree(folder, ignore_errors=True)
            (plan.out / "logs" / f"{step_id}.log").unlink(missing_ok=True)
    listed = {
        plan.out / path for step_id in kept for path in plan.manifest(step_id).get("files", ())
    }
    for folder in (plan.out / name / analysis for analysis in ("", *planned.analyses)):
        patterns = "shards/????????????-*.parquet", TEMPORARY, f"shards/{TEMPORARY}"
        for path in {path for pattern in patterns for path in folder.glob(pattern)} - listed:
            path.unlink(missing_ok=True)
