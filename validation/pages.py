"""The generated pages, of validation and of benchmarks. Each module has `run() -> list[Table]`."""

import os
import platform
import re
import sys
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
