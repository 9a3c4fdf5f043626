"""`{batch}` patterns: which batches exist, their folders and order, and who draws on them."""

import glob
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from permpipe.data.sources import MergeSource, Source
from permpipe.errors import InputError, suggestion
from permpipe.workflow.config import NAME_CHARACTERS, PATTERN, Config
from permpipe.workflow.files import digest_of, read_json, write_json
from permpipe.workflow.plan import ARRIVALS, PLAN, Plan

Arrivals = dict[str, dict[str, str]]  # by dataset, each batch's folder, in order of arrival
_LONGEST_NAME = 255  # bytes, of a folder


@dataclass(frozen=True)
class Entry:
    """A dataset after its pattern is filled in. `parent` is its name in the config."""

    parent: str
    settings: dict[str, Any]
    source: Source
    batch: str = ""  # what stands for `{batch}`
    members: tuple[str, ...] = ()  # of a merge
    reference: str = ""  # of its normalisation
    error: str = ""


def read_arrivals(out: Path) -> Arrivals:
    stored = read_json(out / ARRIVALS).items()
    return {parent: batches for parent, batches in stored if isinstance(batches, dict)}


def note_arrivals(plan: Plan) -> None:
    arrivals = read_arrivals(plan.out)
    new = {name: x for name, x in plan.datasets.items() if x.batch and not x.waiting}
    new = {name: x for name, x in new.items() if x.batch not in arrivals.get(x.parent, ())}
    for name, planned in new.items():
        arrivals.setdefault(planned.parent, {})[planned.batch] = name
    if new:
        write_json(plan.out / ARRIVALS, arrivals)


def expand(config: Config, out: Path) -> dict[str, Entry]:
    """By the folder of its results. A batch keeps the folder and the place that it first had."""
    entries: dict[str, Entry] = {}
    arrivals = read_arrivals(out)
    reserved = {*config.sources, *config.summaries}
    taken = reserved | {x for batches in arrivals.values() for x in batches.values()}
    for parent, settings in config.top.datasets.items():
        source, known = config.sources[parent], arrivals.get(parent, {})
        patterns = [str(path) for path in source.files() if PATTERN in str(path)]
        # A pattern whose folder is gone, as an unmounted share is, fails like any missing file.
        there = any(Path(text.split(PATTERN)[0] + "x").parent.is_dir() for text in patterns)
        if isinstance(source, MergeSource) or not there:
            entries[parent] = Entry(parent, settings, source)
            continue
        present = _batch_names(patterns)
        new = {x: str(source.main_file).replace(PATTERN, x) for x in present if x not in known}
        folders = _new_folders(parent, new, taken, out)
        taken |= set(folders.values())
        folders = known | dict(sorted(folders.items(), key=lambda x: _by_number(x[0])))
        for batch in (x for x in folders if x in present):
            if folders[batch] in reserved:
                raise InputError(
                    f"{config.at('datasets', parent)}: {folders[batch]!r} names both a batch and "
                    "another dataset or a summary. Rename that one."
                )
            filled = _filled(settings, batch)
            entries[folders[batch]] = Entry(parent, filled, config.source(parent, filled), batch)
    merges = [name for name, x in entries.items() if isinstance(x.source, MergeSource)]
    for name in [*(x for x in entries if x not in merges), *merges]:
        try:
            if name in merges:
                entries[name] = _with_members(config, entries[name], entries, arrivals)
            entries[name] = _with_reference(config, entries[name], entries)
        except InputError as error:
            entries[name] = replace(entries[name], error=str(error))
    return entries


def _by_number(name: str) -> list[Any]:
    """So that week2 comes before week10."""
    return [int(x) if at % 2 else x for at, x in enumerate(re.split(r"([0-9]+)", name))]


def _new_folders(
    parent: str, new: Mapping[str, str], taken: Collection[str], out: Path
) -> dict[str, str]:
    """`new` has each batch's main file."""
    # Earlier versions kept no list of arrivals, but their last plan says who had which folder.
    earlier = read_json(out / PLAN).get("datasets", {}) if new and not read_arrivals(out) else {}
    folders = {
        batch: name
        for name, x in earlier.items()
        for batch, file in new.items()
        if x.get("parent") == parent != name and file in x.get("inputs", ()) and name not in taken
    }
    folders = {x: y for x, y in folders.items() if list(folders.values()).count(y) == 1}
    for batch in (x for x in new if x not in folders):
        name = f"{parent}-{re.sub(rf'[^{NAME_CHARACTERS}]', '_', batch)}"
        while name in taken or name in folders.values() or len(name.encode()) > _LONGEST_NAME:
            # a#b, a&b and a_b all come to a_b.
            fits = len(name.encode()) < _LONGEST_NAME
            name = f"{name}_" if fits else f"{name[:60]}_{digest_of(batch)[:8]}"
        folders[batch] = name
    return folders


