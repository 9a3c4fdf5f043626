"""Cells like `<0.5` and `>2560`, which say only that a value lies beyond what can be measured."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, counted, listing
from permpipe.formats.numbers import parse_limit
from permpipe.formats.parsed_matrix import Matrix
from permpipe.formats.parsed_table import ParsedTable
from permpipe.notices import Notice, note, warning

_DONE = {
    "tied": "share one value past all that were measured, which suits tests of ranks only",
    "half": "became half the lower limit, or the upper limit itself",
    "missing": "are missing",
}


def _fill(values: Floats, cells: Mapping[int, str], rule: str, place: str) -> bool:
    """One feature, in place. Returns whether some measured value lies beyond a limit."""
    limits = {at: found for at, cell in cells.items() if (found := parse_limit(cell))}
    measured = values[np.isfinite(values)]
    known = [*measured, *(x for _, x in limits.values() if np.isfinite(x))] or [1.0]
    low, high = min(known), max(known)
    # Positive values stay positive, so that they can be logged.
    past = {-1: low / 2 if low > 0 else low - 1, 1: high * 2 if high > 0 else high + 1}
    for at, (side, limit) in limits.items():
        if rule == "half" and not (limit > 0 or (side > 0 and np.isfinite(limit))):
            raise InputError(
                f"{place}: {cells[at]!r} gives no positive limit to halve. Write the limit, or "
                "set `beyond_limit: tied`."
            )
        half = limit / 2 if side < 0 else limit
        values[at] = {"tied": past[side], "half": half, "missing": np.nan}[rule]
    return any((side * (measured - limit) > 0).any() for side, limit in set(limits.values()))


def _notices(file: str, rule: str, counts: Mapping[str, int], mixed: list[str]) -> Iterator[Notice]:
    if not counts:
        return
    cells = f"{counted(sum(counts.values()), 'cell')} beyond a limit, in {listing(counts, 6)},"
    yield note("beyond-limit", f"{file}: {cells} {_DONE[rule]}.")
    if rule == "missing":
        yield warning(
            "limits-as-missing",
            f"{file}: `beyond_limit: missing` drops the lowest or highest values, which biases "
            "the result. `tied` keeps them.",
        )
    elif mixed:
        yield warning(
            "mixed-limits",
            f"{file}: some measured values of {listing(mixed, 6)} lie beyond a limit that other "
            "cells give, so their order is not known. Censor all at the widest limit.",
        )


def table_within_limits(table: ParsedTable, rule: str) -> ParsedTable:
    """Only columns that are otherwise numbers: `<40` beside `40-60` is a band."""
    columns, counts, mixed = {}, {}, []
    for name in table.cells.columns:
        cells = table.cells[name].tolist()
        beyond = {at: cells[at] for at in table.strays(name) if parse_limit(cells[at])}
        if not beyond:
            continue
        words = set(table.strays(name)) - set(beyond)
        values = np.array(
            [np.nan if at in beyond or at in words else float(x) for at, x in enumerate(cells)]
        )
        if len(words) > np.isfinite(values).sum() or np.isnan(values).all():
            continue
        if _fill(values, beyond, rule, table.place(min(beyond), name)):
            mixed.append(name)
        columns[name], counts[name] = table.cells[name].copy(), len(beyond)
        columns[name].iloc[list(beyond)] = [
            None if np.isnan(x) else repr(x).removesuffix(".0")
            for x in values[list(beyond)].tolist()
        ]
    notices = (*table.notices, *_notices(table.name, rule, counts, mixed))
    return replace(table, cells=table.cells.assign(**columns), notices=notices)


def matrix_within_limits(matrix: Matrix, rule: str) -> Matrix:
    sample_at = {position: at for at, position in enumerate(matrix.positions)}
    feature_at = {line: at for at, line in enumerate(matrix.lines)}
    beyond: dict[int, dict[int, str]] = {}
    for (position, line), cell in matrix.bounds.items():
        if position in sample_at and line in feature_at:
            beyond.setdefault(feature_at[line], {})[sample_at[position]] = cell
    counts: dict[str, int] = {}
    mixed = []
    for at, cells in sorted(beyond.items()):
        name = matrix.rows[at]
        counts[name] = counts.get(name, 0) + len(cells)
        if _fill(matrix.values[:, at], cells, rule, f"{matrix.name}, feature {name!r}"):
            mixed.append(name)
    return matrix.noting(*_notices(matrix.name, rule, counts, mixed))
