"""Snakemake as a child process that, with all its jobs, never outlives its parent."""

import gc
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from permpipe.code_digest import PACKAGE
from permpipe.workflow import warm
from permpipe.workflow.snakemake_internals import run_snakemake

_YOUNG_OBJECTS = 200_000


@contextmanager
def snakemake(
    arguments: list[str], log: IO[bytes], environment: dict[str, str], grace: float
) -> Iterator["subprocess.Popen[bytes]"]:
    """On the way out, Snakemake has `grace` seconds to cancel its jobs, on a cluster too."""
    # -P: a folder of the user's called `permpipe` or `yaml` must not shadow a package.
    starter = (
        f"import sys; sys.path.append({str(PACKAGE.parent)!r}); import {__name__} as e; e.main()"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-c", starter, *arguments],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=subprocess.STDOUT,
        env=environment,
        start_new_session=True,
    ) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                try:
                    if child.poll() is None:
                        os.killpg(child.pid, signal.SIGINT)
                        child.wait(grace)
                finally:
                    os.killpg(child.pid, signal.SIGKILL)


def main() -> None:
    # Importing makes many objects and little garbage. By default they are searched again and again.
    gc.set_threshold(_YOUNG_OBJECTS)
    if os.environ.get(warm.SOCKET):
        warm.start_server()
    # The parent holds the other end of standard input, and the kernel closes it when it dies.
    lifeline = os.dup(0)
    with Path(os.devnull).open() as nothing:
        os.dup2(nothing.fileno(), 0)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` leaves it ignored
    try:
        run_snakemake(sys.argv[1:])
    finally:
        gc.freeze()  # nothing need be collected on the way out
