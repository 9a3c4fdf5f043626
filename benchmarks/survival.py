"""Survival of a whole array, beside R's multtest and coin."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.engine import FEATURES, PERMUTATIONS, data
from benchmarks.harness import seconds
from permpipe import survival_test
from validation.pages import Table, verdict

SAMPLES, TARGET = 128, 50
_START = f"""
arguments <- commandArgs(TRUE)
cells <- matrix(readBin(arguments[1], "double", 1e7), nrow = {SAMPLES}, byrow = TRUE)
outcome <- survival::Surv(cells[, 1], cells[, 2])
y <- cells[, -(1:2)]
count <- as.integer(arguments[2])
"""
_END = """
invisible(capture.output(taken <- system.time(suppressWarnings(work()))))
cat(taken[["elapsed"]])
"""
_MULTTEST = """
suppressMessages({library(multtest); library(survival)})
work <- function() MTP(t(y), Y = outcome, test = "coxph.YvsXZ", B = count, method = "sd.maxT")
"""
_COIN = """
suppressMessages(library(coin))
scores <- logrank_trafo(outcome)
work <- function() {
  problem <- new("IndependenceProblem", data.frame(scores), as.data.frame(y))
  pvalue(independence_test(problem, distribution = approximate(count)), method = "step-down")
}
"""


def outcomes() -> tuple[np.ndarray, np.ndarray]:
    """Simulated times, of which about a third are censored."""
    due, end = np.random.default_rng(1).exponential([[1], [2]], (2, SAMPLES))
    return np.minimum(due, end), due <= end


def in_r(script: str, features: int, count: int) -> float:
    """Nanoseconds for each feature and rearrangement."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([*outcomes(), data(SAMPLES, features)]).tofile(cells := Path(folder, "y"))
        (path := Path(folder, "time.R")).write_text(_START + script + _END)
        command = ["Rscript", str(path), str(cells), str(count)]
        taken = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(taken) / features / count * 1e9


def ours(y: np.ndarray, ties: bool = False, **options: Any) -> float:
    time, event = outcomes()
    work = partial(
        survival_test, y, np.ceil(10 * time) if ties else time, event, adjust="maxt", threads=1
    )
    with warnings.catch_warnings(action="ignore"):
        work(permutations=8, **options)
        taken = seconds(partial(work, permutations=PERMUTATIONS, **options), 2, warm=False)
    return taken / y.shape[1] / PERMUTATIONS * 1e9


def run() -> list[Table]:
    y, rng = data(SAMPLES), np.random.default_rng(2)
    own = {
        "No ties": ours(y),
        "Tied times": ours(y, ties=True),
        "4 strata": ours(y, strata=np.arange(SAMPLES) % 4),
        "2 covariates": ours(y, covariates=rng.normal(size=(SAMPLES, 2))),
        "5% missing": ours(data(SAMPLES, missing=0.05)),
    }
    rows = [
        [name, f"{x * FEATURES * PERMUTATIONS / 1e9:.1f}", f"{x:.1f}"] for name, x in own.items()
    ]
    method = (
        f"The whole Python call, with step-down maxT and every hazard ratio: {FEATURES:,} "
        f"simulated features, {SAMPLES} samples, {PERMUTATIONS:,} permutations, one thread."
    )
    header = ["Design", "Seconds", "ns for each feature and permutation"]
    peers = [
        ("multtest `MTP`", "Fits a Cox model in each bootstrap sample", _MULTTEST, 200, 100),
        (
            "coin `independence_test`",
            "U alone, with a fixed variance",
            _COIN,
            FEATURES,
            PERMUTATIONS,
        ),
    ]
    compared = []
    for name, what, script, features, count in peers:
        ratio = (theirs := in_r(script, features, count)) / own["No ties"]
        size = f"{features:,} × {count:,}"
        compared.append(
            [name, what, size, f"{theirs:,.0f}", f"{ratio:,.0f}×", verdict(ratio >= TARGET)]
        )
    beside = (
        "Step-down maxT without ties, in nanoseconds for each feature and rearrangement. Neither "
        "package has the same statistic, and multtest gets a smaller task, to bound its time."
    )
    columns = ["Peer", "Its statistic", "Features × draws", "ns", "Ratio", f"At least {TARGET}×"]
    return [
        Table("Survival", method, header, rows),
        Table("Survival beside R", beside, columns, compared),
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")
