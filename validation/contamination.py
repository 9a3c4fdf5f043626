"""Simulations of the test for contaminated groups: `python -m validation.contamination`.

Each simulated sample is one column, and columns go to the test in batches with a seed each.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from permpipe import PermpipeWarning, contamination_test, skewness_scan
from validation.pages import ROOT, Table, verdict

TABLE_1 = ROOT / "tests" / "data" / "contamination" / "contamination-table1.csv"
GROUP = 150
POSITIVE = np.arange(2 * GROUP) >= GROUP
BATCH = 500


def paper_samples(rng, samples, true, sd, effect=3.0):
    """The paper's design: the lowest of the infected test negative, `true`% of the negatives."""
    missed = round(GROUP * true / 100)
    healthy = rng.normal(100 + effect / 2, sd, (GROUP - missed, samples))
    infected = rng.normal(100 - effect / 2, sd, (GROUP + missed, samples))
    return np.vstack([healthy, np.sort(infected, axis=0)])


def simulate(
    draw: Callable, samples: int, seed: int, positive=POSITIVE, test=contamination_test, **options
) -> pd.DataFrame:
    """The tables of `test` on `samples` columns from `draw(rng, columns)`."""
    tables = []
    with warnings.catch_warnings(action="ignore", category=PermpipeWarning):
        for first in range(0, samples, BATCH):
            y = draw(np.random.default_rng([seed, first]), min(BATCH, samples - first))
            tables.append(test(y, positive, seed=seed * 10**6 + first, threads=1, **options).table)
    return pd.concat(tables, ignore_index=True)


def table_1_row(true: int, sd: int, percentages: Iterable[int], samples: int) -> np.ndarray:
    table = simulate(
        lambda rng, columns: paper_samples(rng, columns, true, sd),
        samples,
        seed=100 * true + sd,
        percentages=list(percentages),
        direction="negatives_higher",
        permutations=1999,
    )
    return table.groupby("percentage")["p"].mean().to_numpy()


def table_1(samples: int = 10_000) -> Table:
    paper = pd.read_csv(TABLE_1, index_col=[0, 1])
    rows = []
    for (true, sd), printed in paper.iterrows():
        ours = table_1_row(true, sd, map(int, paper.columns), samples)
        gap = abs(ours - printed).max()
        cells = [f"{a:.3f} ({b:.3f})" for a, b in zip(ours, printed, strict=True)]
        rows.append([f"{true}%", str(sd), *cells, f"{gap:.4f}", verdict(gap <= 0.015)])
    return Table(
        "Contaminated groups: Table 1 of Flegr and Tureček",
        f"Mean p by percentage relocated, over {samples:,} simulated samples of 150 and 150 with "
        "1,999 permutations each. The paper's value is in brackets.",
        ["False negatives", "sd", *(f"{x}%" for x in paper.columns), "Largest gap", "Within 0.015"],
        rows,
    )


def null_designs() -> dict[str, tuple[Callable, dict]]:
    size = 2 * GROUP
    stratum = np.arange(size) % 3
    confounded = np.random.default_rng(0).random(size) < 0.15 + 0.3 * stratum

    def gapped(rng, columns):
        lost = rng.random((size, columns)) < np.where(POSITIVE, 0.05, 0.5)[:, None]
        return np.where(lost, np.nan, rng.normal(size=lost.shape))

    def layered(rng, columns):
        return (2 + rng.normal(size=(size, columns))) * (1 + stratum[:, None])

    return {
        "Normal": (lambda rng, n: rng.normal(size=(size, n)), {}),
        "Normal, two-sided": (
            lambda rng, n: rng.normal(size=(size, n)),
            {"alternative": "two_sided"},
        ),
        "Log-normal to one decimal": (lambda rng, n: rng.lognormal(size=(size, n)).round(1), {}),
        "Counts from 0 to 4, 30 negatives and 270 positives": (
            lambda rng, n: rng.binomial(4, 0.2, (size, n)),
            {"positive": np.arange(size) >= 30},
        ),
        "Log-normal, 285 negatives and 15 positives": (
            lambda rng, n: rng.lognormal(size=(size, n)),
            {"positive": np.arange(size) >= 285},
        ),
        "Half of the negatives' values missing": (gapped, {}),
        "Strata that differ in mean, spread and prevalence": (
            layered,
            {"positive": confounded, "strata": stratum},
        ),
    }


