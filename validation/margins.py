"""Tests against a margin where they are hardest, at the margin; and the intervals beside them."""

import warnings
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from permpipe import permutation_test
from validation.pages import Table, verdict

TRIALS, LEVELS = 4000, (0.05, 0.025)
_HEADER = ["5%", "2.5%"]
Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
NORMAL: Noise = lambda rng, size: rng.normal(size=size)  # noqa: E731
SKEWED: Noise = lambda rng, size: (rng.lognormal(size=size) - np.exp(0.5)) / 2.16  # noqa: E731


def tested(y: Any, x: Any, permutations: int = 999, **keys: Any) -> pd.DataFrame:
    # Exact odds ratios in many strata would take most of the time, and none is looked at.
    odds = patch("permpipe.methods.permutation.odds_ratios.odds_ratio", lambda *_: (np.nan,) * 3)
    with warnings.catch_warnings(action="ignore"), odds:
        return permutation_test(y, x, permutations=permutations, threads=1, **keys).table


def in_batches(y: np.ndarray, x: Any, **keys: Any) -> pd.DataFrame:
    """Features share their draws, and so their error. Each batch has a seed of its own."""
    batches = enumerate(np.array_split(y, 40, axis=1))
    return pd.concat([tested(own, x, 399, seed=seed, **keys) for seed, own in batches])


def shares(table: pd.DataFrame) -> np.ndarray:
    """(level, `p` or `p_parametric`)"""
    return np.array([(table[["p", "p_parametric"]] <= x).mean() for x in LEVELS])


def cells(found: np.ndarray) -> list[str]:
    return [f"{ours:.1%} ({theirs:.1%})" for ours, theirs in found]


def holds(found: np.ndarray) -> str:
    return verdict(found[0, 0] <= 0.06 and found[1, 0] <= 0.0325)


def arms(treated: int, control: int) -> np.ndarray:
    return np.arange(treated + control) < treated


def of_means() -> Table:
    rng, even, small = np.random.default_rng(0), arms(30, 30), arms(15, 45)
    age, pairs = rng.normal(size=60) + even, {"strata": np.arange(60) % 30}
    wilcoxon, noisy = {"statistic": "wilcoxon"}, np.where(small, 3, 1)[:, None]
    means = np.where(small, 1.4, 0.7)[:, None]  # of counts, negated so that more is better
    counts: Noise = lambda rng, size: means - rng.poisson(means, size)  # noqa: E731
    settings: dict[str, tuple[np.ndarray, Noise, dict[str, Any]]] = {
        "`t`, 30 and 30, normal": (even, NORMAL, {}),
        "`t`, 15 and 45, skewed": (small, SKEWED, {}),
        "`t`, a covariate, skewed": (even, SKEWED, {"covariates": age}),
        "`t`, 30 pairs, skewed": (even, SKEWED, pairs),
        "`t`, 30 pairs, skewed in the treated alone": (
            even,
            lambda rng, size: np.where(even[:, None], -SKEWED(rng, size), NORMAL(rng, size) / 3),
            pairs,
        ),
        "`t`, 15 with three times the spread and 45": (small, lambda *x: NORMAL(*x) * noisy, {}),
        "`welch`, the same": (small, lambda *x: NORMAL(*x) * noisy, {"statistic": "welch"}),
        "`t`, 15 and 45, Poisson counts": (small, counts, {}),
        "`welch`, the same counts": (small, counts, {"statistic": "welch"}),
        "`wilcoxon`, 15 and 45, skewed": (small, SKEWED, wilcoxon),
        "`wilcoxon`, 3 strata, skewed": (even, SKEWED, wilcoxon | {"strata": np.arange(60) % 3}),
        "`t`, equivalence, normal": (even, NORMAL, {"alternative": "equivalent"}),
        "`t`, equivalence, 15 and 45, skewed": (small, SKEWED, {"alternative": "equivalent"}),
    }
    rows = []
    for name, (x, noise, keys) in settings.items():
        y, keys = noise(rng, (60, TRIALS)), {"margin": -0.7, "alternative": "greater"} | keys
        found = shares(in_batches(y - 0.7 * x[:, None], x, **keys))
        power = shares(tested(y, x, **keys))[1:]
        rows.append([name, *cells(found), holds(found), *cells(power)])
    method = (
        f"The share of {TRIALS:,} simulated trials that reject, one-sided, when the true "
        "difference is the margin of 0.7 standard deviations, with that of `p_parametric` in "
        "brackets. Skewed values are log-normal. Power is at 2.5%, for no true difference. A "
        "level holds if it is at most 6% and 3.25%, which is three standard errors over. Skewed "
        "differences within pairs, and a small group that is the more variable, have warnings of "
        "their own."
    )
    header = ["Setting", *_HEADER, "Holds", "Power"]
    return Table("Means and shifts at a margin", method, header, rows)


