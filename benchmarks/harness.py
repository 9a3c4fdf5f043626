"""What the benchmarks share. Each module has `run() -> list[Table]`."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from permpipe.workflow.job import versions

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Table:
    """A section of a generated page: what was measured and how, then rows of text."""

    title: str
    method: str
    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        grid = "\n".join("| " + " | ".join(row) + " |" for row in rows)
        return f"## {self.title}\n\n{self.method}\n\n{grid}\n"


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


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def write_page(name: str, introduction: str, modules: list[str]) -> None:
    """Run the modules that the command line names, or all, and write their tables into a page."""
    page, chosen = ROOT / "docs" / f"{name}.md", sys.argv[1:] or modules
    if unknown := set(chosen) - set(modules):
        sys.exit(f"There is no {', '.join(unknown)}. Choose from {', '.join(modules)}.")
    made = {}
    for module in reversed(chosen):  # the long ones first, so that a fault there shows early
        made[module] = "\n".join(map(str, import_module(f"{name}.{module}").run()))
        print(made[module], flush=True)
    marked = re.split(r"^<!-- (\w+) -->\n", page.read_text(), flags=re.MULTILINE)
    parts = dict(zip(marked[1::2], marked[2::2], strict=True)) | made
    cpu = re.search(r"model name\s*: (.*)", info := Path("/proc/cpuinfo").read_text())
    vectors = next(
        (x for x, flag in (("AVX-512", "avx512f"), ("AVX2", "avx2")) if flag in info), "no AVX2"
    )
    software = ", ".join(f"{package} {version}" for package, version in versions().items())
    machine = (
        f"Measured on {os.cpu_count()} cores of {cpu[1] if cpu else platform.machine()} "
        f"({vectors}), with {software}."
    )
    sections = [f"<!-- {x} -->\n{parts[x].strip()}\n" for x in modules if x in parts]
    page.write_text("\n".join([f"{introduction}\n{machine}\n", *sections]))
