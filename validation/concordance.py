"""Hutson and Yu's (2021) Tables 1 and 2 on simulated data; level, coverage and power beyond."""

import sys
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe import PermpipeWarning, concordance_test
from permpipe.warnings import DiscoveriesOnFloorWarning
from validation.pages import Table, verdict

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
BEYOND = ("skewed", "five values", "a third missing")


class Setting(NamedTuple):
    """y has correlation `precision` with x, and this mean and sd where x has 0 and 1."""

    precision: float
    offset: float
    scale: float

    @property
    def truth(self) -> float:
        return 2 * self.precision * self.scale / (1 + self.scale**2 + self.offset**2)

    def __str__(self) -> str:
        return f"{self.precision:g}, {self.offset:g}, {self.scale:g}"


SETTINGS = [
    Setting(*values)
    for values in product((-0.5, 0.5, 0.9, 0.99, 0.999), (-0.3, 0, 0.1, 0.2, 1, 2), (0.5, 1, 1.5))
]


def uncorrelated(name: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """x and y of mean 0 and variance 1. Of the paper's, only the normal ones are independent."""
    if name == "normal":
        return rng.normal(size=(2, *shape))
    if name == "skewed":
        return rng.exponential(size=(2, *shape)) - 1
    if name == "five values":
        return rng.binomial(4, 0.5, (2, *shape)) - 2.0
    if name == "a third missing":  # on top of the pairs asked for, so that as many remain
        x, noise = rng.normal(size=(2, shape[0] * 3 // 2, shape[1]))
        return np.array([x, np.where(rng.random(x.shape) < 1 / 3, np.nan, noise)])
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
    usual = {"confidence": None, "normality": False, "permutations": PERMUTATIONS, "threads": 1}
    options = usual | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiscoveriesOnFloorWarning)
        return pd.concat(
            concordance_test(*draw(), adjust=(), seed=int(rng.integers(2**32)), **options).table
            for _ in range(samples // _BLOCK)
        )


def results(name: str, truth: float, n: int, samples: int, **options: object) -> pd.DataFrame:
    """The test of the true value on simulated samples, which are the same whatever the options."""
    rng = np.random.default_rng([DISTRIBUTIONS.index(name), round(100 * (1 + truth)), n])
    options = {"null_value": truth} | options
    return _tested(lambda: simulate(name, truth, (n, _BLOCK), rng), samples, rng, **options)


def setting_results(
    name: str, setting: Setting, n: int, samples: int, seed: int = 0, **options: object
) -> pd.DataFrame:
    """The same for any precision, offset and scale."""
    precision, offset, scale = setting
    keys = [(DISTRIBUTIONS + BEYOND).index(name), *(round(1000 * (x + 1)) for x in setting)]
    rng = np.random.default_rng([*keys, n, seed])

    def draw() -> tuple[np.ndarray, np.ndarray]:
        x, noise = uncorrelated(name, (n, _BLOCK), rng)
        return x, offset + scale * (precision * x + np.sqrt(1 - precision**2) * noise)

    return _tested(draw, samples, rng, **{"null_value": setting.truth} | options)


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
                with warnings.catch_warnings(action="ignore", category=PermpipeWarning):
                    as_printed = {"symmetric": False, "test": "hutson_yu"}
                    one = rejected(results(name, truth, n, samples, **as_printed).p)
                found = results(name, truth, n, samples)
                both, ours = rejected(found.p_hutson_yu), rejected(found.p)
                rows.append(
                    [
                        *(str(truth), name, str(n), f"{one:.4f}", f"{paper:.4f}"),
                        *(f"{one - paper:+.4f}", f"{both:.4f}", f"{ours:.4f}"),
                        verdict(ours <= 0.06),
                        *(f"{rejected(p):.4f}" for p in (found.p_asymptotic, found.p_fisher_z)),
                    ]
                )
    header = ["Null value", "Distribution", "n", "One order", "Paper", "Difference", "Symmetric"]
    return Table(
        "Concordance: rejections of a true null value 0.3 or 0.7",
        f"Table 2 of Hutson and Yu (2021): the share of {samples:,} simulated samples with "
        f"p ≤ {ALPHA}, on {PERMUTATIONS:,} permutations. The paper's test takes one order of x "
        "and y, and the symmetric one both. `p`, the default, also needs the bootstrap to reject.",
        [*header, "`p`", "At most 6%", "Asymptotic", "Fisher's z"],
        rows,
    )


def offsets(samples: int) -> Table:
    rows = []
    for setting, n in product(
        [
            Setting(0.995, 1.4, 1),
            Setting(0.999, 0.3, 1),
            Setting(0.95, 1, 1),
            Setting(0.99, 0.1, 1),
        ],
        (10, 20, 100),
    ):
        found = setting_results("normal", setting, n, samples)
        shares = [rejected(found[name]) for name in ("p_hutson_yu", "p_bootstrap", "p")]
        figures = [f"{share:.4f}" for share in shares]
        rows.append([str(setting), f"{setting.truth:.3f}", str(n), *figures])
        rows[-1].append(verdict(shares[-1] <= 0.065))
    return Table(
        "Concordance: a precise measurement with a constant offset",
        f"The share of {samples:,} simulated normal samples that reject the true concordance at "
        f"{ALPHA}. The offset is in standard deviations. Where it outweighs the scatter, the "
        "paper's test alone rejects too often.",
        [
            *("Precision, offset, scale", "Null value", "n"),
            *("`p_hutson_yu`", "`p_bootstrap`", "`p`", "At most 6.5%"),
        ],
        rows,
    )


def worst_levels(samples: int) -> Table:
    rows = []
    for name, n in product(DISTRIBUTIONS + BEYOND, (10, 20, 50)):
        screened = {
            setting: setting_results(name, setting, n, _BLOCK, permutations=199)
            for setting in SETTINGS
        }
        rates = pd.DataFrame(
            [
                (found[["p", "p_hutson_yu", "p_bootstrap"]] <= ALPHA).mean()
                for found in screened.values()
            ]
        )
        # The largest of many rates is too large by chance, so measure those settings afresh.
        again = {
            SETTINGS[i]: rejected(setting_results(name, SETTINGS[i], n, samples, seed=1).p)
            for i in rates["p"].nlargest(4).index
        }
        worst = max(again, key=again.__getitem__)
        means = [f"{rates['p'].mean():.3f}", f"{again[worst]:.4f}", str(worst)]
        alone = [f"{rates[test].max():.2f}" for test in ("p_hutson_yu", "p_bootstrap")]
        rows.append([name, str(n), *means, verdict(again[worst] <= 0.065), *alone])
    return Table(
        "Concordance: the worst level over offsets and scales",
        f"Each row screens {len(SETTINGS)} settings, with precision from −0.5 to 0.999, offsets "
        f"from −0.3 to 2 sd and ratios of scale from 0.5 to 1.5, on {_BLOCK:,} simulated samples "
        f"each. The four in which `p` rejects the true concordance most are simulated afresh with "
        f"{samples:,}. The last two columns are the worst of the screening. `skewed` is "
        "exponential in both the value and the error, `five values` is binomial in both, and with "
        "`a third missing` n is the mean number of complete pairs.",
        [
            *("Distribution", "n", "Mean", "Worst", "Its precision, offset, scale"),
            *("At most 6.5%", "`p_hutson_yu` alone", "`p_bootstrap` alone"),
        ],
        rows,
    )


def coverage(samples: int) -> Table:
    rows = []
    settings = [Setting(0, 0, 1), Setting(0.35, 0.5, 1.5), Setting(0.8, 0.5, 1.5)]
    settings += [Setting(0.99, 0.1, 1), Setting(0.999, 0.3, 1), Setting(0.995, 1.4, 1)]
    for name in DISTRIBUTIONS + BEYOND:
        shares = []
        for setting in settings:
            found = setting_results(name, setting, 20, samples, null_value=0, confidence=0.95)
            shares.append((found.lower_bound.dropna() <= setting.truth).mean())
        rows.append([name, *(f"{share:.3f}" for share in shares), verdict(min(shares) >= 0.935)])
    return Table(
        "Concordance: coverage of the 95% lower bound",
        f"The share of {samples:,} simulated samples of 20 pairs whose bound does not exceed the "
        "true concordance. Each column is a precision, an offset and a ratio of scales.",
        ["Distribution", *map(str, settings), "At least 93.5%"],
        rows,
    )


def power(samples: int) -> Table:
    rows = []
    designs = [(Setting(0.8 / 0.8571, 0.5, 1.5), 0.7), (Setting(0.9, 0, 1), 0.8)]
    designs += [(Setting(0.99, 0.7, 1), 0.7)]
    for (setting, null_value), name, n in product(designs, ("normal", "t 4.1"), (20, 50)):
        found = setting_results(name, setting, n, samples, null_value=null_value)
        shares = [f"{rejected(found[test]):.3f}" for test in ("p", "p_hutson_yu", "p_fisher_z")]
        about = [f"{setting.precision:.2f}, {setting.offset:g}, {setting.scale:g}"]
        rows.append([*about, f"{setting.truth:.2f}", str(null_value), name, str(n), *shares])
    return Table(
        "Concordance: power",
        f"The share of {samples:,} simulated samples that reject a null value below the truth. "
        "The last two tests owe part of their power to exceeding their level.",
        [
            *("Precision, offset, scale", "Truth", "Null value", "Distribution", "n"),
            *("`p`", "`p_hutson_yu`", "`p_fisher_z`"),
        ],
        rows,
    )


def checks(samples: int) -> Table:
    rows, names = [], ["p_bias", "p_shapiro_x", "p_shapiro_difference", "p_henze_zirkler"]
    for name, n in product(
        ("normal", "a third missing", "t 4.1", "skewed", "five values"), (20, 50)
    ):
        x, noise = uncorrelated(name, (n, samples), np.random.default_rng(n))
        tables = concordance_test(x, x + noise, confidence=None, permutations=1, threads=1).tables
        found = tables["differences"].merge(tables["normality"])
        rows.append([name, str(n), *(f"{rejected(found[test]):.3f}" for test in names)])
    return Table(
        "Concordance: the test of bias and the checks of normality",
        f"The share of {samples:,} simulated samples with no bias that have p ≤ {ALPHA}. For the "
        "checks of normality the first four rows are levels, and the others power. The t-test of "
        "bias exceeds its level where the differences are skewed, which their check then shows.",
        ["Distribution", "n", *(f"`{name}`" for name in names)],
        rows,
    )


def run(samples: int = 10_000) -> list[Table]:
    fewer = max(_BLOCK, samples // 2)
    return [
        *(table_1(samples), table_2(samples), offsets(samples), worst_levels(samples)),
        *(coverage(fewer), power(fewer), checks(fewer)),
    ]


if __name__ == "__main__":
    print(*run(*map(int, sys.argv[1:])), sep="\n")
