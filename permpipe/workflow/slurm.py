"""What may be sent to Slurm, and ending a run's jobs there, whatever ended the run, and no others.

Snakemake's plugin names all jobs of a run by one random id, which it logs before it submits any. A
marker says where the run begins in that log, and stays until Slurm has none of its jobs left.
"""

import getpass
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from permpipe.code_digest import WORKFLOW
from permpipe.errors import InputError
from permpipe.workflow.files import read_json, write_json
from permpipe.workflow.lock import BusyError
from permpipe.workflow.plan import STATE

LOG = Path("logs", "snakemake.log")
_MARKER = Path(STATE, "slurm.json")
_PATIENCE = 120  # seconds; Slurm gives a cancelled job 30 to end
_RUN_NAME = r"SLURM run ID: ([\w-]+)"


def ask(*command: str) -> str | None:
    """What a command of Slurm's prints; None if it fails."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=60, start_new_session=True
        )
        return done.stdout if done.returncode == 0 else None
    return None


def require_plain(what: str, text: str, unsafe: str, fix: str) -> None:
    found = re.findall(unsafe, text) or [x for x in text if not x.isprintable()]
    if found:
        raise InputError(
            f"{what} {text!r} cannot be used with Slurm: its {found[0]!r} would not reach the jobs "
            f"as plain text. {fix}"
        )


def require_plain_paths(out: Path, *others: Path) -> None:
    """The plugin gives a job's command to a shell in double quotes, with Python's own path bare.
    Slurm itself replaces `%j` and the like in the path of a job's log."""
    plugin = re.findall(r"\d+", metadata.version("snakemake-executor-plugin-slurm"))
    escapes_quotes = tuple(map(int, plugin)) >= (2, 8)
    unsafe = r'[$`"\\]|%[\w%]' + ("" if escapes_quotes else "|'")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    reinstall = "Install permpipe in another folder."
    require_plain("Python's path", sys.executable, r"[^\w@%+=:,./~-]", reinstall)
    for what, path, fix in [
        ("permpipe's folder", WORKFLOW, reinstall),
        ("the results folder", out, "Choose another with --out."),
        ("the cache folder", cache, "Set XDG_CACHE_HOME to another."),
        *(("the path", x, "Rename it.") for x in others),
    ]:
        for form in (path.absolute(), path.resolve()):
            require_plain(what, str(form), unsafe, fix)


def keep_run_name(said: str) -> None:
    """In Snakemake's process, whose output is the log: a quiet profile would leave this out."""
    if re.match(_RUN_NAME, said):
        print(said, flush=True)


def mark(out: Path, offset: int) -> None:
    write_json(out / _MARKER, {"offset": offset})


def _run_names(out: Path) -> list[str]:
    with suppress(OSError):
        log = (out / LOG).read_bytes()[read_json(out / _MARKER).get("offset", 0) :]
        return sorted(set(re.findall(_RUN_NAME, log.decode(errors="replace"))))
    return []


def end_jobs(out: Path) -> None:
    """Cancel what the marked run left in the queue, and wait until it is gone."""
    if not (out / _MARKER).exists():
        return
    for name in _run_names(out):
        own = ("--user", getpass.getuser(), "--name", name)
        deadline, empty = time.monotonic() + _PATIENCE, 0
        while empty < 2:  # a submission may still have been on its way at the first look
            queued = ask("squeue", "--noheader", "--all", "--format=%i", *own)
            if queued is None or time.monotonic() > deadline:
                raise BusyError(
                    f"Slurm jobs of an earlier run may still be writing to {out}. Try again on a "
                    f"login node. If `squeue --name {name}` shows none, delete {out / _MARKER}."
                )
            empty = 0 if queued.strip() else empty + 1
            if not empty:
                ask("scancel", *own)
            time.sleep(0.5 * (empty < 2))
    (out / _MARKER).unlink()