def every_table(treated: int, control: int, margin: float) -> np.ndarray:
    """(`p` or `p_parametric`, events of the treated, of the controls)"""
    a, b = np.indices((treated + 1, control + 1)).reshape(2, -1)
    y = np.r_[np.arange(treated)[:, None] < a, np.arange(control)[:, None] < b] * 1.0
    x, keys = arms(treated, control), {"margin": margin, "alternative": "greater"}
    p = np.tile(tested(y, x, 1, **keys)["p_parametric"], (2, 1))
    close = (p[0] > 0.002) & (p[0] < 0.2)
    p[0, close] = tested(y[:, close], x, 19_999, **keys)["p"]
    return p.reshape(2, treated + 1, control + 1)


def of_two_arms() -> Table:
    rows = []
    for treated, control, margin in (
        (20, 20, -0.2),
        (50, 50, -0.1),
        (60, 20, -0.1),
        (20, 60, -0.1),
        (100, 50, -0.05),
        (40, 80, 0.1),
    ):
        risks = np.linspace(max(0, -margin), min(1, 1 - margin), 200)
        at_margin = np.clip([risks + margin, risks], 0, 1)
        both = np.c_[at_margin, (0.9, 0.9 if margin < 0 else 0.6)]  # the last is for the power
        chances = [
            stats.binom.pmf(np.arange(n + 1), n, p[:, None])
            for n, p in zip((treated, control), both, strict=True)
        ]
        rejected = every_table(treated, control, margin) <= np.reshape(LEVELS, (2, 1, 1, 1))
        found = np.einsum("lkab,ra,rb->rlk", rejected, *chances, optimize=True)
        worst = found[:-1].max(axis=0)
        row = [f"{treated} and {control}", f"{margin:g}", *cells(worst), holds(worst)]
        rows.append([*row, *cells(found[-1, 1:])])
    method = (
        "The chance of rejecting when the risks differ by the margin, with `alternative: "
        "greater`, summed over every 2 × 2 table. Each cell is the worst of 200 risks, from one "
        "arm's being 0 to one arm's being 1. In brackets is the same for `p_parametric`, the test "
        "of Miettinen and Nurminen. Power is at 2.5%, for risks of 90% in both arms, or in the "
        "last row 90% and 60%."
    )
    header = ["Treated and controls", "Margin", *_HEADER, "Holds", "Power"]
    return Table("A difference of risks at a margin", method, header, rows)


def risky(
    rng: np.random.Generator, x: np.ndarray, strata: np.ndarray, span: Any, difference: float
) -> np.ndarray:
    """The controls' risks run evenly over `span`, stratum by stratum."""
    risks = np.linspace(*span, strata.max() + 1)[strata] + difference * x
    return 1.0 * (rng.random((len(x), TRIALS)) < risks[:, None])


