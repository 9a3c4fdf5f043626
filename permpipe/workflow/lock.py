"""One run at a time in an output folder. The kernel frees the lock when its owner dies."""

import errno
import fcntl
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import IO

from permpipe.errors import InputError
from permpipe.workflow.files import TEMPORARY
from permpipe.workflow.plan import STATE


class BusyError(Exception):
    """Another run holds the output folder."""


def lock(out: Path) -> IO[bytes]:
    """The folder is held until the file that this returns is closed."""
    path = out / STATE / "lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        held = path.open("a+b", buffering=0)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"cannot write results to {out} ({error.strerror}). Choose another folder with --out."
        ) from None
    try:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        held.close()
        owner = path.read_text(errors="replace").strip() or "just started"
        raise BusyError(f"Another run ({owner}) is using {out}. Try again when it ends.") from None
    except OSError as error:
        held.close()
        raise InputError(
            f"the file system of {out} has no locks ({error.strerror}), so two runs could "
            "overlap. Choose another folder with --out, or have it mounted with `flock`."
        ) from None
    with suppress(OSError):
        held.truncate(0)
        held.write(f"process {os.getpid()} on {socket.gethostname()}\n".encode())
    for leftover in [*out.glob(TEMPORARY), *path.parent.glob(TEMPORARY)]:
        leftover.unlink(missing_ok=True)
    return held