def null_rates(name: str, direction: str, samples: int, permutations: int = 999) -> list[float]:
    """The share rejected by `p` at 0, 5 and 10%, and by `p_any_percentage`."""
    draw, options = null_designs()[name]
    seed = list(null_designs()).index(name)
    table = simulate(draw, samples, seed, direction=direction, permutations=permutations, **options)
    by_percentage = (table["p"] <= 0.05).groupby(table["percentage"]).mean()
    return [*by_percentage, (table["p_any_percentage"] <= 0.05).mean()]


def level(samples: int = 10_000) -> Table:
    rows = []
    for name in null_designs():
        for direction in ("both", "auto", "skewness"):
            if direction == "both" and "two-sided" in name:
                continue
            rates = null_rates(name, direction, samples)
            met = all(rate <= 0.06 for rate in rates)
            rows.append([name, f"`{direction}`", *(f"{x:.1%}" for x in rates), verdict(met)])
    return Table(
        "Contaminated groups: false rejections",
        f"The share of {samples:,} simulated null traits of 300 subjects that is rejected at 0.05, "
        "with 999 permutations. Many ties make a permutation test conservative.",
        ["Data", "Direction", "`p`, 0%", "`p`, 5%", "`p`, 10%", "`p_any_percentage`", "At most 6%"],
        rows,
    )


def paradox(samples: int = 1_000) -> Table:
    rows = []
    designs = [
        (20, 5, 10),
        *((20, 3, sd) for sd in (6, 9, 15, 30)),
        *((x, 5, 10) for x in (0, 5, 10, 30)),
    ]
    for seed, (true, effect, sd) in enumerate(designs):

        def draw(rng, columns, design=(true, sd, effect)):
            return paper_samples(rng, columns, *design)

        scan = simulate(draw, samples, seed, test=skewness_scan, permutations=999)
        at_most_alike = scan[scan["percentage"] == scan["most_alike"]]
        scan = scan[scan["percentage"] == 0]
        means = simulate(draw, samples, seed, percentages=0, permutations=1)
        right, by_means = ((x["direction"] == "negatives_higher").mean() for x in (scan, means))
        low, middle, high = scan["range_upper"].quantile([0.1, 0.5, 0.9])
        rows.append(
            [
                f"{true}%",
                f"{effect} / {sd}",
                f"{by_means:.1%}",
                f"{right:.1%}",
                verdict(right >= 0.95) if true == 20 else "",
                f"{scan['paradox'].mean():.1%}",
                f"{scan['most_alike'].median():g}%",
                f"{middle:g}% ({low:.0f} to {high:.0f})",
                f"{scan['estimate'].notna().mean():.1%}",
                f"{at_most_alike['difference'].median():.1f}",
            ]
        )
    return Table(
        "Contaminated groups: the paradox and the skewness scan",
        f"{samples:,} simulated samples of 150 and 150 a row; the first is the paper's Figure 1C. "
        "The scan's figures are medians, with the 10th and 90th percentiles. "
        "The paper takes the upper end of the range for the contamination; set against the first "
        "column, it is far too high. It takes the difference at `most_alike` for the effect, which "
        "is in the second column.",
        [
            "False negatives",
            "Effect / sd",
            "`auto` right",
            "`skewness` right",
            "At least 95%",
            "Paradox marked",
            "`most_alike`",
            "Upper end of the range",
            "`estimate` filled",
            "`difference` at `most_alike`",
        ],
        rows,
    )


def skewed_power(samples: int = 2_000) -> Table:
    rows = []
    for name, shift in (("Negatives higher", 0.4), ("Negatives lower", -0.4)):

        def draw(rng, columns, shift=shift):
            return rng.lognormal(shift * ~POSITIVE[:, None], 1, (2 * GROUP, columns))

        options = {"percentages": 10, "permutations": 999}
        raw = simulate(draw, samples, 0, **options)
        logged = simulate(lambda *shape, draw=draw: np.log(draw(*shape)), samples, 0, **options)
        stated = simulate(draw, samples, 0, direction=name.lower().replace(" ", "_"), **options)
        both = simulate(draw, samples, 0, direction="both", **options)
        columns = stated["p"], both["p"], raw["p"], raw["p_doubled"], logged["p"]
        rows.append([name, *(f"{(p <= 0.05).mean():.1%}" for p in columns)])
    return Table(
        "Contaminated groups: power for a skewed trait",
        f"{samples:,} simulated log-normal samples of 150 and 150 whose logarithms differ by 0.4 "
        "sd, with 10% relocated. `auto` loses power where the effect relocates the short tail.",
        ["Truth", "Stated", "`both`", "`auto`: `p`", "`auto`: `p_doubled`", "`auto` on logarithms"],
        rows,
    )


