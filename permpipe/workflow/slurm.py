"""Ending a run's Slurm jobs, whatever ended the run, and no other jobs.

Snakemake's plugin names all jobs of a run by one random id, which it logs before it submits any. A
marker says where the run begins in that log, and stays until Slurm has none of its jobs left.
"""

import getpass
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from permpipe.workflow.files import read_json, write_json
from permpipe.workflow.lock import BusyError
from permpipe.workflow.plan import STATE

LOG = Path("logs", "snakemake.log")
_MARKER = Path(STATE, "slurm.json")
_PATIENCE = 120  # seconds; Slurm gives a cancelled job 30 to end


def ask(*command: str) -> str | None:
    """What a command of Slurm's prints; None if it fails."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=60, start_new_session=True
        )
        return done.stdout if done.returncode == 0 else None
    return None


def mark(out: Path, offset: int) -> None:
    write_json(out / _MARKER, {"offset": offset})


def _run_names(out: Path) -> list[str]:
    with suppress(OSError):
        log = (out / LOG).read_bytes()[read_json(out / _MARKER).get("offset", 0) :]
        return [x.decode() for x in re.findall(rb"SLURM run ID: ([\w-]+)", log)]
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
