"""Simulations of the test for contaminated groups: `python -m validation.contamination`.

Each simulated sample is one column, and columns go to the test in batches with a seed each.
"""

import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, Table, verdict
from permpipe import PermpipeWarning, contamination_test, skewness_scan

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
        for direction in ("auto", "skewness"):
            rates = null_rates(name, direction, samples)
            met = all(0.04 <= rate <= 0.06 for rate in rates)
            rows.append([name, f"`{direction}`", *(f"{x:.1%}" for x in rates), verdict(met)])
    return Table(
        "Contaminated groups: false rejections",
        f"The share of {samples:,} simulated null traits of 300 subjects that is rejected at 0.05, "
        "with 999 permutations.",
        ["Data", "Direction", "`p`, 0%", "`p`, 5%", "`p`, 10%", "`p_any_percentage`", "4% to 6%"],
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
                f"{scan['estimate'].isna().mean():.1%}",
            ]
        )
    return Table(
        "Contaminated groups: the paradox and the skewness scan",
        f"{samples:,} simulated samples of 150 and 150 a row; the first is the paper's Figure 1C. "
        "The scan's figures are medians, with the 10th and 90th percentiles. "
        "Its estimate is the upper end of the range, and is withheld where that is 50%, the end of "
        "the scan. Set against the first column, it is far too high and varies widely.",
        [
            "False negatives",
            "Effect / sd",
            "`auto` right",
            "`skewness` right",
            "At least 95%",
            "Paradox marked",
            "`most_alike`",
            "Upper end of the range",
            "No estimate",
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
        columns = raw["p"], raw["p_doubled"], stated["p"], logged["p"]
        rows.append([name, *(f"{(p <= 0.05).mean():.1%}" for p in columns)])
    return Table(
        "Contaminated groups: power for a skewed trait",
        f"{samples:,} simulated log-normal samples of 150 and 150 whose logarithms differ by 0.4 "
        "sd, with 10% relocated. `auto` loses power where the effect relocates the short tail.",
        ["Truth", "`auto`: `p`", "`auto`: `p_doubled`", "Direction stated", "`auto` on logarithms"],
        rows,
    )


def run() -> list[Table]:
    return [table_1(), level(), paradox(), skewed_power()]


if __name__ == "__main__":
    print(*run(), sep="\n")
