"""Survival tests: their level where the outcomes are not exchangeable, and family-wise error."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe import survival_test
from validation.pages import Table, verdict

_LIMIT, _PERMUTATIONS = 0.06, 499
Study = dict[str, Any]  # the arguments of `survival_test`


def _test(study: Study, seed: int, adjust: str | None = None) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        options: Any = {"permutations": _PERMUTATIONS, "adjust": adjust, "threads": 1}
        return survival_test(**study, **options, seed=seed).table


def _followed(rng: np.random.Generator, hazard: Any, censoring: Any) -> Study:
    due, end = rng.exponential(1 / hazard), rng.exponential(1 / censoring, len(hazard))
    return {"time": np.minimum(due, end), "event": due <= end}


def arms(
    rng: np.random.Generator,
    sizes: tuple[int, ...],
    censored: tuple[float, ...],
    sites: int = 1,
    tied: bool = False,
) -> Study:
    """The same survival in each arm, of which each has its own share censored."""
    arm, share = np.repeat(np.arange(len(sizes)), sizes), np.repeat(censored, sizes)
    # The first arm is mostly at the sites with the lowest hazard.
    site = rng.binomial(sites - 1, np.where(arm == 0, 0.3, 0.6))
    hazard = 2.0**site
    study = _followed(rng, hazard, hazard * share / (1 - share))
    if tied:  # events show at visits, and the censored count up to their last one
        due = np.ceil(4 * rng.exponential(1 / hazard))
        end = np.floor(4 * rng.exponential((1 - share) / share / hazard))
        study = {"time": np.minimum(due, end), "event": due <= end}
    groups = arm if len(sizes) == 2 else pd.Categorical(arm)
    return {"y": groups, "strata": site if sites > 1 else None, **study}


def genes(
    rng: np.random.Generator,
    samples: int,
    skewed: bool = False,
    fitted: str | None = None,
    missing: float = 0.0,
    censoring: float = 0.0,
    shared: float = 0.0,
) -> Study:
    """200 features with no effect of their own. All correlate with z, which either raises the
    hazard and is `fitted`, or raises the `censoring`."""
    z = rng.normal(size=samples)
    z = np.digitize(z, [-0.7, 0, 0.7]) - 1.5 if fitted == "strata" else z
    y = (0.6 if fitted or censoring else shared) * z[:, None] + 0.8 * rng.normal(
        size=(samples, 200)
    )
    study = _followed(rng, np.exp(0.7 * z * bool(fitted)), 0.6 * np.exp(censoring * z))
    # Values go missing more often in those who have the event.
    y[rng.random(y.shape) < missing * (0.5 + study["event"][:, None])] = np.nan
    return {"y": np.exp(y) if skewed else y, **study, **({fitted: z} if fitted else {})}


def level(simulate: Callable[[np.random.Generator], Study], repeats: int) -> list[float]:
    """The share of true nulls with `p`, and with `p_parametric`, at or below 5%."""
    rng = np.random.default_rng(repeats)
    tables = [_test(simulate(rng), seed)[["p", "p_parametric"]] for seed in range(repeats)]
    return (pd.concat(tables).dropna() <= 0.05).mean().tolist()


def _levels(title: str, method: str, cases: dict[str, Any], repeats: int) -> Table:
    rows = []
    for name, simulate in cases.items():
        rates = level(simulate, repeats)
        rows.append([name, *(f"{x:.1%}" for x in rates), verdict(rates[0] <= _LIMIT)])
    return Table(title, method, ["Design", "`p`", "`p_parametric`", "`p` at most 6%"], rows)


def _arms() -> Table:
    def case(
        sizes: tuple[int, ...], censored: tuple[float, ...], extra: str = "", **more: Any
    ) -> Any:
        shares = ", ".join(f"{x:.0%}" for x in censored)
        name = f"Arms of {', '.join(map(str, sizes))}; {shares} censored{extra}"
        return name, partial(arms, sizes=sizes, censored=censored, **more)

    cases = [
        case((20, 20), (0.1, 0.6)),
        case((10, 40), (0.1, 0.6)),
        case((10, 40), (0.6, 0.1)),
        case((30, 120), (0.6, 0.1)),
        case((15, 45), (0.6, 0.1), "; tied times", tied=True),
        case((20, 60), (0.1, 0.6), "; 4 strata", sites=4),
        case((20, 60), (0.6, 0.1), "; 4 strata", sites=4),
        case((15, 30, 45), (0.6, 0.3, 0.1)),
    ]
    method = (
        "True nulls rejected at 5%, in 3,000 simulated trials whose arms have the same exponential "
        "survival, but differ in size and in censoring. Strata differ in hazard and in their "
        "share of each arm. The standard error is 0.4 points."
    )
    return _levels("Level of the log-rank test", method, dict(cases), 3000)


def _genes() -> Table:
    kinds: dict[str, dict[str, Any]] = {
        "Log-normal": {"skewed": True},
        "Normal, with a covariate": {"fitted": "covariates"},
        "Log-normal, with a covariate": {"fitted": "covariates", "skewed": True},
        "Log-normal, with strata": {"fitted": "strata", "skewed": True},
        "Normal, with a covariate and missing values": {"fitted": "covariates", "missing": 0.15},
        "Normal, censoring goes with the feature": {"censoring": 1.0},
        "Log-normal, censoring goes with the feature": {"censoring": 1.0, "skewed": True},
    }
    cases = {
        f"{name}; {samples} samples": partial(genes, samples=samples, **kind)
        for name, kind in kinds.items()
        for samples in (30, 128)
    }
    method = (
        "True nulls rejected at 5%, in 150 simulated cohorts of 200 features, with about 40% "
        "censored. A covariate or stratum has a log hazard ratio of 0.7 and correlates 0.6 with "
        "the features, or with their logarithms. Missing values (about 17%) are three times as "
        "common in those with the event."
    )
    return _levels("Level of Cox's score test", method, cases, 150)


def _family_wise() -> Table:
    kinds: dict[str, dict[str, Any]] = {
        "Log-normal, correlated, with missing values": {
            "skewed": True,
            "shared": 0.8,
            "missing": 0.15,
        },
        "Normal, with a covariate": {"fitted": "covariates"},
        "Log-normal, with a covariate": {"fitted": "covariates", "skewed": True},
    }
    rows, repeats = [], 1500
    for name, kind in kinds.items():
        rng = np.random.default_rng(0)
        tables = (_test(genes(rng, 60, **kind), seed, "maxt") for seed in range(repeats))
        least = np.array([[x["p_maxt"].min(), len(x) * x["p_parametric"].min()] for x in tables])
        rates = (least <= 0.05).mean(axis=0)
        rows.append([name, *(f"{x:.1%}" for x in rates), verdict(rates[0] <= _LIMIT)])
    method = (
        f"Any false rejection at 5% among 200 features, in {repeats:,} such cohorts of 60. The "
        "standard error is 0.6 points."
    )
    header = ["Features", "`p_maxt`", "Bonferroni on `p_parametric`", "`p_maxt` at most 6%"]
    return Table("Family-wise error of survival tests", method, header, rows)


def run() -> list[Table]:
    return [_arms(), _genes(), _family_wise()]


if __name__ == "__main__":
    print(*run(), sep="\n")
