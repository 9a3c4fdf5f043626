"""Null-F: Tables 1 to 3 of Salehi, Mohammadpour and Mengersen (2019), its level and its power."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from permpipe import null_f_test, permutation_test
from validation.pages import ROOT, Table, verdict

Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
ALPHAS = (0.05, 0.1, 0.2)
# The paper's interquartile ranges at ALPHAS: the usual method, and its own.
TABLE_2 = {
    6: ((0.0420, 0.063, 0.0917), (0.0006, 0.0007, 0.0011)),
    8: ((0.0350, 0.0535, 0.0730), (0.0003, 0.0010, 0.0007)),
    10: ((0.0302, 0.0490, 0.0700), (0.0004, 0.0005, 0.0005)),
}


def _student(df: int) -> Noise:
    return lambda rng, shape: rng.standard_t(df, shape)


def _normal(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.normal(size=shape)


def _unequal(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.normal(size=shape) * np.repeat([0.5, 1, 3], shape[0] // 3)[:, None]


def _labels(*sizes: int) -> np.ndarray:
    return np.repeat(list("abcdef"[: len(sizes)]), sizes)


def _with_effects(
    y: np.ndarray, groups: np.ndarray, rng: np.random.Generator, sd: float = 2
) -> int:
    """Give the first tenth of the features group means drawn as in the paper. Returns how many."""
    changed = y.shape[1] // 10
    levels, codes = np.unique(groups, return_inverse=True)
    y[:, :changed] += rng.normal(0, sd, (len(levels), changed))[codes]
    return changed


def _p(y: np.ndarray, groups: np.ndarray, **options: Any) -> pd.DataFrame:
    return null_f_test(y, groups, **{"permutations": 500, "adjust": None, **options}).table


def same_distribution() -> Table:
    cases: list[tuple[str, Noise, tuple[float, float]]] = [
        ("t(4)", _student(4), (0.723, 0.952)),
        ("t(10)", _student(10), (0.281, 0.569)),
        ("t(15)", _student(15), (0.992, 0.872)),
        ("t(25)", _student(25), (0.792, 0.958)),
        ("Logistic", lambda rng, shape: rng.logistic(size=shape), (0.204, 0.569)),
        ("Laplace", lambda rng, shape: rng.laplace(size=shape), (0.339, 0.640)),
        ("Normal, sd 0.5, 1 and 3", _unequal, (0.694, 0.549)),
    ]
    rng, rows = np.random.default_rng(0), []
    for name, noise, printed in cases:
        row = [name]
        for size, paper in zip((4, 30), printed, strict=True):
            # F− of a sample is F+ of that sample with its second halves negated.
            signs = np.tile(np.repeat([1, -1], size // 2), 3)[:, None]
            samples = noise(rng, (3 * size, 10_000)), signs * noise(rng, (3 * size, 10_000))
            both = [
                _p(y, _labels(size, size, size), split="ordered", permutations=1)["statistic"]
                for y in samples
            ]
            with warnings.catch_warnings(action="ignore"):  # SciPy's table of p ends at 0.25
                p = stats.anderson_ksamp(both).pvalue
            row += ["≥ 0.25" if p >= 0.25 else f"{p:.3f}", f"{paper:.3f}"]
        rows.append(row)
    method = (
        "The paper's Tables 1 and 3: the Anderson–Darling p-value for 10,000 simulated values "
        "each of F+ and F−, in three groups. These p-values are random, so one in twenty falls "
        "below 0.05."
    )
    header = ["Noise", "Groups of 4", "Paper", "Groups of 30", "Paper"]
    return Table("Null-F: both statistics have one distribution", method, header, rows)


def spread_of_p() -> Table:
    rng, rows = np.random.default_rng(1), []
    for (size, (usual, proposed)), count in zip(TABLE_2.items(), (1000, 2000, 4000), strict=True):
        groups, pooled = _labels(size, size, size), []
        for seed in range(100):
            y = rng.normal(size=(3 * size, 1000))
            _with_effects(y, groups, rng)
            null = null_f_test(y, groups, permutations=count, adjust=None, seed=seed).tables[
                "pooled_null"
            ]
            pooled.append(null.set_index("tail_f").loc[list(ALPHAS), "tail_pooled"])
        own = permutation_test(y, groups, permutations=count, adjust=None, keep_null=True).null
        for i, alpha in enumerate(ALPHAS):
            each = (own >= stats.f.isf(alpha, 2, 3 * size - 3)).mean(axis=0)
            ours = stats.iqr(each), stats.iqr(np.array(pooled)[:, i])
            figures = ours[0], usual[i], ours[1], proposed[i]
            rows.append([str(size), str(alpha), *(f"{x:.4f}" for x in figures)])
    method = (
        "The paper's Table 2: the interquartile range of the p-value estimated at the true "
        "critical value, over 1,000 simulated features for the usual method and 100 data sets "
        "for null-F. Null-F's estimate is far the steadier, as the paper finds. **The paper's "
        "figures for the usual method do not reproduce**: they are several times ours."
    )
    header = ["Group size", "α", "Per-feature F", "Paper", "Null-F", "Paper"]
    return Table("Null-F: the spread of estimated p-values", method, header, rows)


def unequal_variances(scheme: str, features: int = 100_000) -> dict[str, float]:
    """The share of true nulls rejected at 0.05, in groups of 6 with sd 0.5, 1 and 3."""
    rng, groups = np.random.default_rng(2), _labels(6, 6, 6)
    y = _unequal(rng, (18, features))
    changed = _with_effects(y, groups, rng)
    y[rng.random(y.shape) < 0.05] = np.nan
    table = _p(y, groups, scheme=scheme)[changed:].dropna(subset="p")
    rejected, complete = table["p"] <= 0.05, table["n"] == 18
    return {
        "complete": rejected[complete].mean(),
        "with missing values": rejected[~complete].mean(),
    }


def level() -> Table:
    rng, rows = np.random.default_rng(3), []
    cases: list[tuple[str, Noise, tuple[int, ...]]] = [
        ("Normal", _normal, (6, 6, 6)),
        ("Normal", _normal, (3, 3, 3)),
        ("t(4)", _student(4), (6, 6, 6)),
        ("Log-normal", lambda rng, shape: rng.lognormal(size=shape), (6, 6, 6)),
        ("Log-normal", lambda rng, shape: rng.lognormal(size=shape), (3, 7, 20)),
    ]
    for name, noise, sizes in cases:
        y, groups = noise(rng, (sum(sizes), 100_000)), _labels(*sizes)
        changed = _with_effects(y, groups, rng)
        p = [_p(y, groups, scheme=scheme)["p"][changed:] for scheme in ("within", "across")]
        shares = [f"{(x <= 0.05).mean():.1%}" for x in p]
        rows.append(
            [name, ", ".join(map(str, sizes)), *shares, f"{(p[0] <= 0.001).mean():.2%}", ""]
        )
    within, across = unequal_variances("within"), unequal_variances("across")
    for kind, share in within.items():
        target = f"4.2% to 6%: {verdict(0.042 <= share <= 0.06)}"
        rows.append(
            [
                f"Normal, sd 0.5, 1 and 3, {kind}",
                "6, 6, 6",
                f"{share:.1%}",
                f"{across[kind]:.1%}",
                "",
                target,
            ]
        )
    method = "True nulls rejected, of 100,000 simulated features of which a tenth truly differ."
    header = ["Noise", "Groups", "`within` at 5%", "`across` at 5%", "`within` at 0.1%", "Target"]
    return Table("Null-F: level", method, header, rows)


def mixed_features() -> Table:
    rng, groups = np.random.default_rng(4), _labels(4, 12, 12)
    y = rng.normal(size=(28, 100_000))
    y[:4, :10_000] *= 3
    rejected = _p(y, groups)["p"] <= 0.05
    shares = rejected.mean(), rejected[10_000:].mean(), rejected[:10_000].mean()
    method = (
        "No simulated feature's means differ, but in a tenth the smallest of three groups (4, "
        "12, 12) has three times the spread. The level of 5% holds on average, and **not for "
        "each feature**."
    )
    header = ["All features", "Equal spread", "Unequal spread"]
    return Table(
        "Null-F: features that do not share a null", method, header, [[f"{x:.1%}" for x in shares]]
    )


def power() -> Table:
    rng, rows = np.random.default_rng(5), []
    for size in (3, 4, 6, 10):
        y, groups = rng.normal(size=(3 * size, 20_000)), _labels(size, size, size)
        changed = _with_effects(y, groups, rng)
        with warnings.catch_warnings(action="ignore"):
            tables = [
                _p(y, groups, adjust="bh", permutations=2000),
                permutation_test(y, groups, pooled=True, permutations=2000).table,
                permutation_test(y, groups).table,
            ]
        found = ((x[column][:changed] <= 0.05).mean() for x in tables for column in ("p", "p_bh"))
        rows.append([str(size), *(f"{share:.1%}" for share in found)])
    method = (
        "True effects found at 0.05, raw and after BH: 2,000 of 20,000 simulated normal features. "
        "Null-F spends k more degrees of freedom than plain F, which costs power in tiny groups."
    )
    header = ["Group size", "Null-F", "BH", "Pooled F", "BH", "Per-feature F", "BH"]
    return Table("Null-F: power beside plain F", method, header, rows)


def arbitrary_groups() -> Table:
    data = ROOT / "config" / "data"
    sheet = pd.read_csv(data / "leukaemia_samples.csv", dtype=str).query(
        "lineage == 'B' and subtype == 'NEG'"
    )
    y = pd.read_csv(data / "leukaemia_expression.tsv.gz", sep="\t")[sheet["sample"]].to_numpy().T
    rng, rows = np.random.default_rng(6), []
    for size in (5, 10):
        shares, any_found = [], []
        for seed in range(200):
            chosen = y[rng.permutation(len(y))[: 3 * size]]
            table = _p(chosen, _labels(size, size, size), adjust="bh", seed=seed)
            shares.append((table["p"] <= 0.05).mean())
            any_found.append((table["p_bh"] <= 0.05).any())
        low, high = np.quantile(shares, [0.05, 0.95])
        rows.append(
            [
                str(size),
                f"{np.mean(shares):.1%}",
                f"{low:.1%} to {high:.1%}",
                f"{np.mean(any_found):.1%}",
            ]
        )
    method = (
        "Three groups drawn at random from the 42 NEG patients of the leukaemia data, 200 times. "
        "Genes are correlated, so the share with p ≤ 0.05 varies widely between draws."
    )
    header = ["Group size", "Mean share", "Middle 90% of draws", "Draws with any BH discovery"]
    return Table("Null-F: arbitrary groups of real samples", method, header, rows)


def run() -> list[Table]:
    return [
        same_distribution(),
        spread_of_p(),
        level(),
        mixed_features(),
        power(),
        arbitrary_groups(),
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")