def called(name: str, among: Iterable[str], entries: Mapping[str, Entry]) -> list[str]:
    """Those that a config means by a name: `w1` and `incoming-w1` both name that batch."""
    among = list(among)
    return [name] if name in among else [x for x in among if entries[x].batch == name]


def chosen(
    parents: Collection[str],
    without: Iterable[str],
    entries: Mapping[str, Entry],
    arrivals: Arrivals,
    at: str,
) -> list[str]:
    """These datasets' batches, but for some. A misspelt name must not let its batch in."""
    members = [name for name, x in entries.items() if x.parent in parents]
    seen = {x for parent in parents for pair in arrivals.get(parent, {}).items() for x in pair}
    dropped = set()
    for name in without:
        dropped.update(found := called(name, members, entries))
        if not found and members and name not in seen:
            known = [entries[x].batch or x for x in members]
            raise InputError(f"{at}: no batch {name!r} to leave out. {suggestion(name, known)}")
    return [x for x in members if x not in dropped]


def _with_members(
    config: Config, entry: Entry, entries: Mapping[str, Entry], arrivals: Arrivals
) -> Entry:
    merged = entry.source
    assert isinstance(merged, MergeSource)
    at = config.at("datasets", entry.parent, "without")
    members = chosen(merged.merge, merged.without, entries, arrivals, at)
    settings = entry.settings | {"members": {x: entries[x].settings for x in sorted(members)}}
    error = next(filter(None, (entries[x].error for x in members)), "")
    source = config.source(entry.parent, settings)
    return replace(entry, settings=settings, source=source, members=tuple(members), error=error)


def _with_reference(config: Config, entry: Entry, entries: Mapping[str, Entry]) -> Entry:
    """With the settings of its reference, whose files then count among its own."""
    name = getattr(getattr(entry.source, "normalize", None), "reference", None)
    if name is None:
        return entry
    matrices = [x for x, y in entries.items() if y.source.key in ("matrix", "cel")]
    own = [x for x in matrices if entries[x].parent == entry.parent or x in entry.members]
    found = called(name, own, entries) or called(name, matrices, entries)
    if len(found) != 1:
        known = found or [
            entries[x].batch if x in own and entries[x].batch else x for x in matrices
        ]
        raise InputError(
            f"{config.at('datasets', entry.parent, 'normalize', 'reference')}: {name!r} names "
            f"{'several batches' if found else 'no one matrix or batch that has arrived'}. "
            f"{suggestion('' if found else name, known)}"
        )
    settings = dict(entries[found[0]].settings)
    alone = {
        x: y for x, y in settings.get("normalize", {}).items() if not x.startswith("reference")
    }
    normalize = entry.settings["normalize"] | {"reference_source": settings | {"normalize": alone}}
    settings = entry.settings | {"normalize": normalize}
    source = config.source(entry.parent, settings)
    return replace(entry, settings=settings, source=source, reference=found[0])


def _batch_names(patterns: list[str]) -> list[str]:
    matches: dict[str, list[str]] = {}
    for pattern in patterns:
        first, *rest = pattern.split(PATTERN)
        shape = re.escape(first) + "([^/]+)" + r"\1".join(map(re.escape, rest))
        for path in glob.glob("*".join(map(glob.escape, [first, *rest]))):  # noqa: PTH207
            if match := re.fullmatch(shape, path):
                matches.setdefault(path, []).append(match[1])
    # a_samples.csv is the sheet of batch `a`, and not the matrix `{batch}.csv` of another.
    return sorted({min(names, key=len) for names in matches.values()})


def _filled(settings: Any, batch: str) -> Any:
    if isinstance(settings, dict):
        return {key: _filled(value, batch) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_filled(value, batch) for value in settings]
    return settings.replace(PATTERN, batch) if isinstance(settings, str) else settings
