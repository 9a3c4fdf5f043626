"""Which batches have finished arriving."""

import fcntl
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from permpipe.data.sources import MergeSource, Source
from permpipe.workflow.batches import Entry
from permpipe.workflow.files import files_in
from permpipe.workflow.mounts import on_network

_LONGEST_PAUSE = 10  # seconds; a batch that needs longer to settle waits for the next call
_PATIENCE = 3600  # seconds after which a batch that lacks a file is broken, not arriving


def _stamps(source: Source) -> dict[Path, tuple[int, float]]:
    stamps = {}
    for path in source.files():
        with suppress(OSError):
            for file in files_in(path) or [path]:
                status = file.stat()
                stamps[file] = (status.st_size, status.st_ctime)
    return stamps


def _quiet_for(stamps: dict[Path, tuple[int, float]]) -> float:
    return max(0.0, time.time() - max((changed for _, changed in stamps.values()), default=0))


def is_stalled(source: Source) -> bool:
    """Whether nothing has happened for long. A deleted marker leaves only its folder's time."""
    stamps = _stamps(source)
    with suppress(OSError):
        if source.ready:
            stamps[source.ready] = 0, source.ready.parent.stat().st_ctime
    return _quiet_for(stamps) > max(_PATIENCE, source.settle_seconds)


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
    batches = {name: entry.source for name, entry in entries.items() if entry.batch}
    before = {name: _stamps(source) for name, source in batches.items()}
    pauses = [source.settle_seconds - _quiet_for(before[name]) for name, source in batches.items()]
    pause = max((seconds for seconds in pauses if seconds <= _LONGEST_PAUSE), default=0)
    time.sleep(max(pause, 0))
    waiting = {}
    for name, entry in entries.items():
        source = entry.source
        if source.ready and not source.ready.exists():
            waiting[name] = f"{source.ready} does not exist yet."
        elif entry.batch:
            stamps = _stamps(source) if pause > 0 else before[name]
            missing = [path for path in source.files() if not (path.exists() and files_in(path))]
            unsettled = source.settle_seconds - _quiet_for(stamps) > _LONGEST_PAUSE - pause
            if missing and _quiet_for(stamps) < _PATIENCE and not source.ready:
                waiting[name] = f"{missing[0]} has not arrived yet."
            elif stamps != before[name] or unsettled or any(map(_open_for_writing, stamps)):
                waiting[name] = "Its files are still being written."
    # A merge comes last, since its members may wait for their reference.
    for name, entry in sorted(entries.items(), key=lambda x: bool(x[1].members)):
        if late := [x for x in (entry.reference, *entry.members) if x in waiting and x != name]:
            waiting[name] = f"It needs {late[0]!r}, which has not arrived."
        elif isinstance(entry.source, MergeSource) and len(entry.members) < 2:
            waiting[name] = "Fewer than two of its batches have arrived."
    return waiting
