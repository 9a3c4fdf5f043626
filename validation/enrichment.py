"""Enrichment on real arrays with simulated effects: its level, and its power beside limma's."""

import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permpipe import permutation_test
from permpipe.formats.registry import read_sets
from validation.pages import Table, verdict
from validation.public_data import FOLDER, childhood_all

LEVEL_DRAWS, POWER_DRAWS, REARRANGEMENTS = 100, 18, 199
ENRICHED = 5  # sets in each draw
ROTATED = {"resampling": "rotation", "moderate": True}

_LIMMA = """
suppressMessages(library(limma))
arguments <- commandArgs(TRUE)
shape <- as.integer(arguments[4:7])
sets <- lapply(strsplit(readLines(arguments[3]), " "), as.integer)
names(sets) <- seq_along(sets)
design <- cbind(1, rep(1:0, each = shape[1]))
source <- file(arguments[1], "rb")
set.seed(1)
p <- replicate(shape[3], {
  y <- matrix(readBin(source, "double", shape[2] * nrow(design)), shape[2])
  rotated <- romer(y, sets, design, nrot = shape[4])
  c(camera(y, sets, design, sort = FALSE)$PValue,
    camera(y, sets, design, inter.gene.cor = NA, sort = FALSE)$PValue,
    pmin(1, 2 * pmin(rotated[, "Up"], rotated[, "Down"])))
})
writeBin(c(p), arguments[2])
cat(format(packageVersion("limma")))
"""


@cache
def _data() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The arrays, and each hallmark set as the numbers of its genes."""
    path = FOLDER / "messy" / "Leukemia_collapsed_symbols.gct"
    symbols = pd.read_csv(path, sep="\t", skiprows=2, usecols=["NAME"])["NAME"]
    sets = read_sets(FOLDER / "genesets" / "h.all.v7.0.symbols.gmt")
    return childhood_all(), {name: np.flatnonzero(symbols.isin(x)) for name, x in sets.items()}


def _other_sets() -> dict[str, np.ndarray]:
    """Harder ones: very small, or a gene with the 49 that are most correlated with it."""
    arrays, rng = _data()[0], np.random.default_rng(0)
    z = (arrays - arrays.mean(axis=0)) / arrays.std(axis=0)
    small = {f"small {i}": rng.choice(z.shape[1], 5, replace=False) for i in range(50)}
    hubs = rng.choice(z.shape[1], 50, replace=False)
    return small | {f"tight {i}": np.argsort(-z[:, i] @ z)[:50] for i in hubs}


def _draw(rng: np.random.Generator, sizes: tuple[int, int], shifted: bool) -> np.ndarray:
    arrays = _data()[0]
    y = rng.permutation(arrays)[: sum(sizes)]
    shifts = rng.normal(0, 3 * np.median(arrays.std(axis=0)), y.shape[1])
    y[: sizes[0]] += shifted * (rng.random(len(shifts)) < 0.2) * shifts
    return y


def _tested(y: np.ndarray, first: int, sets: Any, seed: int, **options: Any) -> Any:
    options = {"combine": "enrichment", "permutations": REARRANGEMENTS, "adjust": None} | options
    return permutation_test(
        y, np.arange(len(y)) < first, sets=sets, seed=seed, threads=1, **options
    )


def level() -> Table:
    hallmarks, rows = _data()[1], []
    sets = hallmarks | _other_sets()
    for name, sizes, options in (
        ("3 and 3, moderated and rotated", (3, 3), ROTATED),
        ("6 and 6, moderated", (6, 6), {"moderate": True}),
        ("12 and 12", (12, 12), {}),
        ("6 and 18, with a covariate", (6, 18), {"covariates": np.arange(24.0) % 7}),
    ):
        for shifted in (False, True):
            rng = np.random.default_rng([*sizes, shifted])
            tables = [
                _tested(
                    _draw(rng, sizes, shifted), sizes[0], sets, seed, adjust="maxt", **options
                ).combined
                for seed in range(LEVEL_DRAWS)
            ]
            p = np.array([x["p"] for x in tables]).reshape(LEVEL_DRAWS, 3, -1)
            shares = (p <= 0.05).mean(axis=2)
            errors = shares.std(axis=0) / np.sqrt(LEVEL_DRAWS)
            cells = [
                f"{x:.1%} ± {100 * e:.1f}" for x, e in zip(shares.mean(axis=0), errors, strict=True)
            ]
            by_maxt = np.mean([x["p_maxt"].min() <= 0.05 for x in tables])
            cells += [f"{(p[:, 0] <= 0.01).mean():.1%}", f"{by_maxt:.0%}"]
            met = verdict(shares[:, 0].mean() <= 0.06)
            rows.append([name, "a fifth" if shifted else "none", *cells, f"6%: {met}"])
    method = (
        f"Sets rejected at 5% where none is special, with standard errors, over {LEVEL_DRAWS} "
        "draws of two arbitrary groups from 24 childhood ALL arrays (Armstrong et al. 2002). The "
        "genes' correlation is real. The shifts are simulated: they fall on genes at random, and "
        "are normal with three times the median gene's standard deviation. Beside the 50 hallmark "
        "sets are 50 sets of five random genes, and 50 of a gene with the 49 most correlated with "
        "it. The maxT column is the share of draws in which any of the 150 was found, and has a "
        "standard error of 2 points. The target is for the hallmark sets. "
        "Very small sets are the weak point, because one large shift can carry them."
    )
    header = ["Groups", "Genes shifted", "Hallmark", "Five genes", "Most correlated"]
    return Table("Level of enrichment", method, [*header, "Hallmark at 1%", "maxT", "Target"], rows)


def _limma(y: np.ndarray) -> tuple[np.ndarray, str]:
    """(test, draw, set): camera as it comes, camera with its own estimate, and romer."""
    sets = _data()[1].values()
    with tempfile.TemporaryDirectory() as folder:
        script, values, p, listed = (Path(folder, x) for x in ("limma.R", "y", "p", "sets"))
        script.write_text(_LIMMA)
        listed.write_text("".join(" ".join(map(str, x + 1)) + "\n" for x in sets))
        y.tofile(values)
        shape = y.shape[1] // 2, y.shape[2], len(y), REARRANGEMENTS
        command = map(str, ["Rscript", script, values, p, listed, *shape])
        version = subprocess.run([*command], capture_output=True, text=True, check=True).stdout
        return np.fromfile(p).reshape(len(y), 3, -1).transpose(1, 0, 2), version


def _standardised_mean(result: Any) -> np.ndarray:
    """Efron and Tibshirani's test, from the same rearrangements."""
    t = np.vstack([result.table["statistic"], result.null])
    z = (t - t.mean(axis=1, keepdims=True)) / t.std(axis=1, keepdims=True)
    means = np.abs([z[:, x].mean(axis=1) for x in _data()[1].values()])
    return np.asarray((means >= means[:, :1]).mean(axis=1))


