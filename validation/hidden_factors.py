"""`hidden_factors: auto` beside limma-trend and sva: real noise, simulated effects."""

import os
import subprocess
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permpipe import null_f_test
from validation.limma import Outcome, discovered, limma, outcome, version
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, CREDITS, FOLDER, some_genes
from validation.studies import Study, studies, subtypes

DRAWS, GENES, PERMUTATIONS = 30, 3000, 40
# sva takes seconds to load, so one R serves all jobs. Each is a line: folder, formula, term, sizes.
_SVA = """
suppressMessages({library(sva); library(limma)})
jobs <- file("stdin", "r")
while (length(line <- readLines(jobs, 1))) {
  given <- strsplit(line, ";")[[1]]
  setwd(given[1])
  formula <- as.formula(given[2])
  sizes <- as.numeric(given[4:5])
  design <- model.matrix(formula, read.csv("sheet.csv", stringsAsFactors = TRUE))
  tested <- which(attr(design, "assign") == match(given[3], labels(terms(formula))))
  source <- file("y", "rb")
  set.seed(1)
  capture.output(p <- replicate(sizes[1], {
    y <- matrix(readBin(source, "double", sizes[2] * nrow(design)), sizes[2])
    count <- num.sv(y, design, B = 5)
    null <- design[, -tested, drop = FALSE]
    found <- if (count) tryCatch(sva(y, design, null, n.sv = count)$sv, error = function(e) NULL)
    fit <- eBayes(lmFit(y, cbind(design, found)), trend = TRUE)
    if (length(tested) > 1) fit[, tested]$F.p.value else fit$p.value[, tested]
  }))
  close(source)
  writeBin(c(p), "p")
  cat("done", fill = TRUE)
  flush(stdout())
}
"""


@cache
def _r() -> subprocess.Popen:
    """It ends with this process, which closes its input."""
    command, pipe = ["Rscript", "-e", "eval(parse(text = Sys.getenv('SCRIPT')))"], subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=os.environ | {"SCRIPT": _SVA}
    )


def sva(y: np.ndarray, sheet: pd.DataFrame, formula: str, test: str) -> np.ndarray:
    """As `limma`, with sva's surrogate variables, or none where it fails."""
    r = _r()
    assert r.stdin
    assert r.stdout
    with tempfile.TemporaryDirectory() as folder:
        sheet.to_csv(Path(folder, "sheet.csv"), index=False)
        y.tofile(Path(folder, "y"))
        print(folder, formula, test, len(y), y.shape[2], sep=";", file=r.stdin, flush=True)
        r.stdout.readline()
        return np.fromfile(Path(folder, "p")).reshape(len(y), -1)


@cache
def _study(name: str) -> Study:
    return next(x for x in studies() if x.name.startswith(name))


@cache
def _arrays(data: str) -> list[np.ndarray]:
    """One set of arrays, or those of two real batches."""
    if data in ARRAYS:
        return [some_genes(data, GENES)]
    study = _study("GSE7191" if data == "Brain regions" else "Bladder")
    y = study.y[:, np.random.default_rng(0).permutation(study.y.shape[1])[:GENES]]
    if data == "Brain regions":
        return [y[study.sheet["region"] == x] for x in study.sheet["region"].unique()]
    tumours, batch = study.sheet["tissue"] == "Cancer", study.sheet["batch"]
    return [y[tumours]] if data == "Bladder" else [y[tumours & (batch == x)] for x in ("b2", "b5")]


@dataclass(frozen=True)
class Setting:
    """Sizes are in units of the median gene's standard deviation."""

    data: str
    n: int
    share: float = 0.1
    size: float = 0  # of the effects; by default 1 from 12 in a group, and 2 below
    upward: bool = False
    varying: float = 0  # the coefficient of variation of the effect's strength
    in_both: float = 0  # the standard deviation of a further strength, in both groups
    batch: float = 0
    outlier: float = 1
    spread: float = 1

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        n, treated = self.n, np.repeat([True, False], self.n)
        in_batch = np.r_[np.arange(n) < 0.75 * n, np.arange(n) < 0.25 * n]
        if self.data == "Normal":
            sd = np.sqrt(4 / rng.chisquare(4, GENES))
            y = rng.normal(rng.normal(8, 1, GENES), sd, (2 * n, GENES))
        elif len(sets := _arrays(self.data)) == 1:
            y = rng.permutation(sets[0])[: 2 * n]
        else:
            y = np.empty((2 * n, GENES))
            y[in_batch], y[~in_batch] = (rng.permutation(x)[:n] for x in sets)
        usual, means = np.median(y.std(axis=0)), y.mean(axis=0)
        spreads = np.where(treated, self.spread, 1.0)
        spreads[0] *= self.outlier
        y = means + spreads[:, None] * (y - means)
        y += np.outer(in_batch, rng.normal(0, usual * self.batch, GENES))
        changed = rng.random(GENES) < self.share
        effects = rng.normal(0, usual * (self.size or (1 if n >= 12 else 2)), GENES) * changed
        strength = rng.gamma(self.varying**-2, self.varying**2, 2 * n) if self.varying else 1
        strength = treated * strength + rng.normal(0, self.in_both, 2 * n)
        return y + np.outer(strength, abs(effects) if self.upward else effects), changed

    def compared(self, draws: int, peers: bool = True) -> tuple[list[Outcome], float]:
        """With the key, without it, limma and sva; and the mean number of factors."""
        rng = np.random.default_rng(zlib.crc32(repr(self).encode()))
        y, changed = map(np.array, zip(*(self.draw(rng) for _ in range(draws)), strict=True))
        sheet = pd.DataFrame({"group": np.repeat(["b", "a"], self.n)})
        results = [_ours(x, sheet["group"], permutations=PERMUTATIONS) for x in y]
        p = [np.array([x.table[name] for x in results]) for name in ("p", "p_without_factors")]
        p += [peer(y, sheet, "~ group", "group") for peer in (limma, sva) if peers]
        factors = np.mean([x.info["hidden_factors"] for x in results])
        return [outcome(x, changed) for x in p], float(factors)


