"""Rows of a matrix that share an id: told apart or collapsed, whatever their order in the file."""

from dataclasses import dataclass

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.errors import counted, listing
from permpipe.formats.names import make_unique
from permpipe.notices import Notice, note

NO_ID = "(no id)"
_RULES = {
    "keep": "All are kept: the row with the highest mean has the id, the others '#2', '#3' and so "
    "on after it. `repeated_features` collapses them.",
    "highest": "The row with the highest mean is kept.",
    "mean": "Each is collapsed to its rows' mean, on the file's own scale.",
    "median": "Each is collapsed to its rows' median, on the file's own scale.",
}


@dataclass(frozen=True)
class Resolved:
    names: list[str]  # unique
    rows: list[int]  # the row of the file that each stands for
    values: Floats
    notes: list[Notice]


def resolve_repeats(ids: list[str], values: Floats, rule: str) -> Resolved:
    """`values` has samples in rows. Rows with no id are never collapsed."""
    if len({"", *ids}) > len(ids):
        return Resolved(ids, list(range(len(ids))), values, [])
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ids):
        rows_of.setdefault(name, []).append(row)
    repeated = sorted(name for name, rows in rows_of.items() if len(rows) > 1 and name)
    notes = []
    if repeated:
        text = (
            f"Found {counted(len(repeated), 'feature id')} on more than one row "
            f"({listing(repeated, 3)}). {_RULES[rule]}"
        )
        notes.append(note("repeated-features", text))
    if "" in rows_of:
        text = f"Kept {counted(len(rows_of['']), 'row')} with no id, as {NO_ID!r}."
        notes.append(note("rows-without-id", text))

    for rows in rows_of.values():
        if len(rows) > 1:
            rows.sort(key=lambda row: _rank(values[:, row]))
    kept = [
        row
        for name, rows in rows_of.items()
        for row in (rows[:1] if name and rule != "keep" else rows)
    ]
    names = dict(zip(kept, make_unique([ids[row] or NO_ID for row in kept]), strict=True))
    kept.sort(
        key=None if rule == "keep" else lambda row: min(rows_of[ids[row]]) if ids[row] else row
    )
    result = values if rule == "keep" else np.ascontiguousarray(values[:, kept])
    if rule in {"mean", "median"}:
        for at, row in enumerate(kept):
            if ids[row] and len(rows_of[ids[row]]) > 1:
                result[:, at] = _collapsed(values[:, rows_of[ids[row]]], rule)
    return Resolved([names[row] for row in kept], kept, result, notes)


def _rank(feature: Floats) -> tuple[float, bytes]:
    seen = feature[np.isfinite(feature)]
    return -seen.mean() if len(seen) else np.inf, feature.tobytes()


def _collapsed(rows: Floats, rule: str) -> Floats:
    result = np.full(len(rows), np.nan)
    seen = ~np.isnan(rows).all(1)
    with np.errstate(invalid="ignore"):  # infinities of both signs
        result[seen] = (np.nanmean if rule == "mean" else np.nanmedian)(rows[seen], axis=1)
    return result