def _compared(y: np.ndarray, options: dict[str, Any]) -> tuple[np.ndarray, str]:
    """Whether each of the five tests rejects, as (test, draw, set)."""
    ours = []
    for seed, x in enumerate(y):
        result = _tested(x, len(x) // 2, _data()[1], seed, keep_null=True, **options)
        ours.append([result.combined["p"], _standardised_mean(result)])
    theirs, version = _limma(y)
    return np.concatenate([np.transpose(ours, (1, 0, 2)), theirs]) <= 0.05, version


def power() -> Table:
    (arrays, sets), rows = _data(), []
    members, spreads = [*sets.values()], arrays.std(axis=0)
    for size, effect, options in ((3, 1.2, ROTATED), (12, 0.6, {"moderate": True})):
        for shifted in (False, True):
            rng = np.random.default_rng([size, shifted])
            y = np.stack([_draw(rng, (size, size), shifted) for _ in range(POWER_DRAWS)])
            false = _compared(y, options)[0].mean(axis=(1, 2))
            chosen = np.array([rng.permutation(len(members)) < ENRICHED for _ in y])
            for draw, number in np.argwhere(chosen):
                moved = rng.permutation(members[number])[::2]
                y[draw][:size, moved] += rng.choice([-effect, effect]) * spreads[moved]
            rejected, version = _compared(y, options)
            true = rejected[:, chosen].mean(axis=1)
            cells = [f"{a:.0%} at {b:.1%}" for a, b in zip(true, false, strict=True)]
            rows.append([f"{size} and {size}", "a fifth" if shifted else "none", *cells])
    method = (
        f"Power at 5%, and the share of sets rejected in the same {POWER_DRAWS} draws before any "
        f"was enriched. In each draw {ENRICHED} hallmark sets have half their genes moved one way, "
        "by 1.2 standard deviations in groups of 3 and by 0.6 in groups of 12. A power has a "
        "standard error of about 5 points. `enrichment` is moderated, and rotated in groups of 3. "
        "The standardised mean of t is that of Efron and Tibshirani (2007), on the same "
        f"{REARRANGEMENTS} rearrangements. "
        "Shifts give some genes a very large t, which swamps its standard deviation. "
        f"limma is version {version}. By default camera takes "
        "every set's correlation to be 0.01. romer's p is twice that of the nearer direction."
    )
    header = ["Groups", "Other genes shifted", "`enrichment`", "Standardised mean", "camera"]
    header += ["camera, correlation estimated", "romer"]
    return Table("Enrichment beside camera and romer", method, header, rows)


def run() -> list[Table]:
    with warnings.catch_warnings(action="ignore"):
        return [level(), power()]


if __name__ == "__main__":
    print(*run(), sep="\n")
