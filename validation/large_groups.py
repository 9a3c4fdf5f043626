"""The example's three subtypes: is what null-F does not find there power lost, or error avoided?"""

import warnings

import numpy as np
import pandas as pd

from permpipe import null_f_test, permutation_test
from validation.any_design import DRAWS, GENES, RECOMMENDED
from validation.limma import discovered, limma, outcome
from validation.pages import Table
from validation.studies import subtypes

NOISES = (
    "Shuffled among all patients",
    "Kept in their group, with random signs",
    "Resampled within their group",
)


def _each_method(y: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    return [
        np.array([null_f_test(x, groups, scheme="signs", **RECOMMENDED).table["p"] for x in y]),
        np.array([permutation_test(x, groups, **RECOMMENDED).table["p"] for x in y]),
        limma(y, pd.DataFrame({"group": groups}), "~ group", "group"),
    ]


def _draws(real: np.ndarray, groups: np.ndarray, noise: int) -> tuple[np.ndarray, np.ndarray]:
    rng, members = np.random.default_rng(noise), [groups == x for x in np.unique(groups)]
    errors, y = real.copy(), np.empty((DRAWS, *real.shape))
    for own in members:
        errors[own] = (real[own] - real[own].mean(axis=0)) / np.sqrt(1 - 1 / own.sum())
    changed, usual = rng.random((DRAWS, GENES)) < 0.1, np.median(errors.std(axis=0))
    for x, shifted in zip(y, changed, strict=True):
        x[:] = errors * rng.choice([-1, 1], (len(x), 1)) if noise == 1 else rng.permutation(errors)
        for own in members:
            if noise == 2:
                x[own] = rng.choice(errors[own], own.sum())
            x[own] += real.mean(axis=0) + shifted * rng.normal(0, usual, GENES)
    return y, changed


def run() -> list[Table]:
    real, sheet = subtypes("NEG", "BCR/ABL", "ALL1/AF4")
    groups, rows = sheet["subtype"].to_numpy(str), []
    some = real[:, np.random.default_rng(0).permutation(real.shape[1])[:GENES]]
    with warnings.catch_warnings(action="ignore"):
        found = [f"{discovered(p[0]).sum():,}" for p in _each_method(real[None], groups)]
        again = (null_f_test(real, groups, scheme="signs", seed=x, **RECOMMENDED) for x in range(7))
        counts = [discovered(x.table["p"]).sum() for x in again]
        for number, noise in enumerate(NOISES):
            y, changed = _draws(some, groups, number)
            outcomes = [outcome(p, changed) for p in _each_method(y, groups)]
            rows.append([noise, *(f"{x} ± {x.rate_error:.3f}" for x in outcomes)])
    method = (
        "The example's `subtypes`: 42, 37 and 10 patients of Chiaretti et al. (2004), by the "
        "moderated F with `permutations: auto`, and `scheme: signs` for null-F. The first row "
        f"counts discoveries at BH 5% among all genes; over {len(counts)} seeds null-F finds "
        f"{min(counts)} to {max(counts)}. The others give true discoveries, the false "
        f"discovery rate and its standard error, over {DRAWS} draws with a fixed random {GENES:,} "
        "genes. They use the patients' real residuals, and simulated effects: in a tenth of the "
        "genes each group is shifted by a normal amount, with the median gene's standard "
        "deviation. Shuffling makes the groups' spreads equal. The last two rows keep each group's "
        "own, and the last also its skew. They take the spreads seen in these patients for the "
        "true ones, which overstates how much the groups differ."
    )
    header = ["Residuals", "Null-F", "Each gene's own permutations", "limma-trend"]
    return [Table("Large groups", method, header, [["The study itself", *found], *rows])]
