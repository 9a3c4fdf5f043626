"""Tables with a row for each sample and feature, turned so that each sample has one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.data.assembly import loosely
from permpipe.data.sources import Long
from permpipe.engine.arrays import Integers
from permpipe.errors import InputError, counted, listing
from permpipe.formats import limits
from permpipe.formats.names import is_like, make_unique, plain_name
from permpipe.formats.numbers import not_a_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Matrix
from permpipe.formats.parsed_table import TEXT, ParsedTable, parse_table
from permpipe.formats.vocabulary import condition_score, is_subject_name, is_time_name
from permpipe.notices import Notice, note, warning

# Not a bare CONTROL, which may be a group of the study.
_OLINK_CONTROLS = {
    "sampletype": "(SAMPLE|PLATE|NEGATIVE)_CONTROL",
    "assaytype": "(ext|inc|amp|det)_ctrl",
}
CQ = r"c[tqpт]|crt|c[tq] ?(value|t\d)|c\([tq]\)"
_NO_CQ = r"(?i)undet\w*|no ?c[tq]|n\.?d\.?"
_NO_TEMPLATE = r"(?i)(ntc|nrt|no ?rt|no template( control)?)[\W_]*\d*"
# A sample's name may mean a standard diet, or water as the vehicle.
_STANDARD = r"(?i)(std|standard|(neg|pos) ctrl|h2o|water|blank)[\W_]*\d*"
_CONTROL_WELL = re.compile(r"control|ctrl|^(neg|ipc|blank|empty|[snp]c)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Side:
    """The samples, or the features."""

    columns: list[str]
    names: list[str]
    codes: Integers  # for each row of the table
    first: Integers  # for each name, its first row
    lines: list[int]  # on which those rows stand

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
    names = make_unique([" ".join(filter(None, x)) for x in parts])
    return _Side(columns, names, codes, first, [table.lines[at] for at in first])


def without_controls(table: ParsedTable, long: Long) -> ParsedTable:
    if is_like(long.value, CQ):
        return _without_control_wells(table, long)
    return _without_olinks_controls(table, long) if long.value.upper().endswith("NPX") else table


def _prepared(table: ParsedTable, long: Long) -> ParsedTable:
    """Without `replicates: mean` the rows are no plate's wells, and every sample is kept."""
    if not is_like(long.value, CQ):
        return _averaged(without_controls(table, long), long)
    table = without_controls(table, long) if long.replicates == "mean" else table
    ids = table.verbatim[table.column(long.sample[0], "long.sample")]
    doubted = _control_wells(table, long)
    if not _roles(table):
        doubted = doubted | ids.str.fullmatch(_STANDARD).to_numpy(bool)
    if names := [x for x in ids[doubted].unique() if x]:
        text = (
            f"{table.name}: {listing(names, 8)} count as samples. If they are standards or wells "
            "with no template, remove their rows, or leave them out of the sample sheet."
        )
        table = replace(table, notices=(*table.notices, warning("controls-as-samples", text)))
    return _averaged(table, long)


def _roles(table: ParsedTable) -> list[pd.Series]:
    """The columns in which an instrument tells its unknowns from its controls."""
    titles = [x for x in table.cells.columns if is_like(x, "content|task|(sample )?type")]
    columns = [table.verbatim[x] for x in titles]
    return [x for x in columns if x.str.fullmatch(r"(?i)unkn(own)?\W*\d*").mean() > 0.2]


def _control_wells(table: ParsedTable, long: Long) -> NDArray[np.bool_]:
    ids = table.verbatim[table.column(long.sample[0], "long.sample")]
    marked = (ids == "") | ids.str.fullmatch(_NO_TEMPLATE)
    for role in _roles(table):
        marked |= role.str.fullmatch(_NO_TEMPLATE) | role.str.fullmatch(_STANDARD)
    return marked.to_numpy(bool)


def _without_control_wells(table: ParsedTable, long: Long) -> ParsedTable:
    """A qPCR plate's standards, its wells with no template, and those that were not used."""
    marked = _control_wells(table, long)
    if not marked.any() or marked.all():
        return table
    text = f"{table.name}: left out {counted(int(marked.sum()), 'well')} of controls or no sample."
    notices = (*table.notices, note("controls-left-out", text))
    return replace(table.only(np.flatnonzero(~marked).tolist()), notices=notices)


def _averaged(table: ParsedTable, long: Long) -> ParsedTable:
    """With the mean of its sample and feature in each row."""
    if long.replicates != "mean":
        return table
    value, notices = table.column(long.value, "long.value"), list(table.notices)
    keys = [table.verbatim[table.column(x, "long")] for x in (*long.sample, *long.feature)]
    cells = table.cells[value]
    if is_like(value, CQ) and (silent := cells.str.fullmatch(_NO_CQ).to_numpy(bool)).any():
        text = (
            f"{table.place(int(silent.argmax()), value)}: {counted(int(silent.sum()), 'well')} "
            "gave no Cq, and are missing. These have the least template, so a target that is off "
            "in one group is missed. To keep them, write the number of cycles there."
        )
        notices.append(warning("no-cq", text))
        table = replace(table, cells=table.cells.assign(**{value: cells.mask(silent)}))
    rows = table.numbers(value).groupby(keys)
    means = rows.transform("mean").map(repr, na_action="ignore").astype(TEXT)
    text = f"{table.name}: each value is the mean of up to {counted(rows.size().max(), 'row')}."
    notices.append(note("rows-averaged", text, "long.replicates"))
    for name in (x for x in table.cells.columns if tells_samples_apart(x)):
        if table.cells[name].groupby(keys).nunique().max() > 1:
            text = (
                f"{table.name}: rows that differ in {name!r} are averaged as replicates. If they "
                "are different samples, add that column to `long.sample`, as a list."
            )
            notices.append(warning("unlike-rows-averaged", text, "long.sample"))
    return replace(table, cells=table.cells.assign(**{value: means}), notices=tuple(notices))


