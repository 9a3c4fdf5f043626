"""How the benchmarks measure time and memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from validation.pages import ROOT


def seconds(work: Callable[[], object], repeats: int = 3, warm: bool = True) -> float:
    """The best of some calls, after one that compiles."""
    if warm:
        work()
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`."""
    # VmHWM starts afresh in the new process; ru_maxrss would carry over this one's.
    probe = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + probe], cwd=ROOT, check=True, capture_output=True, text=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def answer_of(code: str, expression: str, folder: Path = ROOT, **variables: str) -> Any:
    """The value of `expression` in a new Python process, which first runs `code` in `folder`."""
    command = [sys.executable, "-c", f"{code}\nimport json; print(json.dumps({expression}))"]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout)
