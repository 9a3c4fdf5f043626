"""`least_effect` where it is hardest: every true effect is exactly as large as the least."""

import warnings

import numpy as np

from validation.any_design import DRAWS, GENES, IN_BATCHES, Design
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, some_genes

DESIGNS = {"4 and 4": Design({"group": "ab" * 4}), "6 and 6 in three batches": IN_BATCHES}
SIZES = (0.5, 2, 8)  # of the least effect, in standard errors of the median gene


def at_boundary(design: Design, arrays: np.ndarray, size: float, seed: int) -> np.ndarray:
    """The shares that null-F and treat reject, the first's standard error, and the greatest
    relative difference of `p_parametric` from treat's p."""
    y, first = design.draws(arrays, 0, seed)[0], (design.sheet["group"] == "a").to_numpy()
    least = size * np.median(arrays.std(axis=0)) * np.sqrt(4 / len(first))
    y[:, first] += np.resize([least, -least], arrays.shape[1])
    ours, theirs = (
        design.null_f(y, ["p", "p_parametric"], least_effect=least),
        design.limma(y, least),
    )
    shares, difference = (ours[..., 0] <= 0.05).mean(axis=1), np.abs(ours[..., 1] / theirs - 1)
    error = shares.std(ddof=1) / np.sqrt(DRAWS)
    return np.array([shares.mean(), (theirs <= 0.05).mean(), error, np.nanmax(difference)])


def run() -> list[Table]:
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(1000, GENES)) / np.sqrt(rng.chisquare(4, GENES))
    noises = {"Simulated normal": normal} | {x: some_genes(x, GENES) for x in ARRAYS}
    rows, measured = [], []
    for name, design in DESIGNS.items():
        for noise, arrays in noises.items():
            with warnings.catch_warnings(action="ignore"):
                own = [at_boundary(design, arrays, size, len(rows)) for size in SIZES]
            cells = [f"{ours:.1%} ({theirs:.1%})" for ours, theirs, *_ in own]
            rows.append([name, noise, *cells, verdict(max(x[0] for x in own) <= 0.06)])
            measured += own
    *_, error, difference = np.max(measured, axis=0)
    method = (
        "The share of genes rejected at 5% when each has a simulated effect of exactly "
        "±`least_effect`, with that of limma's `treat(trend = TRUE)` in brackets. The columns give "
        f"`least_effect` in standard errors of the median gene. Each cell is {DRAWS} draws of "
        f"{GENES:,} genes, made as in the table of designs, and has a standard error of at most "
        f"{error:.1%}. `p_parametric` differs from the p of `treat` by a relative {difference:.0e} "
        "at most."
    )
    header = ["Design", "Noise", *(f"{x:g}" for x in SIZES), "At most 6%"]
    return [Table("A least effect at its boundary", method, header, rows)]
