"""What one result says of each of its rows: an effect, its standard error, and a z-score.

All is recovered from the columns that every release has stored.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.moderation import t_quantile
from permpipe.errors import InputError, listing
from permpipe.result import Result

_METHODS = "permutation", "null_f", "survival"
_OF_T = "t", "f", "welch"  # the column `statistic` is the effect over its error, or the square
_OF_VALUES = "sum", "coefficient", "pearson"  # `p_parametric` is that of the effect's t
_OF_RANKS = "wilcoxon", "spearman", "sign"
_SIDES = {"two_sided": 0, "greater": 1, "less": -1}
_ENOUGH_TO_TELL = 30  # rows of an earlier release's rank test, to see whether it was one-sided


def estimates(name: str, result: Result) -> pd.DataFrame:
    """A row for each of the result's. `effect` is NaN where there is nothing to add up.

    `side` is 1 or -1 for a one-sided test, and otherwise 0. `spread` is the standard deviation
    that one observation lends the effect if there is none, and `size` counts the observations.
    """
    _require_effects(name, result)
    table, info = result.table, result.info
    effect, lower, upper, statistic, p = (
        table[x].to_numpy(float)
        for x in ("effect", "effect_lower", "effect_upper", "statistic", "p")
    )
    kinds = _kinds(result)
    with np.errstate(divide="ignore", invalid="ignore"):
        se, df = _errors(result, kinds, effect, (upper - lower) / 2)
        usable = (se > 0) & np.isfinite(se + effect + p) & ~np.isnan(df)
        side = _sides(name, result, kinds, effect / se, df, usable)
        size = table["events" if result.method == "survival" else "n"].to_numpy(float)
        # The effect's square joins the errors', as in a score test. No relabelling changes the
        # sum, whereas a small standard error goes with a large z.
        spread = np.sqrt(size * (se**2 + (effect**2 - se**2) / (df + 1)))
    if not usable.any():
        raise InputError(
            f"No row of {name!r} has an effect with a standard error. Compare numbers by "
            "`statistic: t`; of three or more groups, name the `contrasts`.",
            "of",
        )
    # Ranks may point the other way than the means do.
    sign = np.sign(np.where(np.isin(kinds, _OF_RANKS), statistic, effect))
    # A discrete one-sided p stands at the middle of its step, or every study would lean one way.
    step = min(info.get("smallest_p", 1e-300), 1 / info.get("permutations", 1))
    p = np.maximum(p, 1e-300)
    counted = ~table.reindex(columns=["p_method"])["p_method"].isin(["estimated", "upper_bound"])
    middle = np.clip(p - counted.to_numpy() * step / 2, p / 2, 1 - 1e-9)
    z = -np.where(side == 0, sign, side) * special.ndtri(np.where(side == 0, p / 2, middle))
    columns = {"effect": effect, "se": se, "df": df, "p": p, "z": z, "side": side}
    columns |= {"n": table["n"].to_numpy(float), "size": size, "spread": spread}
    rows = pd.DataFrame({key: np.where(usable, x, np.nan) for key, x in columns.items()})
    merit = _merit(result, kinds, rows["spread"])
    return rows.assign(lost=~usable & ~np.isnan(p), merit=merit)


def has_no_direction(result: Result) -> bool:
    effects = result.table.reindex(columns=["effect"])["effect"]
    return result.method in _METHODS and bool(effects.isna().all())


def has_pooled_prior(result: Result) -> bool:
    """Whether p holds over all features, but is too small for those that vary most."""
    return bool(result.info.get("pool")) and "df_prior" in result.info


def _require_effects(name: str, result: Result) -> None:
    if result.method not in _METHODS:
        raise InputError(
            f"{name!r} is a result of `{result.method}`, whose rows cannot be added up. That takes "
            f"one of {listing(_METHODS)}.",
            "of",
        )
    if has_no_direction(result):
        raise InputError(
            f"{name!r} has no effects: a test of three or more groups at once, or of categories, "
            "has no direction in which studies could agree. Test one level against another, with "
            "`contrasts` or by keeping two with `where`.",
            "of",
        )
    if "margin" in result.table:
        raise InputError(
            f"{name!r} was tested against a `margin`, but a sum of such p-values would not show on "
            "which side of it an effect lies. Sum up an analysis without that key, and compare "
            "the summary's interval with it.",
            "of",
        )
    if result.info.get("least_effect"):
        raise InputError(
            f"{name!r} was tested with `least_effect`, but a sum of such p-values would not show "
            "that an effect exceeds it. Sum up an analysis without that key, and compare the "
            "summary's interval with it.",
            "of",
        )


def _kinds(result: Result) -> np.ndarray:
    """Each row's statistic."""
    if "statistic_name" in result.table:
        return np.asarray(result.table["statistic_name"].fillna(""), str)
    kind = result.info.get("statistic", result.method)
    if result.method == "null_f" and result.info.get("scheme") == "signs":
        kind = "t"
    elif result.method == "null_f" and "df_prior" in result.info:
        kind = "f"
    return np.full(len(result.table), kind)