def paradox_warned(draw: Callable, studies: int, permutations: int = 999) -> tuple[float, float]:
    """The share of studies in which a trait is marked, and the share that get the warning."""
    found = []
    options = {"percentages": 0, "permutations": permutations, "threads": 1}
    with warnings.catch_warnings(action="ignore", category=PermpipeWarning):
        for seed in range(studies):
            y = draw(np.random.default_rng(seed))
            result = contamination_test(y, POSITIVE, seed=seed, **options)
            found.append([result.table["paradox"].any(), "paradox" in "".join(result.warnings)])
    marked, warned = np.mean(found, axis=0)
    return marked, warned


def paradox_warning(studies: int = 1_000) -> Table:
    size = 2 * GROUP
    designs = {
        "1 log-normal trait": lambda rng: rng.lognormal(size=size),
        "40 normal traits": lambda rng: rng.normal(size=(size, 40)),
        "40 log-normal traits": lambda rng: rng.lognormal(size=(size, 40)),
        "40 log-normal traits, correlated": lambda rng: np.exp(
            0.9 * rng.normal(size=(size, 1)) + 0.4 * rng.normal(size=(size, 40))
        ),
        "40 normal traits, 8 with the paradox": lambda rng: np.c_[
            paper_samples(rng, 8, 20, 10, 5), rng.normal(size=(size, 32))
        ],
    }
    rows = [
        [name, *(f"{share:.1%}" for share in paradox_warned(draw, studies))]
        for name, draw in designs.items()
    ]
    return Table(
        "Contaminated groups: the warning of a paradox",
        f"{studies:,} simulated studies of 150 and 150 a row. Only the last has false negatives: "
        "20%, as in the paper's Figure 1C.",
        ["Traits", "Some trait is marked", "Warned"],
        rows,
    )


def missed_at_random(rng, samples, true, effect, noise):
    """False negatives that are just like the positives: the hardest case for the upper limit."""
    healthy = np.arange(2 * GROUP) < GROUP - round(GROUP * true / 100)
    return noise(rng, (2 * GROUP, samples)) + effect * healthy[:, None]


def upper_limits(draw: Callable, samples: int, **options) -> pd.Series:
    options |= {"direction": "negatives_higher", "percentages": 0, "permutations": 1}
    return simulate(draw, samples, 0, test=skewness_scan, **options)["upper_limit"]


def limit_coverage(samples: int = 2_000) -> Table:
    noises = {
        "Normal": lambda rng, shape: rng.normal(size=shape),
        "Log-normal": lambda rng, shape: rng.lognormal(size=shape),
        "Counts from 0 to 4": lambda rng, shape: rng.binomial(4, 0.5, shape),
    }
    rows = []
    for true, effect in product((0, 20), (0.5, 2, 6)):
        draws = {
            f"{name}, missed at random": partial(
                missed_at_random, true=true, effect=effect, noise=noise
            )
            for name, noise in noises.items()
        }
        draws["The paper's design"] = partial(paper_samples, true=true, sd=1, effect=effect)
        for name, draw in draws.items():
            limits = upper_limits(draw, samples)
            covered = (limits >= true).mean()
            figures = [
                f"{limits.median():.0f}%",
                *([f"{covered:.1%}", verdict(covered >= 0.95)] if true else ["", ""]),
            ]
            rows.append([name, f"{true}%", str(effect), *figures])
    return Table(
        "Contaminated groups: the 95% upper limit",
        f"{samples:,} simulated samples of 150 and 150 a row, with the direction stated. The "
        "effect is a shift of the healthy; the standard deviation is 1, or 2.2 for the log-normal. "
        "The limit says much only where the groups barely overlap.",
        ["Data", "False negatives", "Effect", "Median limit", "Covers", "At least 95%"],
        sorted(rows, key=lambda row: row[0]),
    )


def run() -> list[Table]:
    return [table_1(), level(), skewed_power(), paradox(), paradox_warning(), limit_coverage()]


if __name__ == "__main__":
    print(*run(), sep="\n")
