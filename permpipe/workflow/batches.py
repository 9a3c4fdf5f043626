"""`{batch}` patterns: which batches exist, and which have finished arriving."""

import fcntl
import glob
import os
import re
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from permpipe.data.sources import MergeSource, Source
from permpipe.errors import InputError
from permpipe.workflow.config import NAME_CHARACTERS, Config
from permpipe.workflow.files import files_in
from permpipe.workflow.mounts import on_network

PATTERN = "{batch}"
_LONGEST_PAUSE = 10  # seconds; a batch that needs longer to settle waits for the next call
_PATIENCE = 3600  # seconds after which a batch that lacks a file is broken, not arriving


@dataclass(frozen=True)
class Entry:
    """A dataset after its pattern is filled in. `parent` is its name in the config."""

    parent: str
    settings: dict[str, Any]
    source: Source
    is_batch: bool


def expand(config: Config) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    merges = {name: x for name, x in config.sources.items() if isinstance(x, MergeSource)}
    for parent, settings in config.top.datasets.items():
        source = config.sources[parent]
        if parent in merges:
            entries[parent] = Entry(parent, settings, source, False)  # keeps its place
            continue
        patterns = [str(path) for path in source.files() if PATTERN in str(path)]
        # A pattern whose folder is gone, as an unmounted share is, fails like any missing file.
        plain = not any(Path(text.split(PATTERN)[0] + "x").parent.is_dir() for text in patterns)
        found = {parent: Entry(parent, settings, source, False)} if plain else {}
        for batch in _batch_names(patterns):
            filled = _filled(settings, batch)
            name = f"{parent}-{re.sub(rf'[^{NAME_CHARACTERS}]', '_', batch)}"
            while name in found:  # a#b, a&b and a_b all come to a_b
                name += "_"
            found[name] = Entry(parent, filled, config.source(parent, filled), True)
        for name in (entries.keys() | merges.keys()) & found.keys():
            raise InputError(
                f"{config.at('datasets', parent)}: {name!r} names both a batch and another "
                "dataset. Rename that dataset."
            )
        entries |= found
    for name, merged in merges.items():
        members = {key: x.settings for key, x in entries.items() if x.parent in merged.merge}
        settings = config.top.datasets[name] | {"members": members}
        entries[name] = Entry(name, settings, config.source(name, settings), False)
    return entries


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


def _stamps(source: Source) -> dict[Path, tuple[int, float]]:
    stamps = {}
    for path in source.files():
        with suppress(OSError):
            for file in files_in(path):
                status = file.stat()
                stamps[file] = (status.st_size, status.st_ctime)
    return stamps


def _quiet_for(stamps: dict[Path, tuple[int, float]]) -> float:
    return max(0.0, time.time() - max((changed for _, changed in stamps.values()), default=0))


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on a local file while anyone has it open for writing."""
    if not hasattr(fcntl, "F_SETLEASE") or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        # A writer who arrives during the lease raises a signal: choose one that is ignored.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            # NFS and SMB refuse leases for reasons of their own.
            return not on_network(os.fstat(file.fileno()).st_dev)
    return False


def still_arriving(entries: dict[str, Entry]) -> dict[str, str]:
    """The datasets that must wait for a later call, each with the reason."""
    batches = {name: entry.source for name, entry in entries.items() if entry.is_batch}
    before = {name: _stamps(source) for name, source in batches.items()}
    pauses = [source.settle_seconds - _quiet_for(before[name]) for name, source in batches.items()]
    pause = max((seconds for seconds in pauses if seconds <= _LONGEST_PAUSE), default=0)
    time.sleep(max(pause, 0))
    waiting = {}
    for name, entry in entries.items():
        source = entry.source
        if source.ready and not source.ready.exists():
            waiting[name] = f"{source.ready} does not exist yet."
        elif entry.is_batch:
            stamps = _stamps(source) if pause > 0 else before[name]
            missing = [path for path in source.files() if not path.exists()]
            unsettled = source.settle_seconds - _quiet_for(stamps) > _LONGEST_PAUSE - pause
            if missing and _quiet_for(stamps) < _PATIENCE and not source.ready:
                waiting[name] = f"{missing[0]} has not arrived yet."
            elif stamps != before[name] or unsettled or any(map(_open_for_writing, stamps)):
                waiting[name] = "Its files are still being written."
    for name, entry in entries.items():
        if isinstance(entry.source, MergeSource):
            if late := [x for x in entry.source.members if x in waiting]:
                waiting[name] = f"It needs {late[0]!r}, which has not arrived."
            elif len(entry.source.members) < 2:
                waiting[name] = "Fewer than two of its batches have arrived."
    return waiting