def _ours(y: np.ndarray, groups: Any, **keys: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return null_f_test(y, groups, moderate=True, hidden_factors="auto", threads=1, **keys)


def _missed(found: list[Outcome], *, power: bool = True) -> str:
    ours, plain = found[:2]
    missed = ["rate"] * int(ours.rate > 0.07) + ["power"] * int(
        power and ours.true < 0.9 * plain.true
    )
    return ": ".join([verdict(not missed), ", ".join(missed)]).rstrip(": ")


_HEADER = ["Data", "In a group", "Factors", "`auto`", "Without the key", "limma", "sva", "Target"]


def _power() -> Table:
    rows, ratios, errors = [], [], []
    for data in (*ARRAYS, "Bladder"):
        for n in (x for x in (3, 6, 12, 20) if 2 * x <= len(_arrays(data)[0])):
            found, factors = Setting(data, n).compared(DRAWS)
            rows.append([data, str(n), f"{factors:.1f}", *map(str, found), _missed(found)])
            ratios += [[found[0].true / x.true for x in found[2:]]] if n >= 12 else []
            errors.append(found[0].rate_error)
    of_limma, of_sva = np.mean(ratios, axis=0)
    command = ["Rscript", "-e", 'cat(format(packageVersion("sva")))']
    sva_version = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    method = (
        f"True discoveries at BH 5%, and the false discovery rate, as means over {DRAWS} draws of "
        f"two groups. Null-F has `moderate: true` and {PERMUTATIONS} permutations. limma-trend is "
        f"version {version()}; sva {sva_version} has its defaults, but for 5 permutations "
        "in place of 20 to count its factors, and limma-trend follows it. The "
        f"noise is real: arrays drawn at random, with a fixed random {GENES:,} of their genes. "
        f"{CREDITS} Bladder is the 40 tumours of Dyrskjøt et al. (2004). A tenth of the genes have "
        "a simulated normal effect, with the median gene's standard deviation from 12 in a group, "
        "and twice that below. The rule of `auto` was chosen on other draws of these same data.\n\n"
        "Each row's target is a rate of at most 0.07, and 0.9 of the true discoveries without the "
        f"key. The rate has a standard error of {np.median(errors):.3f} in the median row, and "
        f"{max(errors):.3f} at most. From 12 in a group, `auto` finds on average {of_limma:.2f} "
        f"times limma's true genes (target 1.4: {verdict(of_limma >= 1.4)}), and {of_sva:.2f} "
        f"times sva's (target 1: {verdict(of_sva >= 1)})."
    )
    return Table("Hidden factors beside limma and sva", method, _HEADER, rows)


def _batches() -> Table:
    rows, errors = [], []
    for name, setting, sizes in (
        ("Brain regions", Setting("Brain regions", 0), (4, 8, 12, 20)),
        ("Bladder batches", Setting("Bladder batches", 0), (4, 8, 12)),
        ("Leukaemia, simulated batch", Setting("Leukaemia", 0, batch=2), (4, 8, 12, 20)),
    ):
        for n in sizes:
            found, factors = replace(setting, n=n).compared(2 * DRAWS)
            rows.append([name, str(n), f"{factors:.1f}", *map(str, found)])
            rows[-1].append(_missed(found, power=found[1].rate <= 0.07))
            errors.append(found[0].rate_error)
    method = (
        f"As above, with {2 * DRAWS} draws, but an unrecorded batch holds three quarters of one "
        "group and a quarter of the other. "
        "It is the region of GSE7191's brains, batch 2 or 5 of the bladder tumours, or a "
        "simulated normal shift of every gene with twice the median standard deviation. A test "
        "that ignores the batch counts some changed genes for the batch's sake, so the target for "
        "power applies only where the rate without the key is at most 0.07. The rate has a "
        f"standard error of {np.median(errors):.3f} in the median row, and {max(errors):.3f} "
        "at most."
    )
    return Table("Hidden factors under a hidden batch", method, _HEADER, rows)


_HARD: dict[str, dict[str, Any]] = {
    "Half changed": {"share": 0.5},
    "Half, all upward": {"share": 0.5, "size": 2, "upward": True},
    "Half, strength varies by 0.25": {"share": 0.5, "size": 3, "varying": 0.25},
    "Half, strength varies by 0.5": {"share": 0.5, "varying": 0.5},
    "Half, strength varies by 1": {"share": 0.5, "size": 2, "varying": 1},
    "Half, strength varies by 0.3 in both groups": {"share": 0.5, "size": 2, "in_both": 0.3},
    "A tenth, strength varies by 0.5": {"size": 2, "varying": 0.5},
    "A tenth, one array ×3": {"size": 2, "outlier": 3},
    "A tenth, one group ×2": {"size": 3, "spread": 2},
}
_PLACES = [
    ("Mouse brain", 4),
    ("Leukaemia", 6),
    ("Childhood ALL", 12),
    ("Leukaemia", 20),
    ("Normal", 12),
]


def _harm() -> Table:
    rows = []
    for name, keys in (_HARD | {"None changed": {"share": 0}}).items():
        cells, missed = [], set()
        for data, n in _PLACES:
            (ours, plain), _ = Setting(data, n, **keys).compared(DRAWS, peers=False)
            ratio = f"{ours.true / plain.true:.2f} at " if plain.true else ""
            cells.append(f"{ratio}{ours.rate:.2f} ({plain.rate:.2f})")
            missed |= {_missed([ours, plain])} - {verdict(True)}
        rows.append([name, *cells, "; ".join(sorted(missed)) or verdict(True)])
    method = (
        "The true discoveries of `auto` over those without the key, its rate, and in brackets the "
        f"rate without the key, over {DRAWS} draws. "
        "Effects are simulated, with one to three times the median standard deviation. "
        "Their strength in a treated sample is a gamma variable with mean 1 and the stated "
        "standard deviation; in both groups, a normal variable is added to 0 and 1. "
        "×3 multiplies the noise. *Normal* is simulated independent noise. "
        f"With none changed, the rate is the share of draws with a discovery, in steps "
        f"of {1 / DRAWS:.2f}."
    )
    header = ["Setting", *(f"{data}, {n}" for data, n in _PLACES), "Target"]
    return Table("Hidden factors where they could do harm", method, header, rows)


def _real_contrasts() -> Iterator[tuple[Study, str]]:
    y, sheet = subtypes("NEG", "BCR/ABL")
    yield Study("Leukaemia: BCR/ABL and NEG", y, sheet[["subtype"]], "~ subtype", []), "subtype"
    yield _study("Leukaemia: BCR/ABL"), "subtype"
    sheet = pd.read_csv(FOLDER / "leukaemia" / "samples.csv", dtype=str)
    y = pd.read_csv(FOLDER / "leukaemia" / "expression.tsv.gz", sep="\t")[sheet["sample"]]
    yield (
        Study("Leukaemia: B and T", y.to_numpy().T, sheet[["lineage"]], "~ lineage", []),
        "lineage",
    )
    yield _study("GSE7191")._replace(formula="~ genotype + region"), "region"
    yield _study("GSE7191")._replace(formula="~ genotype + region"), "genotype"
    yield _study("Bladder")._replace(formula="~ tissue"), "tissue"
    yield from ((_study("Fission"), x) for x in ("time", "strain"))


def _real() -> Table:
    rows = []
    for (name, y, sheet, formula, _), test in _real_contrasts():
        result = _ours(y, sheet, formula=formula, test=test, permutations="auto")
        p = [result.table["p"], result.table["p_without_factors"]]
        p += [peer(y[None], sheet, formula, test)[0] for peer in (limma, sva)]
        found = result.tables["hidden_factors"]["factor"].nunique()
        factors = f"{result.info['hidden_factors']} of {found}"
        warned = any(x.code == "hidden-factor-goes-with-term" for x in result.warnings)
        label = name if name.startswith("Leukaemia") else name.partition(":")[0]
        rows.append([label, f"`{formula}`", f"`{test}`", factors])
        rows[-1] += [*(f"{discovered(x).sum():,}" for x in p), "yes" if warned else "no"]
    method = (
        "Discoveries at BH 5% in the [real studies](#real-studies-beside-limma), with all genes "
        "and `permutations: auto`. Nobody knows which are true. The brain's dates and the "
        "bladder's batches are left out of the model. *Factors* are those fitted, of those "
        "found. *Warns* is whether a factor is said to go with the term. Two parts of the rule "
        "were added after a look at these studies: the least gain of a factor, for BCR/ABL, and "
        "the stricter limit beside an effect's factor, for the bladder."
    )
    header = ["Study", "Model", "Term", *_HEADER[2:-1], "Warns"]
    return Table("Hidden factors in real studies", method, header, rows)


def run() -> list[Table]:
    return [_power(), _batches(), _harm(), _real()]