def _errors(
    result: Result, kinds: np.ndarray, effect: Floats, margin: Floats
) -> tuple[Floats, Floats]:
    """The standard errors behind intervals of ± `margin`, and their degrees of freedom."""
    table, info = result.table, result.info
    confidence, n = info.get("confidence", 0.95), table["n"].to_numpy(float)
    if "error_df" in table:
        return table["standard_error"].to_numpy(float), table["error_df"].to_numpy(float)
    if result.method == "survival":
        return margin / special.ndtri((1 + confidence) / 2), np.full(len(n), np.inf)
    # Ranks and plain null-F take no covariates.
    plain = n - info.get("strata", 1) - 1
    if len(info.get("terms", ())) < 2 and "variances" in result.tables and "pairwise" not in info:
        own = result.tables["variances"].drop_duplicates("feature").set_index("feature")["df"]
        plain = table["feature"].map(own).fillna(pd.Series(plain, table.index)).to_numpy(float)
    plain = np.maximum(plain, 1)
    df = np.where(np.isin(kinds, [*_OF_RANKS, "null_f"]), plain, np.nan)
    if (rows := np.isin(kinds, _OF_VALUES) & (margin > 0)).any():
        p = table["p_parametric"].to_numpy(float)[rows]
        most = max(info.get("samples_used", 0), n.max())
        df[rows] = _df_behind(p, (effect / margin)[rows], plain[rows], int(most), confidence)
    quantile = t_quantile(confidence, df)
    if (rows := np.isin(kinds, _OF_T)).any():
        t = np.abs(table["statistic"].to_numpy(float))
        t = np.where((kinds == "f") & ("or F" not in info.get("title", "")), np.sqrt(t), t)
        # An effect of next to nothing says little of its error; rows of its size do.
        known = pd.Series(np.where(rows & (t > 1e-6), margin * t / np.abs(effect), np.nan))
        known = known.where(np.isfinite(known))
        if (rows & known.isna()).any():
            known = known.fillna(known.groupby(n).transform("median"))
            known = known.fillna(pd.Series(t_quantile(confidence, plain)))
        quantile[rows] = known[rows]
        df[rows] = 1 / np.interp(quantile[rows], *_quantiles(confidence))
    return margin / quantile, df


@cache
def _quantiles(confidence: float) -> tuple[Floats, Floats]:
    """Student's quantiles, and 1 / df, of which they are nearly a straight function."""
    inverses = np.linspace(1e-12, 1, 10_001)
    return t_quantile(confidence, 1 / inverses), inverses


def _df_behind(p: Floats, ratio: Floats, guess: Floats, most: int, confidence: float) -> Floats:
    """The whole numbers at which effects of `ratio` times their margin have these p-values."""
    found = np.full(len(p), np.nan)
    for offset in sorted(range(-most, most + 1), key=abs):
        if not len(rows := np.flatnonzero(np.isnan(found) & ~np.isnan(p))):
            break
        df = np.maximum(guess[rows] + offset, 1)
        tail = special.stdtr(df, -np.abs(ratio[rows]) * t_quantile(confidence, df))
        fits = np.isclose([2 * tail, tail, 1 - tail], p[rows], rtol=1e-9, atol=0).any(axis=0)
        found[rows[fits]] = df[fits]
    return found


def _sides(
    name: str, result: Result, kinds: np.ndarray, t: Floats, df: Floats, usable: Flags
) -> Floats:
    """Results do not always say whether they are one-sided, but `p_parametric` shows it."""
    table, sides = result.table, np.zeros(len(t))
    if (alternative := result.info.get("alternative")) in _SIDES:
        return sides + _SIDES[alternative]
    if alternative and (result.method != "permutation" or "model" in result.info):
        raise InputError(
            f"{name!r} does not record which rows were one-sided. Run it again with one "
            "`alternative` for all features.",
            "of",
        )
    if result.method != "permutation":
        return sides
    p, ranked = table["p_parametric"].to_numpy(float), np.isin(kinds, _OF_RANKS) & usable
    if (rows := usable & ~ranked).any():
        t, own = t[rows], p[rows]
        tail = special.stdtr(df[rows], -np.abs(t))
        nearest = np.abs(np.log([2 * tail, tail, 1 - tail]) - np.log(own)).argmin(axis=0)
        found = np.array([0, 1, -1])[nearest] * np.sign(t)
        # Where two of the three coincide, the other rows decide.
        clear = (own > 1e-200) & (np.abs(t) > 1e-4) & (np.abs(tail - 1 / 3) > 1e-4)
        sides[rows] = np.where(
            clear, found, np.round(np.median(found[clear] if clear.any() else 0))
        )
    if ranked.any():
        statistic = table["statistic"].to_numpy(float)[ranked]
        if alternative or ranked.sum() < _ENOUGH_TO_TELL:
            raise InputError(
                f"{name!r} is a rank test that does not record which rows were one-sided. Run it "
                "again with this version and one `alternative` for all features, or use "
                "`statistic: t`.",
                "of",
            )
        # A one-sided p is below a half only on its own side, and above it only on the other.
        toward = np.sign(statistic) * np.sign(0.5 - p[ranked])
        sides[ranked] = int(toward.min() >= 0 > statistic.min()) - int(
            toward.max() <= 0 < statistic.max()
        )
    return sides


def _merit(result: Result, kinds: np.ndarray, spread: pd.Series) -> pd.Series:
    """By what a gene's probe is chosen, from 0 to 1. It must owe nothing to the outcome."""
    if result.method == "survival":  # a hazard ratio's error falls as the probe's variance rises
        return (-spread).rank(pct=True)
    # Welch's error changes with the labels, if groups differ in size.
    if (kinds == "welch").any() or has_pooled_prior(result):
        table, groups = result.table.reset_index(drop=True), result.info.get("groups", {})
        means = result.tables.get("variances", pd.DataFrame({"feature": [], "mean": []}))
        means = table["feature"].map(means.drop_duplicates("feature").set_index("feature")["mean"])
        if groups and all(f"mean_{x}" in table for x in groups):  # `variances` may be a sample
            means = sum(table[f"mean_{x}"] * size for x, size in groups.items())
        return means.rank(pct=True).fillna(0)
    return spread.rank(pct=True)
