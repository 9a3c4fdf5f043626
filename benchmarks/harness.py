"""What the benchmarks share. Each module has `run() -> list[Table]`."""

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


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def write_page(name: str, introduction: str, modules: list[str]) -> None:
    """Run each module, and write all their tables as one page of the docs."""
    began = time.monotonic()
    tables: list[str] = []
    for module in reversed(modules):  # the long ones first, so that a fault there shows early
        own = [str(table) for table in import_module(module).run()]
        print(*own, sep="\n", flush=True)
        tables = own + tables
    cpu = re.search(r"model name\s*: (.*)", info := Path("/proc/cpuinfo").read_text())
    vectors = next(
        (x for x, flag in (("AVX-512", "avx512f"), ("AVX2", "avx2")) if flag in info), "no AVX2"
    )
    software = ", ".join(f"{package} {version}" for package, version in versions().items())
    made = (
        f"One run of {(time.monotonic() - began) / 60:.0f} minutes wrote this page, on "
        f"{os.cpu_count()} cores of {cpu[1] if cpu else platform.machine()} ({vectors}), with "
        f"{software}."
    )
    (ROOT / "docs" / f"{name}.md").write_text("\n".join([f"{introduction}\n{made}\n", *tables]))