IN_STRATA = {  # arms, strata, the controls' risks
    "50 and 150, 2 strata, risks 5%": (arms(50, 150), 2, (0.05, 0.05)),
    "150 and 50, 2 strata, risks 1%": (arms(150, 50), 2, (0.01, 0.01)),
    "60 and 60, 3 strata, risks 0 to 85%": (arms(60, 60), 3, (0, 0.85)),
    "60 and 120, 30 strata, risks 5 to 80%": (arms(60, 120), 30, (0.05, 0.8)),
    "50 and 100, 50 strata, risks 30%": (arms(50, 100), 50, (0.3, 0.3)),
    "30 pairs, risks 2%": (arms(30, 30), 30, (0.02, 0.02)),
    "80 pairs, risks 0 to 85%": (arms(80, 80), 80, (0, 0.85)),
}


def of_strata() -> Table:
    rng, rows = np.random.default_rng(1), []
    for name, (x, count, span) in IN_STRATA.items():
        strata = np.arange(len(x)) % count
        y = risky(rng, x, strata, span, 0.15)
        sides = (
            in_batches(y, x, strata=strata, margin=0.15, alternative=k) for k in ("less", "greater")
        )
        worst = np.max([shares(table) for table in sides], axis=0)
        new, old = (tested(y, x, 1, strata=strata, statistic=k) for k in ("fisher", "t"))
        rows.append(
            [name, *cells(worst), holds(worst), f"{covered(new, 0.15)} ({covered(old, 0.15)})"]
        )
    method = (
        f"Each row is {TRIALS:,} simulated trials, in which treatment adds 15 points to the "
        "controls' risks. The levels are at a margin of 0.15, on the worse of its two sides, with "
        "those of `p_parametric` in brackets. Coverage is that of the 95% interval under "
        "`fisher`, with the linear model's in brackets."
    )
    header = ["Setting", *_HEADER, "Holds", "Coverage"]
    return Table("Risks in strata and pairs", method, header, rows)


def covered(table: pd.DataFrame, truth: float, estimate: str = "effect") -> str:
    lower, upper = (table[estimate + end].dropna() for end in ("_lower", "_upper"))
    return f"{((lower <= truth) & (truth <= upper)).mean():.1%}"


def of_shifts() -> Table:
    rng, rows = np.random.default_rng(2), []
    settings = {  # arms, strata, statistic, decimals
        "8 and 12": (arms(8, 12), 1, "wilcoxon", 12),
        "40 and 40": (arms(40, 40), 1, "wilcoxon", 12),
        "60 and 120, to one decimal": (arms(60, 120), 1, "wilcoxon", 1),
        "30 and 60 in 3 strata": (arms(30, 60), 3, "wilcoxon", 12),
        "20 and 40 in 20 strata": (arms(20, 40), 20, "wilcoxon", 12),
        "25 pairs": (arms(25, 25), 25, "wilcoxon", 12),
        "25 pairs, to one decimal": (arms(25, 25), 25, "wilcoxon", 1),
        "25 pairs, `sign`": (arms(25, 25), 25, "sign", 12),
    }
    for name, (x, count, statistic, decimals) in settings.items():
        strata = np.arange(len(x)) % count
        y = rng.lognormal(0, 1.3, (len(x), TRIALS)) + (0.7 * x + 3 * strata / count)[:, None]
        table = tested(y.round(decimals), x, 9999, strata=strata, statistic=statistic)
        found = table[table["p"] <= 0.05]
        apart = [
            (found[f"{k}_lower"] * found[f"{k}_upper"] <= 0).mean() for k in ("shift", "effect")
        ]
        rows.append([name, covered(table, 0.7, "shift"), *cells(np.array([apart]))])
    method = (
        f"Each row is {TRIALS:,} simulated features of log-normal values, with a true shift of "
        "0.7. The last column is the share of those with p ≤ 0.05 whose interval of `shift` holds "
        "0 all the same, with that of `effect` in brackets."
    )
    return Table("The interval of a shift", method, ["Setting", "Coverage at 95%", "Holds 0"], rows)


def run() -> list[Table]:
    return [of_means(), of_two_arms(), of_strata(), of_shifts()]
