"""P-values below the floor against exact counts, and what `tail` does for a real study."""

import time as clock
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from permpipe import permutation_test, survival_test
from permpipe.data.normalization import normalize_quantiles
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.methods.survival.cohort import cohort_of
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.problem import SurvivalProblem
from validation.pages import Table, verdict
from validation.public_data import FOLDER
from validation.tail_references import by_splitting, exact_p, log_rank_null

SEED, ROWS = 2718, 60
KEYS: dict[str, Any] = {"tail": True, "permutations": 1000, "threads": 1}
Random = np.random.Generator
Pairs = Iterator[tuple[pd.DataFrame, np.ndarray]]  # a table of results, and the true p-values
# Whole numbers, so that sums can be counted exactly.
SHAPES: dict[str, Callable[[Random, int], np.ndarray]] = {
    "normal": lambda rng, n: np.round(100 * rng.normal(size=n)),
    "skewed": lambda rng, n: np.round(50 * rng.lognormal(size=n)),
    "ties": lambda rng, n: rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05]) * 1.0,
    "outliers": lambda rng, n: np.round(40 * (rng.normal(size=n) + np.r_[30, -9, [0] * (n - 2)])),
    "two clusters": lambda rng, n: np.round(200 * (np.arange(n) % 2) + 10 * rng.normal(size=n)),
}


def arranged(rng: Random, values: np.ndarray, along: np.ndarray, rows: int = ROWS) -> np.ndarray:
    """Columns of the same values, which rise or fall with `along`, from weakly to perfectly."""
    slopes = np.geomspace(0.3, 8, rows) * (-1) ** np.arange(rows)
    latent = stats.zscore(along)[:, None] * slopes + rng.normal(size=(len(values), rows))
    return np.sort(values)[np.argsort(np.argsort(latent, axis=0), axis=0)]


def two_groups(rng: Random, statistic: str) -> Pairs:
    for shape in SHAPES.values():
        for size, others in ((12, 12), (25, 25), (37, 42), (8, 120), (100, 150)):
            group = np.arange(size + others) < size
            y = arranged(rng, shape(rng, len(group)), group * 1.0)
            x = 2 * stats.rankdata(y, axis=0) if statistic == "wilcoxon" else y - y.min()
            table = permutation_test(y, group, statistic=statistic, **KEYS).table
            yield table, exact_p(x[:, 0].astype(int), x[group].sum(axis=0), size)


def pairs(rng: Random, statistic: str) -> Pairs:
    for shape in SHAPES.values():
        for size in (20, 45, 150):
            sizes = np.abs(shape(rng, size))
            sizes = sizes[sizes > 0]
            lean = np.geomspace(0.3, 8, ROWS) * (0.5 + sizes / np.median(sizes))[:, None] / 2
            up = lean + rng.normal(size=lean.shape) > 0
            y = np.r_[np.zeros(up.shape), np.where(up, 1, -1) * sizes[:, None]]
            after, pair = np.divmod(np.arange(len(y)), len(sizes))
            table = permutation_test(y, after == 1, strata=pair, statistic=statistic, **KEYS).table
            x = {"t": sizes, "wilcoxon": 2 * stats.rankdata(sizes), "sign": sizes > 0}[statistic]
            yield table, exact_p(x.astype(int), x.astype(int) @ up, None)


def outcomes(rng: Random, n: int, censored: float, tied: bool) -> tuple[np.ndarray, np.ndarray]:
    time = rng.exponential(size=n)
    return np.ceil(5 * time) if tied else time, rng.random(n) >= censored


def log_rank(rng: Random) -> Pairs:
    for size, n in ((25, 50), (20, 80), (8, 150)):
        for censored, tied in ((0, False), (0.5, False), (0.3, True)):
            time, event = outcomes(rng, n, censored, tied)
            y = arranged(rng, np.arange(n) < size, stats.rankdata(time) - n / 3 * event)
            table = survival_test(y, time, event, **KEYS).table
            null, shares = log_rank_null(time, event, size)
            yield (
                table,
                np.array([shares[null >= x * (1 - 1e-6)].sum() for x in table["statistic"]]),
            )


