"""Sign-flipped scores of a whole array, beside the same flips in NumPy and the fits in R."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.engine import PERMUTATIONS, data
from benchmarks.harness import seconds
from permpipe import permutation_test
from validation import r
from validation.pages import Table

FEATURES, SAMPLES, IN_R = 2000, 120, 40
_SHEET = pd.DataFrame(np.random.default_rng(1).normal(size=(SAMPLES, 2)), columns=["u", "v"])
_SHEET = _SHEET.assign(id=np.arange(SAMPLES) // 4, week=np.arange(SAMPLES) % 4)
_SHEET["arm"] = _SHEET["id"] % 2
_PLAIN, _OVER_TIME = "~ arm + u + v", "~ arm * week"


def ours(y: np.ndarray, formula: str, **keys: Any) -> float:
    work = partial(permutation_test, y, _SHEET, formula=formula, test="arm", adjust="maxt")
    with warnings.catch_warnings(action="ignore"):
        return seconds(partial(work, permutations=PERMUTATIONS, threads=1, **keys), 2)


def in_numpy(sums: int) -> float:
    """The matrix products alone that the flips need, with `sums` for each feature."""
    parts, signs = data(SAMPLES, FEATURES * sums).T.copy(), np.sign(data(SAMPLES, 250))
    return seconds(lambda: [(parts @ signs).shape for _ in range(PERMUTATIONS // 250)], 2)


def in_r(y: np.ndarray, fit: str) -> float:
    """One fit for each feature, and no flips; scaled up from a few."""
    code = f"system.time(for (y in values) {{ d$y <- y; try({fit}, silent = TRUE) }})[[3]]"
    return float(r.evaluate(code, d=_SHEET, values=pd.DataFrame(y[:, :IN_R]))) * FEATURES / IN_R


def run() -> list[Table]:
    y, gappy = data(SAMPLES, FEATURES), data(SAMPLES, FEATURES, missing=0.05)
    gappy += data(SAMPLES // 4, FEATURES)[::-1].repeat(4, axis=0)
    scores, lme = (
        {"resampling": "scores"},
        f"nlme::lme(y {_OVER_TIME}, d, ~ week | id, na.action = na.omit)",
    )
    rows = []
    for name, values, formula, keys, sums, fit in (
        ("`gaussian`", y, _PLAIN, scores, 1, f"lm(y {_PLAIN}, d)"),
        (
            "`binomial`",
            1.0 * (y > 0),
            _PLAIN,
            scores | {"family": "binomial"},
            4,
            f"glm(y {_PLAIN}, binomial, d)",
        ),
        (
            "`mixed`, 4 visits, 5% missing",
            gappy,
            _OVER_TIME,
            {"mixed": True, "subject": _SHEET["id"]},
            0,
            lme,
        ),
    ):
        own, theirs = ours(values, formula, **keys), in_r(values, fit)
        products = f"{own / in_numpy(sums):.1f}×" if sums else "not timed"
        rows.append([name, f"{own:.2f}", products, f"{own / theirs:.2f}×"])
    method = (
        f"The whole Python call, with every estimate and step-down maxT: {FEATURES:,} simulated "
        f"features, {SAMPLES} rows, {PERMUTATIONS:,} flips, one thread. Its time is given over "
        "that of NumPy's matrix products for the flipped sums alone, and over that of one `lm`, "
        f"`glm` or `lme` for each feature with no flips, scaled up from {IN_R}."
    )
    header = ["Model", "Seconds", "Over the products", "Over R's fits"]
    return [Table("Scores and mixed models", method, header, rows)]


if __name__ == "__main__":
    print(*run(), sep="\n")
