"""The history of each result: the discoveries that a run gained and lost, and why.

An idle call reads it for the index, so numerics are imported only where a result is compared.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from permpipe.errors import InputError, listing
from permpipe.workflow.files import now, read_json, write_json
from permpipe.workflow.job import versions
from permpipe.workflow.plan import Plan, Step, slug

Record = dict[str, Any]
_EXAMPLES = 8
_ENTRY = {"time", "discoveries", "gained", "lost", "causes"}
_NO_RESULT: Record = {"history": [], "table": "", "found": [], "plain": True, "origin": {}}
_NO_SETTING = {"dataset", "members", "ready", "settle_seconds"}  # they change no one result


def changes_path(out: Path, dataset: str) -> Path:
    return out / "logs" / slug(dataset) / "changes.json"


def read_changes(out: Path, dataset: str) -> dict[str, Record]:
    """By analysis: its `history`, and its last result's `table`, `found`, `plain` and `origin`."""
    return {
        name: x
        for name, x in read_json(changes_path(out, dataset)).items()
        if isinstance(x, dict)
        and set(_NO_RESULT) <= set(x)
        and all(set(entry) >= _ENTRY for entry in x["history"])
    }


def in_brief(entry: Record) -> Record:
    """For the status: the lists as counts, with their first few."""
    first = {f"first_{key}": entry[key][:_EXAMPLES] for key in ("gained", "lost")}
    return entry | {"gained": len(entry["gained"]), "lost": len(entry["lost"])} | first


def record_changes(plan: Plan, dataset: str, published: Record) -> None:
    """Before a dataset's new results replace those of the manifest `published`."""
    changes = read_changes(plan.out, dataset)
    for name in plan.datasets[dataset].analyses:
        step, tsv = plan.find("adjust", dataset, name), f"{name}/results.tsv"
        files = plan.manifest(step.id)["files"]
        table = next(x for path, x in files.items() if path.endswith("results.tsv"))
        own, origin = changes.get(name, _NO_RESULT), _origin(plan, step)
        if not own["history"] and tsv in published.get("files", ()):
            with suppress(InputError):  # an earlier version made it, and kept no history
                known = {key: published[key] for key in ("inputs", "versions")}
                folder, digest = plan.out / dataset / name, published["files"][tsv]
                own = _updated(own, folder, digest, known, published["finished"])
        if own["origin"] != origin:
            own = _updated(own, plan.folder(step.id), table, origin, now())
        changes[name] = own
    if changes:
        write_json(changes_path(plan.out, dataset), changes, indent=None)


def _updated(old: Record, folder: Path, table: str, origin: Record, time: str) -> Record:
    """With the result in `folder`, whose `table` has that digest."""
    from permpipe.multiplicity.overlap import discoveries_of
    from permpipe.workflow.checkpoints import read_result

    found, plain = discoveries_of(read_result(folder))
    width = 1 if plain and old["plain"] else None
    before, after = (dict.fromkeys(" / ".join(x[:width]) for x in y) for y in (old["found"], found))
    gained, lost = [x for x in after if x not in before], [x for x in before if x not in after]
    history = old["history"]
    if gained or lost or table != old["table"]:  # a new `alpha` leaves the table as it was
        entry = {"time": time, "discoveries": len(found), "gained": gained, "lost": lost}
        history = [*history, entry | {"causes": _causes(old["origin"], origin) if history else []}]
    return {"history": history, "table": table, "found": found, "plain": plain, "origin": origin}


def _origin(plan: Plan, last: Step) -> Record:
    """All that decides a result."""
    config, steps = plan.config, plan.leading_to(last)
    datasets = sorted({x.dataset for x in steps})
    analyses = sorted({x.analysis for x in steps} - {""})
    members = [x for name in datasets for x in plan.datasets[name].members]
    parents = {plan.datasets[x].parent for x in (*datasets, *members)} & config.sources.keys()
    models = {f"analyses.{x}": config.analyses[x] for x in analyses}
    used = {str(path) for x in models.values() for path in x.files()}
    others = {str(path) for x in config.analyses.values() for path in x.files()} - used
    settings = {
        f"{place}.{key}": repr(value)
        for place, model in (models | {f"datasets.{x}": config.sources[x] for x in parents}).items()
        for key, value in model.portable(lambda _: "a file").items()
        if key not in _NO_SETTING
    }
    inputs = {
        path: digest
        for name in datasets
        for given, (path, digest) in zip(
            plan.datasets[name].inputs, plan.inputs(name).items(), strict=False
        )
        if given not in others
    }
    code = sorted({x.code for x in steps})
    facts = {"members": members, "inputs": inputs, "settings": settings}
    return facts | {"versions": versions(), "code": code}


def _causes(old: Record, new: Record) -> list[str]:
    """`old` may lack all but its inputs and versions."""
    before = (new | old)["members"]
    added = [x for x in new["members"] if x not in before]
    gone = [x for x in before if x not in new["members"]]
    had = old["inputs"]
    edited = [x for x, digest in new["inputs"].items() if had.get(x, digest) != digest]
    # A file that has only moved is no cause, and those of a new batch are no second one.
    others = [x for x, y in new["inputs"].items() if x not in had and y not in had.values()]
    inputs = sorted(
        x.replace("../", "") for x in (edited if added or not had else [*edited, *others])
    )
    settings = [
        x for x, value in new["settings"].items() if old.get("settings", {}).get(x, value) != value
    ]
    software = [
        f"{x} {y}" for x, y in new["versions"].items() if old.get("versions", {}).get(x) != y
    ]
    if not software and old.get("code") != new["code"] and not (added or gone or settings):
        software = ["permpipe's code"]
    named = {
        "a new batch": added,
        "a batch left out": gone,
        "an input": inputs,
        "a setting": settings,
        "a new version": software,
    }
    return [f"{cause}: {listing(x, 5)}" for cause, x in named.items() if x] or ["a setting"]
