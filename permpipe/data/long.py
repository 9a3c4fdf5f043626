"""Tables with a row for each sample and feature, turned so that each sample has one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.data.assembly import loosely
from permpipe.data.sources import Long
from permpipe.errors import InputError, counted, listing
from permpipe.formats import limits
from permpipe.formats.names import make_unique, plain_name
from permpipe.formats.numbers import not_a_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Matrix
from permpipe.formats.parsed_table import ParsedTable, parse_table
from permpipe.notices import Notice, note, warning

Codes = NDArray[np.intp]
# Not a bare CONTROL, which may be a group of the study.
_OLINK_CONTROLS = {
    "sampletype": "(SAMPLE|PLATE|NEGATIVE)_CONTROL",
    "assaytype": "(ext|inc|amp|det)_ctrl",
}
_CONTROL_WELL = re.compile(r"control|ctrl|^(neg|ipc|blank|empty|[snp]c)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Side:
    """The samples, or the features."""

    columns: list[str]
    names: list[str]
    codes: Codes  # for each row of the table
    first: Codes  # for each name, its first row

    def constant(self, column: pd.Series) -> bool:
        codes = pd.factorize(column)[0]
        return bool((codes == codes[self.first][self.codes]).all())


def _side(table: ParsedTable, wanted: tuple[str, ...], key: str) -> _Side:
    columns = [table.column(name, key) for name in wanted]
    for at in np.flatnonzero(table.verbatim[columns[0]] == "")[:1]:
        raise InputError(
            f"{table.place(at, columns[0])}: the id is empty. Add it, or remove the row."
        )
    codes = table.verbatim.groupby(columns, sort=True).ngroup().to_numpy()
    first = np.unique(codes, return_index=True)[1]
    parts = table.verbatim[columns].iloc[first].itertuples(index=False)
    return _Side(columns, make_unique([" ".join(filter(None, x)) for x in parts]), codes, first)


def without_controls(table: ParsedTable, long: Long) -> ParsedTable:
    """Olink's own controls: those that the export marks, and control wells on several plates."""
    if not long.value.upper().endswith("NPX"):
        return table
    cells = table.verbatim
    marked = np.zeros(len(cells), bool)
    for name, column in cells.items():
        if words := _OLINK_CONTROLS.get(plain_name(str(name)).replace(" ", "")):
            marked |= column.str.fullmatch(words).to_numpy(bool)
    if len(long.sample) == 1 and (assay := table.find("OlinkID")):
        ids = cells[table.column(long.sample[0], "long.sample")]
        again = ids[pd.concat([ids, cells[assay]], axis=1).duplicated()].unique()
        marked |= ids.isin([x for x in again if _CONTROL_WELL.search(x)]).to_numpy()
    if not marked.any() or marked.all():
        return table
    rows = counted(int(marked.sum()), "row")
    text = f"{table.name}: left out {rows} of Olink's control wells and control assays."
    notices = (*table.notices, note("controls-left-out", text))
    return replace(table.only(np.flatnonzero(~marked).tolist()), notices=notices)


def _sides(table: ParsedTable, long: Long) -> tuple[_Side, _Side, str]:
    samples = _side(table, long.sample, "long.sample")
    features = _side(table, long.feature, "long.feature")
    value = table.column(long.value, "long.value")
    used = [*samples.columns, *features.columns, value]
    if len(set(used)) < len(used):
        raise InputError(
            "`long` names one column twice. Give each of its keys a column of its own."
        )
    pairs = samples.codes * len(features.names) + features.codes
    _, first, which = np.unique(pairs, return_index=True, return_inverse=True)
    written = pd.factorize(table.cells[value])[0]
    for at in np.flatnonzero(written != written[first][which])[:1]:
        earlier, cells = first[which[at]], table.verbatim
        apart = [x for x in cells.columns if x != value and cells[x][at] != cells[x][earlier]]
        fix = "Remove one, or average them."
        if apart:
            fix = (
                f"The rows differ in {listing(apart, 8)}: add the column that tells them apart to "
                "`long.sample` or `long.feature`, as a list."
            )
        raise InputError(
            f"{table.name}, lines {table.lines[earlier]} and {table.lines[at]}: sample "
            f"{samples.names[samples.codes[at]]!r} has two values of "
            f"{features.names[features.codes[at]]!r}. {fix}",
            "long.sample" if apart else None,
        )
    return samples, features, value


