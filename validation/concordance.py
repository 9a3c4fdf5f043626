"""Hutson and Yu's (2021) Tables 1 and 2 on simulated data, and the coverage of the lower bound."""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.harness import Table, verdict
from permpipe import concordance_test

SIZES = (10, 25, 50, 100, 200)
ALPHA = 0.05
PERMUTATIONS = 1000  # as in the paper
_BLOCK = 1000  # samples that share permutations; fresh ones average out the luck of a draw

# The rejection rates that the paper prints, for each of SIZES.
STUDENTISED = {
    "normal": (0.0457, 0.0518, 0.0504, 0.0516, 0.0494),
    "exponential": (0.0608, 0.0554, 0.0544, 0.0480, 0.0517),
    "t 4.1": (0.0444, 0.0435, 0.0434, 0.0487, 0.0484),
    "circular": (0.0560, 0.0473, 0.0482, 0.0480, 0.0478),
    "multivariate t": (0.0486, 0.0466, 0.0436, 0.0435, 0.0500),
}
NAIVE = {
    "normal": (0.0489, 0.0516, 0.0519, 0.0514, 0.0479),
    "exponential": (0.1157, 0.1501, 0.1617, 0.1619, 0.1658),
    "t 4.1": (0.0902, 0.1313, 0.1552, 0.1851, 0.2051),
    "circular": (0.0184, 0.0114, 0.0101, 0.0119, 0.0117),
    "multivariate t": (0.0721, 0.0987, 0.1076, 0.1175, 0.1290),
}
NONZERO = {
    0.3: {
        "normal": (0.0647, 0.0550, 0.0514, 0.0535, 0.0443),
        "exponential": (0.0840, 0.0707, 0.0620, 0.0628, 0.0567),
        "t 4.1": (0.0720, 0.0590, 0.0552, 0.0551, 0.0514),
        "circular": (0.0372, 0.0406, 0.0441, 0.0431, 0.0486),
        "multivariate t": (0.0694, 0.0604, 0.0579, 0.0568, 0.0512),
    },
    0.7: {
        "normal": (0.0495, 0.0489, 0.0476, 0.0472, 0.0460),
        "exponential": (0.0499, 0.0480, 0.0459, 0.0461, 0.0493),
        "t 4.1": (0.0464, 0.0424, 0.0389, 0.0401, 0.0399),
        "circular": (0.0354, 0.0430, 0.0460, 0.0449, 0.0503),
        "multivariate t": (0.0473, 0.0445, 0.0424, 0.0452, 0.0436),
    },
}
DISTRIBUTIONS = tuple(STUDENTISED)


