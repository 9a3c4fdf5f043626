"""limma-trend as the peer, run in R, and the score of any method's discoveries."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe import adjust_pvalues

_SCRIPT = """
suppressMessages(library(limma))
given <- commandArgs(TRUE)
formula <- as.formula(given[1])
sizes <- as.numeric(given[3:5])
design <- model.matrix(formula, read.csv("sheet.csv", stringsAsFactors = TRUE))
tested <- which(attr(design, "assign") == match(given[2], labels(terms(formula))))
if (!length(tested)) tested <- given[2]
source <- file("y", "rb")
p <- replicate(sizes[1], {
  y <- matrix(readBin(source, "double", sizes[2] * nrow(design)), sizes[2])
  fit <- suppressWarnings(lmFit(y, design))  # of genes that miss a whole batch
  fit <- if (sizes[3]) treat(fit, lfc = sizes[3], trend = TRUE) else eBayes(fit, trend = TRUE)
  if (length(tested) > 1) fit[, tested]$F.p.value else fit$p.value[, tested]
})
writeBin(c(p), "p")
"""


def limma(
    y: np.ndarray, sheet: pd.DataFrame, formula: str, test: str, least_effect: float = 0
) -> np.ndarray:
    """p by (draw, gene), of `y` by (draw, sample, gene). `test` is a term or a coefficient.

    R builds the model from the sheet, in which text is a factor.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "limma.R").write_text(_SCRIPT)
        sheet.to_csv(Path(folder, "sheet.csv"), index=False)
        y.tofile(Path(folder, "y"))
        command = ["Rscript", "limma.R", formula, test, len(y), y.shape[2], least_effect]
        subprocess.run([*map(str, command)], cwd=folder, stdout=subprocess.DEVNULL, check=True)
        return np.fromfile(Path(folder, "p")).reshape(len(y), -1)


@cache
def version() -> str:
    command = ["Rscript", "-e", 'cat(format(packageVersion("limma")))']
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def discovered(p: np.ndarray) -> np.ndarray:
    return np.asarray(adjust_pvalues(p, "bh") <= 0.05)


class Outcome(NamedTuple):
    true: float  # discoveries, on average
    rate: float  # the mean share of discoveries that are false
    rate_error: float  # its standard error
    any_found: float  # the share of draws with a discovery

    def __str__(self) -> str:
        return f"{self.true:,.0f} at {self.rate:.3f}"


def outcome(p: np.ndarray, changed: np.ndarray) -> Outcome:
    """Of BH at 5% in each draw. Both arrays are (draw, gene)."""
    found = np.array([discovered(row) for row in p])
    total, true = found.sum(axis=1), (found & changed).sum(axis=1)
    rates = (total - true) / np.maximum(total, 1)
    error = rates.std(ddof=1) / np.sqrt(len(p))
    return Outcome(true.mean(), rates.mean(), error, (total > 0).mean())