def other(rng: Random, kind: str) -> Pairs:
    """Against multilevel splitting of the engine's own statistic."""
    n = 60
    group, dose = np.arange(n) % 5 < 2, rng.normal(size=n)
    for shape in ("normal", "skewed", "outliers"):
        values, strata = SHAPES[shape](rng, n) + rng.random(n), np.zeros(n, int)
        x: Any = {"slope": dose, "three": np.array(list("abc") * (n // 3))}.get(kind, group)
        y = arranged(rng, values, np.unique(x, return_inverse=True)[1], 30)
        keys, data = {"statistic": "welch"} if kind == "welch" else {}, {}
        if kind == "gaps":
            y[np.isin(y, values[-8:])] = np.nan
        elif kind == "strata":
            data["strata"] = strata = np.arange(n) // 20
            y = np.vstack([arranged(rng, x, group[:20] * 1.0, 30) for x in np.split(values, 3)])
        elif kind == "covariate":  # each column has other residuals, and so a null of its own
            y, data["covariates"] = y[:, [9, 14]], dose + group
        if kind == "cox":
            time, event = outcomes(rng, n, 0.3, False)
            y = arranged(rng, values, stats.rankdata(time), 30)
            table = survival_test(y, time, event, **KEYS).table
            cohort = cohort_of(y, time, event, None, None, None, None)
            null = SurvivalProblem(cohort, SurvivalOptions()).null
        else:
            table = permutation_test(y, x, **keys, **data, **KEYS).table
            problem = PermutationProblem(y, x, PermutationOptions(**keys), **data)
            null = problem.null.parts()[0][0]
        for rows in [[0], [1]] if kind == "covariate" else [np.arange(len(null))]:
            scores = null.tail_source().tilt(rows[0]).scores
            yield table.iloc[rows], by_splitting(scores, strata, null.limits[rows], rng)


def summary(found: Pairs) -> list[str]:
    tables, truths = zip(*found, strict=True)
    table, true = pd.concat(tables), np.concatenate(truths)
    far = (true >= 1e-12) & (true <= 1e-3)
    estimated = far & (table["p_method"] == "estimated").to_numpy()
    ratios = table["p"].to_numpy()[estimated] / true[estimated]
    return [
        f"{far.sum():,}",
        f"{(far & (true < 1e-9)).sum():,}",
        f"{(far & ~estimated).sum():,}",
        *(f"{x:.2f}" for x in np.quantile(ratios, [0, 0.5, 1])),
        verdict(bool(np.abs(np.log(ratios)).max() <= np.log(1.5))),
    ]


COUNTED: dict[str, Callable[[Random], Pairs]] = {
    "Two groups, t": lambda rng: two_groups(rng, "t"),
    "Two groups, Wilcoxon": lambda rng: two_groups(rng, "wilcoxon"),
    "Pairs, t": lambda rng: pairs(rng, "t"),
    "Pairs, signed ranks": lambda rng: pairs(rng, "wilcoxon"),
    "Pairs, sign": lambda rng: pairs(rng, "sign"),
    "Log-rank": log_rank,
}
SPLIT = {
    "Two groups, 8 values missing": "gaps",
    "Two groups in three strata": "strata",
    "Two groups and a covariate": "covariate",
    "Welch's t": "welch",
    "F of three groups": "three",
    "A slope": "slope",
    "Cox score": "cox",
}


def real_studies() -> Iterator[tuple[str, np.ndarray, Any, dict[str, Any]]]:
    table = pd.read_csv(FOLDER / "messy" / "Leukemia_collapsed_symbols.gct", sep="\t", skiprows=2)
    normalize_quantiles(y := np.log2(table.iloc[:, 2:].to_numpy(float).clip(min=20)).T.copy())
    yield "ALL and AML, 24 v 24, moderated t", y, np.arange(48) >= 24, {"moderate": True}
    sheet = pd.read_csv(FOLDER / "leukaemia" / "samples.csv", dtype=str)
    table = pd.read_csv(FOLDER / "leukaemia" / "expression.tsv.gz", sep="\t")
    yield "B and T lineage, 95 v 33, t", table[sheet["sample"]].to_numpy().T, sheet["lineage"], {}
    sheet = sheet.query("lineage == 'B' and subtype in ('NEG', 'BCR/ABL')")
    y, subtype = table[sheet["sample"]].to_numpy().T, sheet["subtype"].to_numpy()
    yield "BCR/ABL and NEG, 37 v 42, t", y, subtype, {}
    yield "The same, Welch's t", y, subtype, {"statistic": "welch"}


def real_rows() -> Iterator[list[str]]:
    for name, y, group, keys in real_studies():
        for permutations in (10_000, "auto"):
            for tail in (False, True):
                own = keys | {"tail": tail, "adjust": ["bh", "holm"], "threads": 1}
                permutation_test(y[:, :200], group, permutations=1000, **own)  # which compiles
                start = clock.process_time()
                table = permutation_test(y, group, permutations=permutations, **own).table
                seconds, p = clock.process_time() - start, table["p"]
                found = [(table[x] <= 0.05).sum() for x in ("p_bh", "p_holm")]
                counts = [f"{x:,}" for x in (*found, (p == p.min()).sum())]
                label = f"`{permutations}`{', `tail`' * tail}"
                yield [name, label, *counts, f"{p.min():.0e}", f"{seconds:.1f}"]
                name = ""


def run() -> list[Table]:
    warnings.simplefilter("ignore")
    header = [
        "Test",
        "Rows",
        "Below 1e-9",
        "Not estimated",
        "Least",
        "Median",
        "Most",
        "Estimates within 1.5",
    ]
    counted = [[name, *summary(x(np.random.default_rng(SEED)))] for name, x in COUNTED.items()]
    split = [[name, *summary(other(np.random.default_rng(SEED), x))] for name, x in SPLIT.items()]
    return [
        Table(
            "Tail p-values against exact counts",
            "The estimated p over the exact one, for simulated rows whose exact p lies between "
            "1e-12 and 1e-3, after 1,000 permutations. Values are normal, lognormal, on four "
            "levels, with outliers of 30 and 9 SD, or in two clusters. Groups are 12 v 12, 25 v "
            "25, 37 v 42, 8 v 120 and 100 v 150, and there are up to 20, 45 and 150 pairs. The "
            "log-rank test has 25 of 50, 20 of 80 and 8 of 150, without censoring, with half "
            "censored, and with tied times. Its count walks over the risk sets, and merges paths "
            "whose U agree within 0.02 and V within 1%, or a quarter of that for 50 samples. A "
            "row that is not estimated has an upper bound, or its counted p. The settings of "
            "`tail` were chosen on other seeds, but for one: with 16 directions of tilt in place "
            "of 48, the log-rank test's least ratio here was 0.66.",
            header,
            counted,
        ),
        Table(
            "Tail p-values of other statistics",
            "The same on 60 simulated samples, with normal values, lognormal ones and outliers. "
            "There is no exact count here. The reference is multilevel splitting of the same "
            "statistic with 4,000 particles, whose own error of about a tenth is in these ratios.",
            header,
            split,
        ),
        Table(
            "Tail p-values in real studies",
            "Discoveries at 5%, and processor time on one thread. ALL and AML is the example of "
            "[enrichment](enrichment.md) (Armstrong et al. 2002). The others have the 12,625 "
            "probes of Chiaretti et al. (2004).",
            ["Study", "`permutations`", "BH", "Holm", "At the least p", "Least p", "Seconds"],
            list(real_rows()),
        ),
    ]
