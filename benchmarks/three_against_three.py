"""What the user of an ordinary small study waits for, beside limma."""

import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import seconds
from permpipe import null_f_test
from tests.support import COMMAND
from validation.pages import Table, verdict

FEATURES, GROUPS = 33_297, ["control"] * 3 + ["treated"] * 3
_ROUNDS = 5

_READ = """
suppressMessages(library(limma))
y <- as.matrix(read.delim("expression.tsv", row.names = 1))
group <- factor(read.csv("samples.csv")$group)
"""
_FILE_TO_PLOTS = """
fit <- eBayes(lmFit(y, model.matrix(~group)), trend = TRUE)
table <- topTable(fit, coef = 2, number = Inf)
write.table(table, "limma.tsv", sep = "\t")
png("limma-%d.png")
plotMDS(y)
volcanoplot(fit, coef = 2)
plotMD(fit, column = 2)
hist(table$P.Value)
invisible(dev.off())
"""
_FIT_ALONE = """
fit <- function() eBayes(lmFit(y, model.matrix(~group)), trend = TRUE)
cat(min(replicate(5, system.time(fit())[["elapsed"]])))
"""


def simulate(folder: Path) -> pd.DataFrame:
    """Log intensities whose spread falls with their mean. A tenth of the features are shifted."""
    rng = np.random.default_rng(0)
    means = 4 + rng.gamma(2, 1.5, (FEATURES, 1))
    spreads = (0.1 + 1 / means) * np.sqrt(6 / rng.chisquare(6, (FEATURES, 1)))
    y = means + spreads * rng.normal(size=(FEATURES, len(GROUPS)))
    y[::10, 3:] += rng.normal(size=(len(y[::10]), 1))
    samples = pd.Index([f"s{i}" for i in range(len(GROUPS))], name="sample")
    table = pd.DataFrame(y.round(5), [f"probe_{i}" for i in range(FEATURES)], samples)
    table.to_csv(folder / "expression.tsv", sep="\t", index_label="probe")
    pd.Series(GROUPS, samples, name="group").to_csv(folder / "samples.csv")
    return table.T


def _wall(command: list[str], folder: Path, **variables: str) -> float:
    # An installed package has its bytecode, so a checkout may write its own.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def _file_to_report(folder: Path) -> list[list[str]]:
    _wall(
        [*COMMAND, "init", "study", "--from", "expression.tsv", "--samples", "samples.csv"], folder
    )
    (folder / "plots.R").write_text(_READ + _FILE_TO_PLOTS)

    def ours(out: str) -> float:
        command = [*COMMAND, "run", "study", "--cores", "2", "--out", out]
        return _wall(command, folder, PERMPIPE_CACHE_DIR=str(folder / "cache"))

    first = ours("first")
    rounds = [(ours(f"run-{i}"), _wall(["Rscript", "plots.R"], folder)) for i in range(_ROUNDS)]
    cached, limma = np.min(rounds, axis=0)
    ratio, more = cached / limma, first - cached
    return [
        [
            *("File to report, two cores", f"{cached:.2f}", f"{limma:.2f}", f"{ratio:.1f}×"),
            f"at most 2.5×: {verdict(ratio <= 2.5)}",
        ],
        [
            *("The same, compiling the kernels first", f"{first:.2f}", "", f"{more:.1f} s more"),
            f"at most 10 s: {verdict(more <= 10)}",
        ],
    ]


def _in_python(folder: Path, y: pd.DataFrame) -> list[str]:
    (folder / "fit.R").write_text(_READ + _FIT_ALONE)
    done = subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, capture_output=True)
    limma = float(done.stdout)
    with warnings.catch_warnings(action="ignore"):
        own = seconds(
            lambda: null_f_test(
                y, GROUPS, scheme="signs", moderate=True, permutations="auto", threads=1
            ),
            _ROUNDS,
        )
    return [
        *("`null_f_test`, one thread", f"{own:.3f}", f"{limma:.3f}", f"{own / limma:.1f}×"),
        f"at most 1×: {verdict(own <= limma)}",
    ]


def run() -> list[Table]:
    with tempfile.TemporaryDirectory() as name:
        y = simulate(folder := Path(name))
        rows = [*_file_to_report(folder), _in_python(folder, y)]
    method = (
        f"Seconds for {FEATURES:,} simulated features, with moderated null-F and `permutations: "
        f"auto`; the best of {_ROUNDS}. `permpipe run` has the config that `init --from` writes. "
        "Beside it, an R script reads the file, runs limma-trend, writes the table and draws four "
        "plots. Beside the Python call are `lmFit` and `eBayes` alone, also with the trend."
    )
    header = ["Work", "permpipe", "limma", "Ratio", "Target"]
    return [Table("Three against three", method, header, rows)]


if __name__ == "__main__":
    print(*run(), sep="\n")
