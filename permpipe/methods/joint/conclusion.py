"""The headline of tests against a margin, in a trialist's words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.formats.vocabulary import is_control
from permpipe.levels import meaning
from permpipe.result import Result

_MOST_SENTENCES = 3


def conclusion(result: Result, reference: Any = None, measure: str = "") -> str:
    """Empty if no test had a margin. `measure` says what a difference is of, if not of features."""
    table = result.table
    if "margin" not in table or (tested := table.dropna(subset=["margin", "p"])).empty:
        return ""
    column, alpha = result.deciding_column, result.alpha
    if len(tested) <= _MOST_SENTENCES:
        text = " ".join(_sentence(row, result, measure) for _, row in tested.iterrows())
    else:
        claims = (tested[column] <= alpha).groupby(tested.apply(_claim, axis=1), sort=False)
        text = " ".join(
            f"{claim} was shown in {shown.sum():,} of {counted(len(shown), 'test')} "
            f"({column} ≤ {alpha})."
            for claim, shown in claims
        )
    if reference is None and any(map(_control_in_doubt, tested.itertuples())):
        text += " No `reference` names the control arm, so the first in sorted order was taken."
    if len(rest := table[table["margin"].isna() & table["p"].notna()]):
        found = (rest[column] <= alpha).sum()
        text += (
            f" Of {counted(len(rest), 'test')} with no margin, {found:,} had {column} ≤ {alpha}."
        )
    if untested := table["p"].isna().sum():
        text += f" {untested:,} more could not be tested."
    return text


def _control_in_doubt(row: Any) -> bool:
    """With the arms swapped, a worse treatment is shown to be no worse."""
    _, versus, control = row.term.rpartition(" vs ")
    plain = is_control(control) or meaning(control.split(" at ")[0]) == 0
    return bool(versus and row.alternative != "equivalent" and not plain)


def _estimated(row: pd.Series, result: Result, estimate: str, measure: str) -> str:
    """The estimate's name, with the event or the unit on which its sign and size rest."""
    ratio, event = result.info.get("ratio"), row.get("odds_of")
    what = ratio or ("shift" if estimate == "shift" else f"difference{measure and ' in '}{measure}")
    if pd.notna(event):
        what += f" of {event!r}" if ratio else f" in the risk of {event!r}"
    slope = result.method == "survival" and row["term"] == row["feature"] and not measure
    if (terms := result.tables.get("terms")) is not None:
        own = terms[terms["name"] == row["term"]]
        slope = (
            len(own) == 1
            and (own["variable"] == own["name"]).all()
            and own["reference"].isna().all()
        )
    return f"{what} for each unit of {row['term']}" if slope and ":" not in row["term"] else what


def _claim(row: pd.Series) -> str:
    if row["alternative"] == "equivalent":
        return "Equivalence"
    if not row["margin"]:
        return "Superiority"
    lenient = (row["margin"] < 0) == (row["alternative"] == "greater")
    return "Non-inferiority" if lenient else "An effect beyond the margin"


def _sentence(row: pd.Series, result: Result, measure: str) -> str:
    info, column, margin = result.info, result.deciding_column, row["margin"]
    ratio, estimate = info.get("ratio"), "shift" if pd.notna(row.get("shift")) else "effect"
    effect, lower, upper = (row[estimate + end] for end in ("", "_lower", "_upper"))
    shown = _as_text(bool(ratio))
    bound = f"{'above' if row['alternative'] == 'greater' else 'below'} {shown(margin)}"
    if row["alternative"] == "equivalent":
        bound = f"between {shown(-margin)} and {shown(margin)}"
    what = _estimated(row, result, estimate, measure)
    # A survival test's term begins with its feature.
    tested = row["term"] if row["term"].startswith(f"{row['feature']}: ") else row["feature"]
    tested += f" ({row['term']})" if tested != row["term"] else ""
    level, holds = f"{100 * info['confidence']:g}%", row[column] <= result.alpha
    found = f"has no estimate; it had to lie {bound}"
    if np.isfinite(effect):
        interval = f" ({level} interval {shown(lower)} to {shown(upper)})" if lower < upper else ""
        found = f"is {shown(effect)}{interval}, and had to lie {bound}"
    text = (
        f"{_claim(row)} was {'' if holds else 'not '}shown for {tested}: "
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
