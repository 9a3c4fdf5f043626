"""The headline of tests against a margin, in a trialist's words."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.result import Result

_MOST_SENTENCES = 3


def conclusion(result: Result) -> str:
    """Empty if no test had a margin."""
    table = result.table
    if "margin" not in table or (tested := table.dropna(subset=["margin", "p"])).empty:
        return ""
    column, alpha = result.deciding_column, result.alpha
    if len(tested) <= _MOST_SENTENCES:
        text = " ".join(_sentence(row, result) for _, row in tested.iterrows())
    else:
        claims = (tested[column] <= alpha).groupby(tested.apply(_claim, axis=1), sort=False)
        text = " ".join(
            f"{claim} was shown in {shown.sum():,} of {counted(len(shown), 'test')} "
            f"({column} ≤ {alpha})."
            for claim, shown in claims
        )
    if len(rest := table[table["margin"].isna() & table["p"].notna()]):
        found = (rest[column] <= alpha).sum()
        text += (
            f" Of {counted(len(rest), 'test')} with no margin, {found:,} had {column} ≤ {alpha}."
        )
    if untested := table["p"].isna().sum():
        text += f" {untested:,} more could not be tested."
    return text


def _claim(row: pd.Series) -> str:
    if row["alternative"] == "equivalent":
        return "Equivalence"
    if not row["margin"]:
        return "Superiority"
    lenient = (row["margin"] < 0) == (row["alternative"] == "greater")
    return "Non-inferiority" if lenient else "Superiority by a margin"


def _sentence(row: pd.Series, result: Result) -> str:
    info, column, margin = result.info, result.deciding_column, row["margin"]
    ratio, estimate = info.get("ratio"), "shift" if pd.notna(row.get("shift")) else "effect"
    effect, lower, upper = (row[estimate + end] for end in ("", "_lower", "_upper"))
    shown = _as_text(bool(ratio))
    bound = f"{'above' if row['alternative'] == 'greater' else 'below'} {shown(margin)}"
    if row["alternative"] == "equivalent":
        bound = f"between {shown(-margin)} and {shown(margin)}"
    what = ratio or ("shift" if estimate == "shift" else "difference")
    level, holds = f"{100 * info['confidence']:g}%", row[column] <= result.alpha
    found = f"has no estimate; it had to lie {bound}"
    if np.isfinite(effect):
        interval = f" ({level} interval {shown(lower)} to {shown(upper)})" if lower < upper else ""
        found = f"is {shown(effect)}{interval}, and had to lie {bound}"
    text = (
        f"{_claim(row)} was {'' if holds else 'not '}shown for {row['feature']} ({row['term']}): "
        f"the {what} {found} (one-sided {column} = {row[column]:.2g}, at {result.alpha:g})."
    )
    matching = (1 - info["confidence"]) / 2
    if holds and not _within(effect, effect, row) and np.isfinite(effect):
        text += " But the estimate lies beyond the margin: test and estimate disagree."
    elif (
        holds
        and lower < upper
        and not _within(lower, upper, row)
        and result.alpha > matching + 1e-12
    ):
        text += f" The interval reaches past the margin: it goes with a test at {matching:g}."
    return text


def _within(lower: float, upper: float, row: pd.Series) -> bool:
    if row["alternative"] == "equivalent":
        return bool(-row["margin"] < lower and upper < row["margin"])
    return bool(lower > row["margin"] if row["alternative"] == "greater" else upper < row["margin"])


def _as_text(ratio: bool) -> Callable[[float], str]:
    return lambda x: f"{np.exp(min(x, 700)) if ratio else x:.3g}"