def tells_samples_apart(name: str) -> bool:
    """Of a column in which technical replicates do not differ."""
    named = condition_score(name) == 2 or is_time_name(name) or is_subject_name(name)
    return named or is_like(name, "biological .*|bio ?rep.*|tissue|dose")


def _without_olinks_controls(table: ParsedTable, long: Long) -> ParsedTable:
    """Those that the export marks, and control wells on several plates."""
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


def _sides(table: ParsedTable, long: Long, most_cells: int) -> tuple[_Side, _Side, str]:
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
        fix = "Remove one, or set `replicates: mean` in `long`."
        if apart:
            fix = (
                f"The rows differ in {listing(apart, 8)}: add the column that tells them apart to "
                "`long.sample` or `long.feature`, as a list. For technical replicates, set "
                "`replicates: mean` in `long`."
            )
        raise InputError(
            f"{table.name}, lines {table.lines[earlier]} and {table.lines[at]}: sample "
            f"{samples.names[samples.codes[at]]!r} has two values of "
            f"{features.names[features.codes[at]]!r}. {fix}",
            "long.sample" if apart else None,
        )
    limits.require_within(table.name, len(samples.names) * len(features.names), most_cells, "cells")
    return samples, features, value


def _about(table: ParsedTable, side: _Side, others: list[str]) -> list[tuple[str, list[str]]]:
    """The columns that are the same in all rows of a sample, or of a feature."""
    names = [x for x in table.cells.columns if x not in others and side.constant(table.cells[x])]
    names.sort(key=lambda name: name not in side.columns)
    cells = (table.verbatim[x] if x in side.columns else table.cells[x].fillna("") for x in names)
    return [(name, x.iloc[side.first].tolist()) for name, x in zip(names, cells, strict=True)]


def _sheet(
    table: ParsedTable, samples: _Side, features: _Side, value: str
) -> tuple[list[tuple[str, list[str]]], list[Notice]]:
    columns = _about(table, samples, [value, *features.columns])
    if len(samples.columns) > 1:
        columns.insert(0, ("sample id" if "sample" in dict(columns) else "sample", samples.names))
    said = note(
        "long-table",
        f"{table.name}: {counted(len(table.lines), 'row')} give {value!r} for "
        f"{counted(len(samples.names), 'sample')} and {counted(len(features.names), 'feature')}. "
        f"The same within each sample, and so kept: {listing(dict(columns), 20)}.",
    )
    return columns, [*table.notices, said, *_misspelt(table, samples)]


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


def wide_table(
    table: ParsedTable, long: Long, options: ReadOptions
) -> tuple[ParsedTable, list[str]]:
    """With the samples' ids in its first column; and the columns that were features."""
    table = _prepared(table, long)
    options = ReadOptions(missing=options.missing)
    samples, features, value = _sides(table, long, limits.TABLE_CELLS)
    cells = np.full((len(features.names), len(samples.names)), "", object)
    cells[features.codes, samples.codes] = table.cells[value].fillna("").tolist()
    columns, notices = _sheet(table, samples, features, value)
    turned = zip(features.names, cells.tolist(), strict=True)
    wide = parse_table(table.name, [*columns, *turned], samples.lines, options, notices=notices)
    return wide, wide.cells.columns[len(columns) :].tolist()


def wide_matrix(table: ParsedTable, long: Long, options: ReadOptions, *, bounds: bool) -> Matrix:
    table = _prepared(table, long)
    samples, features, value = _sides(table, long, limits.MATRIX_CELLS)
    cells, beyond = table.cells[value].tolist(), {}
    for at in table.strays(value):
        if not (bounds and parse_limit(cells[at])):
            raise not_a_number(table.place(at, value), cells[at])
        beyond[samples.lines[samples.codes[at]], features.lines[features.codes[at]]] = cells[at]
        cells[at] = np.nan
    values = np.full((len(samples.names), len(features.names)), np.nan)
    values[samples.codes, features.codes] = list(map(float, cells))
    columns, notices = _sheet(table, samples, features, value)
    if is_like(value, CQ):
        text = (
            f"{table.name}: {value!r} is tested as it stands, so a higher value means less "
            "template, and no reference gene is allowed for. For ΔCq, subtract that gene's first."
        )
        notices.append(warning("cq-as-it-stands", text))
    shown = [value, *dict(columns), *(features.columns if len(features.columns) == 1 else ())]
    return Matrix(
        table.name,
        "a row for each sample and feature",
        samples.names,
        samples.lines,
        features.names,
        features.lines,
        values,
        annotation=dict(_about(table, features, shown)),
        sheet=parse_table(table.name, columns, samples.lines, ReadOptions(missing=options.missing)),
        notices=tuple(notices),
        quantity="final" if is_like(value, f".*npx|{CQ}") else None,  # both are on a log2 scale
        bounds=beyond,
    )
