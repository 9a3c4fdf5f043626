"""Bounds on true discoveries: the published figures, and how often a bound fails on real noise."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe import adjust_pvalues, null_f_test, permutation_test, survival_test
from permpipe.lists import least_true
from permpipe.multiplicity.bounds.calibration import Slope
from permpipe.result import Result
from validation.any_design import DESIGNS, DRAWS, Design
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, CREDITS, bcr_abl, some_genes

GENES, CONFIDENCE = 1000, 0.9
Test = Callable[..., Result]


def _null_f(y: np.ndarray, design: Design, **keys: Any) -> Result:
    keys = {"moderate": True, "scheme": "signs", "permutations": 200} | keys
    return null_f_test(y, **_model(design, keys))


def _permutation(y: np.ndarray, design: Design, **keys: Any) -> Result:
    return permutation_test(y, **_model(design, {"permutations": 1000} | keys, "predictor"))


def _model(design: Design, keys: dict[str, Any], name: str = "groups") -> dict[str, Any]:
    sheet = design.sheet.drop(columns="batch", errors="ignore")
    if design.formula == "group":
        return keys | {name: sheet["group"], "strata": design.sheet.get("batch")}
    return keys | {name: sheet, "formula": f"~ {design.formula}", "test": design.test}


def _survival(y: np.ndarray, design: Design, **keys: Any) -> Result:
    """The changed genes follow the rank of the time. Every third time is censored."""
    time = design.sheet["dose"]
    return survival_test(y, time + 1, time % 3 < 2, permutations=1000, **keys)


def _groups(first: int, second: int) -> Design:
    return Design({"group": "a" * first + "b" * second})


_NOISY = "1 + (group == 'a')"
_PAIRS = Design({"group": "ab" * 8, "batch": "ssttuuvvwwxxyyzz"})
_COVARIATE = DESIGNS["5 and 5, with a covariate"]
_THREE = Design({"group": "abc" * 4}, changes=("group == 'b'", "group == 'c'"))
_TIMES = Design({"dose": range(24)}, changes=("dose / 12",))
SETTINGS: dict[str, tuple[Design, Test]] = {
    "Null-F, 3 and 3": (_groups(3, 3), _null_f),
    "Null-F, 4 and 4": (_groups(4, 4), _null_f),
    "Null-F, 6 and 6": (_groups(6, 6), _null_f),
    "Null-F, 12 and 12": (_groups(12, 12), _null_f),
    "Null-F, 12 and 12, by halves, unmoderated": (
        _groups(12, 12),
        partial(_null_f, moderate=False, scheme="within"),
    ),
    "Null-F, 12 and 12, `hidden_factors: 4`": (_groups(12, 12), partial(_null_f, hidden_factors=4)),
    "Null-F, 8 pairs": (_PAIRS, _null_f),
    "Null-F, three groups of 4, pairwise as one family": (
        _THREE,
        partial(_null_f, contrasts="pairwise"),
    ),
    **{
        f"Null-F, {name[0].lower()}{name[1:]}": (DESIGNS[name], _null_f)
        for name in (
            "5 pairs",
            "5 and 5, with a covariate",
            "Three groups of 3 in three batches: F",
            "Interaction, 3 in each of four cells",
            "3 and 15",
            "6 and 6 in three batches, 5% missing",
            "4 (×2) and 12, in two batches",
            "4 (×3) and 4",
        )
    },
    "Null-F, 3 (×2) and 9, which warns": (replace(_groups(3, 9), spread=_NOISY), _null_f),
    "t, 6 and 6": (_groups(6, 6), _permutation),
    "Moderated t, 6 and 6": (_groups(6, 6), partial(_permutation, moderate=True)),
    "t, 8 pairs": (_PAIRS, _permutation),
    "t, 5 and 5, with a covariate": (_COVARIATE, _permutation),
    "Welch, 8 and 16": (_groups(8, 16), partial(_permutation, statistic="welch")),
    "Welch, 8 (×2) and 16, which warns": (
        replace(_groups(8, 16), spread=_NOISY),
        partial(_permutation, statistic="welch"),
    ),
    "Wilcoxon, three groups of 8, as one family": (
        replace(_THREE, columns={"group": "abc" * 8}),
        partial(_permutation, statistic="wilcoxon"),
    ),
    "Survival, 24 patients": (_TIMES, _survival),
}


def simes_ranks(p: Any, confidence: float) -> np.ndarray:
    return Slope(1 - confidence, 0, False).ranks(np.asarray(p))


def _study(result: Result, changed: np.ndarray) -> list[float]:
    """Some list's bound fails just if that of all unchanged genes is above 0."""
    table = result.table.dropna(subset="p")
    null = ~np.repeat(changed, len(result.table) // len(changed))[table.index]
    found = (table["p_bh"] <= 0.05).to_numpy()
    ours, simes = table["bound_rank"].to_numpy(), simes_ranks(table["p"], CONFIDENCE)
    failed = [least_true(x[null]) > 0 for x in (ours, simes)]
    sure = [least_true(x[found]) for x in (ours, simes)]
    return [*failed, (found & ~null).sum(), *sure, result.info["bounds"][0]["calibrated"]]


def studies(name: str, share: float, batches: int) -> np.ndarray:
    design, test = SETTINGS[name]
    rows = []
    for data in ARRAYS:
        for batch in range(batches):
            seed = zlib.crc32(repr((name, data, share, batch)).encode())
            draws = zip(*design.draws(some_genes(data, GENES), share, seed), strict=True)
            for number, (y, changed) in enumerate(draws):
                keys = {"bounds": True, "confidence": CONFIDENCE, "seed": number, "threads": 1}
                rows.append(_study(test(y, design, **keys), changed))
    return np.array(rows, float)


def _failures() -> Table:
    counts, alpha, rows = DRAWS * len(ARRAYS) * np.array([2, 1]), 1 - CONFIDENCE, []
    errors = np.sqrt(alpha * CONFIDENCE / counts)
    for name in SETTINGS:
        none, tenth = studies(name, 0.0, 2).mean(axis=0), studies(name, 0.1, 1).mean(axis=0)
        rates = [f"{x[0]:.1%} ({x[1]:.1%})" for x in (none, tenth)]
        met = all(np.array([none[0], tenth[0]]) <= alpha + 2 * errors)
        sure = f"{tenth[3]:.0f} ({tenth[4]:.0f}) of {tenth[2]:.0f}"
        rows.append([name, *rates, sure, "yes" if tenth[5] else "no", verdict(met)])
        print(*rows[-1], flush=True)
    method = (
        f"The share of studies in which the bound of any list at all is too high, at a "
        f"confidence of {CONFIDENCE:.0%}. In brackets is Simes' inequality on the same `p`, with "
        f"no calibration. The target is {alpha:.0%}, within two standard errors: of "
        f"{errors[0]:.1%} in {counts[0]} studies with no gene changed, and of {errors[1]:.1%} in "
        f"{counts[1]} with a tenth. "
        f"The noise is real, of {GENES:,} genes from three data sets in equal shares. {CREDITS} "
        "The effects are simulated as in "
        "[any design](#any-design-beside-limma). Null-F is moderated and has `scheme: signs`, "
        "unless the row says otherwise. Its two calibrations were chosen on other draws of these "
        "data sets. The bound is the mean for BH's list at 5%, of the true discoveries in it."
    )
    header = ["Design", "Fails: none changed", "A tenth", "Bound", "Calibrated", "Target"]
    return Table("How often a bound fails", method, header, rows)


def _published() -> Table:
    y, groups = bcr_abl()
    test = partial(permutation_test, y, groups, statistic="welch", permutations=1000, bounds=True)
    results = [test(confidence=0.9, seed=seed) for seed in range(10)]
    p = results[0].table["p_parametric"]
    found = pd.Series(adjust_pvalues(p, "bh") <= 0.05)
    ours = sorted(x.true_discoveries(x.table[found]) for x in results)
    rows = [
        ["BH's discoveries at 5%", "163", str(found.sum())],
        ["Of those, by Simes alone", "85", str(least_true(simes_ranks(p, 0.9)[found]))],
        ["Calibrated", "135", f"{ours[0]} to {ours[-1]}, median {np.median(ours):.0f}"],
    ]
    method = (
        "The leukaemia data, 37 BCR/ABL against 42 NEG, with Welch's p, a confidence of 90% and "
        "1,000 permutations, beside the vignette of the sanssouci package. Ours has ten seeds."
    )
    return Table("Bounds beside the published ones", method, ["", "Published", "permpipe"], rows)


def run() -> list[Table]:
    with warnings.catch_warnings(action="ignore"):
        return [_published(), _failures()]