def _about(table: ParsedTable, side: _Side, others: list[str]) -> list[tuple[str, list[str]]]:
    """The columns that are the same in all rows of a sample, or of a feature."""
    names = [x for x in table.cells.columns if x not in others and side.constant(table.cells[x])]
    names.sort(key=lambda name: name not in side.columns)
    cells = (table.verbatim[x] if x in side.columns else table.cells[x].fillna("") for x in names)
    return [(name, x.iloc[side.first].tolist()) for name, x in zip(names, cells, strict=True)]


def _sheet(
    table: ParsedTable, samples: _Side, features: _Side, value: str
) -> tuple[list[tuple[str, list[str]]], Notice]:
    columns = _about(table, samples, [value, *features.columns])
    if len(samples.columns) > 1:
        columns.insert(
            0, ("sample" if "sample" not in dict(columns) else "sample id", samples.names)
        )
    said = note(
        "long-table",
        f"{table.name}: {counted(len(table.lines), 'row')} give {value!r} for "
        f"{counted(len(samples.names), 'sample')} and {counted(len(features.names), 'feature')}. "
        f"The same within each sample, and so kept: {listing(dict(columns), 20)}.",
    )
    return columns, said


def _misspelt(table: ParsedTable, samples: _Side) -> Iterator[Notice]:
    """Columns that would describe the samples but for a slip in one of their rows."""
    for name, column in table.cells.items():
        levels = column.dropna().unique()
        if len(levels) > 50 or samples.constant(column):
            continue
        if samples.constant(column.map({x: loosely(x) for x in levels})):
            first = column.iloc[samples.first[samples.codes]].to_numpy()
            at = int(np.argmax(column.notna() & (column != first)))
            yield warning(
                "column-left-out",
                f"{table.place(at, str(name))}: sample {samples.names[samples.codes[at]]!r} has "
                f"both {first[at]!r} and {column.iloc[at]!r}, so this column is left out. Spell "
                "them alike.",
            )


def _table(
    table: ParsedTable, columns: list[tuple[str, list[str]]], samples: _Side, options: ReadOptions
) -> ParsedTable:
    lines = [table.lines[at] for at in samples.first]
    return parse_table(table.name, columns, lines, ReadOptions(missing=options.missing))


def wide_table(
    table: ParsedTable, long: Long, options: ReadOptions
) -> tuple[ParsedTable, list[str]]:
    """With the samples' ids in its first column; and the columns that were features."""
    table = without_controls(table, long)
    samples, features, value = _sides(table, long)
    size = len(samples.names) * len(features.names)
    limits.require_within(table.name, size, limits.TABLE_CELLS, "cells")
    cells = np.full((len(features.names), len(samples.names)), "", object)
    cells[features.codes, samples.codes] = table.cells[value].fillna("").tolist()
    columns, said = _sheet(table, samples, features, value)
    wide = _table(
        table, [*columns, *zip(features.names, cells.tolist(), strict=True)], samples, options
    )
    notices = dict.fromkeys([*table.notices, said, *_misspelt(table, samples), *wide.notices])
    return replace(wide, notices=tuple(notices)), wide.cells.columns[len(columns) :].tolist()


def wide_matrix(table: ParsedTable, long: Long, options: ReadOptions, *, bounds: bool) -> Matrix:
    table = without_controls(table, long)
    samples, features, value = _sides(table, long)
    size = len(samples.names) * len(features.names)
    limits.require_within(table.name, size, limits.MATRIX_CELLS, "cells")
    positions, lines = ([table.lines[at] for at in side.first] for side in (samples, features))
    cells, beyond = table.cells[value].tolist(), {}
    for at in table.strays(value):
        if not (bounds and parse_limit(cells[at])):
            raise not_a_number(table.place(at, value), cells[at])
        beyond[positions[samples.codes[at]], lines[features.codes[at]]] = cells[at]
        cells[at] = np.nan
    values = np.full((len(positions), len(lines)), np.nan)
    values[samples.codes, features.codes] = list(map(float, cells))
    columns, said = _sheet(table, samples, features, value)
    shown = [value, *dict(columns), *features.columns * (len(features.columns) == 1)]
    return Matrix(
        table.name,
        "a row for each sample and feature",
        samples.names,
        positions,
        features.names,
        lines,
        values,
        annotation=dict(_about(table, features, shown)),
        sheet=_table(table, columns, samples, options),
        notices=(*table.notices, said, *_misspelt(table, samples)),
        quantity="final" if value.upper().endswith("NPX") else None,  # Olink's log2 scale
        bounds=beyond,
    )
