"""Every benchmark in one run, written to docs/benchmarks.md."""

import os

# Before NumPy loads: peers get one thread, as permpipe does.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

from validation.pages import write_page  # noqa: E402

INTRODUCTION = """\
# Benchmarks

`make benchmark` measures all of this. It needs Linux, a git clone, and R with limma, multtest,
coin, nlme, jsonlite, affy and makecdfenv. Times on a shared machine vary by up to a half between
runs, so trust the ratios over the times.
"""
MODULES = [
    "three_against_three",
    "engine",
    "small_studies",
    "designs",
    "bounds",
    "scores",
    "scaling",
    "survival",
    "contamination",
    "concordance",
    "duration",
    "formats",
    "refusals",
    "report",
    "workflow",
]

write_page("benchmarks", INTRODUCTION, MODULES)