def uncorrelated(name: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """x and y of mean 0 and variance 1. Only the normal ones are independent."""
    if name == "normal":
        return rng.normal(size=(2, *shape))
    if name == "t 4.1":
        w, z = rng.standard_t(4.1, (2, *shape)) / np.sqrt(2 * 4.1 / 2.1)
        return np.array([w + z, w - z])
    if name == "multivariate t":
        return rng.normal(size=(2, *shape)) * np.sqrt(3 / rng.chisquare(5, shape))
    angle = rng.uniform(0, 2 * np.pi, shape)
    radius = rng.exponential(size=shape) if name == "exponential" else np.sqrt(2)
    return radius * np.array([np.cos(angle), np.sin(angle)])


def simulate(
    name: str, truth: float, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Samples in columns. Unless the concordance is 0, y is shifted by 0.5 and scaled by 1.5."""
    x, noise = uncorrelated(name, shape, rng)
    if truth == 0:
        return x, noise
    r = truth / (2 * 1.5 / (1 + 1.5**2 + 0.5**2))
    return x, 0.5 + 1.5 * (r * x + np.sqrt(1 - r**2) * noise)


def _tested(
    draw: Callable[[], tuple[np.ndarray, np.ndarray]],
    samples: int,
    rng: np.random.Generator,
    **options: object,
) -> pd.DataFrame:
    options = {"confidence": None, "permutations": PERMUTATIONS, "threads": 1} | options
    return pd.concat(
        concordance_test(*draw(), adjust=(), seed=int(rng.integers(2**32)), **options).table
        for _ in range(samples // _BLOCK)
    )


def results(name: str, truth: float, n: int, samples: int, **options: object) -> pd.DataFrame:
    """The test of the true value on simulated samples, which are the same whatever the options."""
    rng = np.random.default_rng([DISTRIBUTIONS.index(name), round(100 * (1 + truth)), n])
    options = {"null_value": truth} | options
    return _tested(lambda: simulate(name, truth, (n, _BLOCK), rng), samples, rng, **options)


def offset_results(r: float, offset: float, n: int, samples: int) -> pd.DataFrame:
    """The same for normal measurements of one scale, with precision r and a constant offset."""
    rng = np.random.default_rng([round(1000 * r), round(100 * offset), n])

    def draw() -> tuple[np.ndarray, np.ndarray]:
        x, noise = uncorrelated("normal", (n, _BLOCK), rng)
        return x, offset + r * x + np.sqrt(1 - r**2) * noise

    return _tested(draw, samples, rng, null_value=2 * r / (2 + offset**2))


def rejected(p: pd.Series) -> float:
    return float((p <= ALPHA).mean())


def table_1(samples: int) -> Table:
    rows = []
    for name in DISTRIBUTIONS:
        for n, paper, naive in zip(SIZES, STUDENTISED[name], NAIVE[name], strict=True):
            found = results(name, 0, n, samples)
            rate = rejected(found.p)
            others = [rejected(found[f"p_{test}"]) for test in ("naive", "asymptotic", "fisher_z")]
            figures = [f"{x:.4f}" for x in (others[0], naive, *others[1:])]
            studentised = [f"{rate:.4f}", f"{paper:.4f}", f"{rate - paper:+.4f}"]
            rows.append([name, str(n), *studentised, verdict(abs(rate - paper) <= 0.015), *figures])
    header = ["Distribution", "n", "Studentised", "Paper", "Difference", "Within 0.015"]
    return Table(
        "Concordance: rejections of a true null value 0",
        f"Table 1 of Hutson and Yu (2021): the share of {samples:,} simulated samples with "
        f"p ≤ {ALPHA}, on {PERMUTATIONS:,} permutations. The last two columns use Lin's variance, "
        "which assumes normality; the paper's asymptotic tests do not follow from it.",
        [*header, "Naive", "Paper's naive", "Asymptotic", "Fisher's z"],
        rows,
    )


def table_2(samples: int) -> Table:
    rows = []
    for truth, printed in NONZERO.items():
        for name in DISTRIBUTIONS:
            for n, paper in zip(SIZES, printed[name], strict=True):
                one = rejected(results(name, truth, n, samples, symmetric=False).p)
                found = results(name, truth, n, samples)
                both = rejected(found.p)
                rows.append(
                    [
                        *(str(truth), name, str(n), f"{one:.4f}", f"{paper:.4f}"),
                        *(f"{one - paper:+.4f}", f"{both:.4f}", verdict(both <= 0.06)),
                        *(f"{rejected(p):.4f}" for p in (found.p_asymptotic, found.p_fisher_z)),
                    ]
                )
    header = ["Null value", "Distribution", "n", "One order", "Paper", "Difference", "Symmetric"]
    return Table(
        "Concordance: rejections of a true null value 0.3 or 0.7",
        f"Table 2 of Hutson and Yu (2021): the share of {samples:,} simulated samples with "
        f"p ≤ {ALPHA}, on {PERMUTATIONS:,} permutations. The paper's test takes one order of x "
        "and y; the symmetric one is the default here.",
        [*header, "At most 6%", "Asymptotic", "Fisher's z"],
        rows,
    )


def coverage(samples: int) -> Table:
    rows = []
    for name in DISTRIBUTIONS:
        shares = [
            (
                results(name, truth, 25, samples, null_value=0, confidence=0.95).lower_bound
                <= truth
            ).mean()
            for truth in (0, 0.3, 0.7)
        ]
        rows.append([name, *(f"{share:.4f}" for share in shares), verdict(min(shares) >= 0.94)])
    return Table(
        "Concordance: coverage of the 95% lower bound",
        f"The share of {samples:,} simulated samples of 25 pairs whose bound does not exceed the "
        f"true concordance, on {PERMUTATIONS:,} permutations.",
        ["Distribution", "True 0", "True 0.3", "True 0.7", "At least 94%"],
        rows,
    )


def offsets(samples: int) -> Table:
    rows = []
    for r, offset in ((0.99, 0), (0.99, 0.1), (0.99, 0.2), (0.99, 0.3), (0.95, 1), (0.999, 0.3)):
        for n in (10, 25, 100):
            found = offset_results(r, offset, n, samples)
            noted = found.note.str.contains("offset", na=False)
            both = np.maximum(found.p, found.p_fisher_z)
            shares = rejected(found.p), noted.mean(), rejected(found.p.mask(noted)), rejected(both)
            setting = [f"{r}", f"{offset}", f"{found.null_value.iloc[0]:.3f}", f"{n}"]
            rows.append([*setting, *(f"{share:.4f}" for share in shares)])
    header = ["Precision", "Offset", "Null value", "n", "Symmetric", "With the note"]
    return Table(
        "Concordance: a precise measurement with a constant offset",
        f"Beyond the paper's settings: the share of {samples:,} simulated normal samples that "
        f"reject the true concordance at {ALPHA}. The offset is in standard deviations. Where it "
        "outweighs the scatter the test rejects too often, and `note` says so.",
        [*header, "Rejected with no note", "Rejected by Fisher's z too"],
        rows,
    )


def run(samples: int = 10_000) -> list[Table]:
    return [table_1(samples), table_2(samples), coverage(samples), offsets(samples)]


if __name__ == "__main__":
    print(*run(*map(int, sys.argv[1:])), sep="\n")
