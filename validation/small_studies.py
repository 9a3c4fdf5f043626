"""Small groups of real arrays: moderated null-F beside limma-trend; Welch, intervals and `auto`."""

import warnings

import numpy as np
import pandas as pd

from permpipe import null_f_test, permutation_test
from validation.limma import Outcome, limma, outcome, version
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, CREDITS

DRAWS = 50
SIZES = (2, 3, 4, 6, 10)


def _draws(
    arrays: np.ndarray, sizes: tuple[int, int], spread: float, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, sample, gene), and which genes were shifted in each draw's first group."""
    rng, first, means = np.random.default_rng(sizes), slice(sizes[0]), arrays.mean(axis=0)
    y = np.stack([rng.permutation(arrays)[: sum(sizes)] for _ in range(DRAWS)])
    y[:, first] = means + spread * (y[:, first] - means)
    changed = rng.random((DRAWS, len(means))) < share
    shifts = rng.normal(0, 3 * np.median(arrays.std(axis=0)), changed.shape)
    y[:, first] += (changed * shifts)[:, None]
    return y, changed


def _compared(
    arrays: np.ndarray, sizes: tuple[int, int], spread: float = 1, share: float = 0.1
) -> list[Outcome]:
    """limma-trend, moderated null-F and moderated pooled t, on the same draws."""
    (y, changed), groups = _draws(arrays, sizes, spread, share), np.repeat(["a", "b"], sizes)
    theirs = limma(y, pd.DataFrame({"group": groups}), "~ group", "group")
    options = {"moderate": True, "permutations": "auto", "adjust": None}
    null_f = [null_f_test(x, groups, **options).table["p"] for x in y]
    pooled = [permutation_test(x, groups, pooled=True, **options).table["p"] for x in y]
    return [outcome(np.array(p), changed) for p in (theirs, null_f, pooled)]


def beside_limma() -> list[Table]:
    rows, empty = [], []
    for name, load in ARRAYS.items():
        arrays = load()
        for size in SIZES:
            theirs, ours, pooled = _compared(arrays, (size, size))
            met = verdict(ours.true >= theirs.true and ours.rate <= 0.07)
            target = f"as many, at 0.07: {met}" if size > 2 else ""
            rows.append([name, f"{size} and {size}", *map(str, (theirs, ours, pooled)), target])
            nothing = _compared(arrays, (size, size), share=0)
            empty.append([name, f"{size} and {size}", *(f"{x.any_found:.0%}" for x in nothing)])
        unequal = _compared(arrays, (4, 12), spread=2)
        target = f"0.10: {verdict(unequal[1].rate <= 0.10)}"
        rows.append([name, "4 with twice the spread, and 12", *map(str, unequal), target])
    method = (
        "True discoveries at BH 5%, and the false discovery rate, as means over "
        f"{DRAWS} draws of two arbitrary groups. The noise is real and the effects are simulated: "
        "a tenth of the genes are shifted, by a normal amount with three times the median gene's "
        f"standard deviation. {CREDITS} limma is version {version()}. Genes are correlated, so a "
        "rate has a standard error of about 0.015. Where null-F finds more than limma, its rate "
        "is higher too: the two rank genes alike, and differ in where they draw the line."
    )
    header = ["Data", "Groups", "limma-trend", "Moderated null-F", "Moderated pooled t"]
    without = f"The same {DRAWS} draws with no effect: the share with any discovery at BH 5%."
    return [
        Table("Small studies beside limma", method, [*header, "Target for null-F"], rows),
        Table("Small studies with no effect", without, header, empty),
    ]


def welch() -> Table:
    rng, rows = np.random.default_rng(0), []
    for sizes, spreads in (
        ((6, 24), (3, 1)),
        ((6, 24), (1, 3)),
        ((4, 12), (2, 1)),
        ((10, 10), (3, 1)),
        ((5, 10, 20), (3, 2, 1)),
    ):
        y = rng.normal(size=(sum(sizes), 100_000)) * np.repeat(spreads, sizes)[:, None]
        groups = np.repeat(list("abc"[: len(sizes)]), sizes)
        tables = (
            permutation_test(y, groups, statistic=x, permutations=999) for x in (None, "welch")
        )
        shares = [(result.table["p"] <= 0.05).mean() for result in tables]
        target = "" if rows else f"6.5%: {verdict(shares[1] <= 0.065)}"
        settings = (", ".join(map(str, x)) for x in (sizes, spreads))
        rows.append([*settings, *(f"{x:.1%}" for x in shares), target])
    method = "True nulls rejected at 5%, of 100,000 simulated normal features."
    header = ["Groups", "Standard deviations", "t or F", "`welch`", "Target"]
    return Table("Unequal variances", method, header, rows)


def intervals() -> Table:
    rng, groups = np.random.default_rng(1), np.repeat(["a", "b"], [3, 4])
    noise = rng.normal(size=(7, 100_000)) / np.sqrt(rng.chisquare(6, 100_000))
    age, pairs = rng.normal(size=7), [0, 1, 2, 0, 1, 2]
    y = noise + (groups == "b")[:, None]
    wide = rng.normal(size=(30, 100_000)) * np.repeat([3, 1], [6, 24])[:, None]
    wide[6:] += 1
    results = {
        "Null-F, 3 and 4": null_f_test(y, groups),
        "Moderated null-F": null_f_test(y, groups, moderate=True),
        "t with a covariate": permutation_test(y + age[:, None], groups, covariates=age),
        "Moderated t, 3 pairs": permutation_test(y[:6], groups[:6], strata=pairs, moderate=True),
        "Welch, 6 with three times the spread and 24": permutation_test(
            wide, np.repeat(["a", "b"], [6, 24]), statistic="welch", permutations=1
        ),
    }
    rows = []
    for name, result in results.items():
        share = ((result.table["effect_lower"] <= 1) & (result.table["effect_upper"] >= 1)).mean()
        rows.append([name, f"{share:.1%}", f"94% to 96%: {verdict(0.94 <= share <= 0.96)}"])
    method = "95% intervals that hold the true effect, of 100,000 simulated normal features."
    return Table("Intervals of effects", method, ["Test", "Covered", "Target"], rows)


def rounds() -> Table:
    rng, groups, features = np.random.default_rng(2), np.repeat(["a", "b"], 15), 100_000
    options = {"permutations": "auto", "adjust": None}
    p = np.concatenate(
        [
            permutation_test(rng.normal(size=(30, features)), groups, seed=seed, **options).table[
                "p"
            ]
            for seed in range(10)
        ]
    )
    rows = []
    for level in (0.5, 0.05, 0.01, 0.001, 0.0001):
        found, expected = int((p <= level).sum()), level * len(p)
        # Features share their permutations, which adds a little to the binomial scatter.
        close = abs(found - expected) <= 3 * np.sqrt(expected) + 0.02 * expected
        rows.append([f"{level:g}", f"{found:,}", f"{expected:,.0f}", verdict(close)])
    method = "A million simulated true nulls, in two groups of 15, with `permutations: auto`."
    header = ["p at most", "Features", "Expected", "Within 3 standard errors and 2%"]
    return Table("Rounds keep p-values uniform", method, header, rows)


def run() -> list[Table]:
    with warnings.catch_warnings(action="ignore"):
        return [*beside_limma(), welch(), intervals(), rounds()]


if __name__ == "__main__":
    print(*run(), sep="\n")
