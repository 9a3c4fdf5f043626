"""A matrix of numbers with ids on both sides, and the columns of text that stand beside it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.delimited import Row
from permpipe.formats.grids import Grid
from permpipe.formats.layout import Layout, find_layout
from permpipe.formats.matrix_values import OtherDecimalMark, ValueReader
from permpipe.formats.numbers import OTHER_MARK, is_missing_number, is_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.sample_ids import is_id_name
from permpipe.formats.tables import Table, folded, told_apart

# Columns that describe a row although they may hold numbers, as `folded` spells them.
_DESCRIPTIVE = re.compile(
    r"(entrez|gene|entrez ?gene|probe|probe ?set|array ?address|transcript|feature|locus ?link"
    r"|unigene|spot|clone|transcript ?cluster|tax|ensembl)? ?id|entrez( ?gene)?|identifier|gi"
    r"|(gene ?)?(symbol|name|title|length)|gene|probe( ?set)?|feature|description|chr"
    r"|chrom|chromosome|start|end|stop|strand|position|[ge]weight|gorder|age|sex|batch|group|class|label"
)
_SIGNAL = re.compile(r"(.+)[.:_ ]AVG[_ ]Signal|AVG[_ ]Signal[-.:_ ](.+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Matrix:
    """As the file has it, but with each of its columns as a row of `values`."""

    name: str
    description: str
    columns: list[str]  # usually the samples
    positions: list[int]  # of each of them in the file, from 1
    rows: list[str]  # usually the features; perhaps repeated or empty
    lines: list[int]  # of each of them
    values: NDArray[np.float64]  # columns by rows
    id_header: str = ""
    beside: dict[str, list[str]] = field(default_factory=dict)  # text for each row
    sheet: Table | None = None  # the samples' annotation in the file itself, ids first
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Hints:
    """What the config and the sample sheet say about how to read a matrix."""

    id_column: str | None = None
    text_columns: Collection[str] = ()
    samples: Collection[str] = ()  # names that are samples, whatever they look like
    threads: int = 1


def matrix_in(grid: Grid, options: ReadOptions, hints: Hints, extra_header: int = 0) -> Matrix:
    """`extra_header` rows below the header are not data. The columns come in order of name."""
    first_rows = grid.first_rows()
    layout = find_layout(grid.name, first_rows, options)
    layout.first_line += extra_header
    header = layout.header
    below = [
        row
        for row in first_rows
        if row.line >= layout.first_line
        and any(row.cells)
        and not (row.commented and layout.comments)
    ]
    if not below:
        raise InputError(f"{grid.name} has a header but no rows below it. Check the file.")
    below = [row for row in below if len(row.cells) >= len(header)]
    limits.require_within(grid.name, grid.last_line() * len(header), limits.MATRIX_CELLS, "cells")
    names, id_at, text_at, notes = _roles_of_columns(layout, below, options, hints)
    if options.header is None:
        _require_header(layout, list(names), hints)
    values_at = sorted(names, key=names.__getitem__)
    text_at = sorted({id_at, *text_at})

    reader = ValueReader(grid, layout, options, text_at, values_at, below)
    try:
        lines, text, values = reader.read(id_at, hints.threads)
    except OtherDecimalMark:
        options = options.model_copy(update={"decimal": OTHER_MARK[reader.decimal]})
        return matrix_in(grid, options, hints, extra_header)
    if not lines:
        raise InputError(f"{grid.name} has a header but no rows below it. Check the file.")
    cells = dict(zip(text_at, map(list, zip(*text, strict=True)), strict=True))
    rows = cells.pop(id_at)
    titles = told_apart([header[at] or f"column{at + 1}" for at in cells])
    remarks, warnings = layout.remarks()
    matrix = Matrix(
        grid.name,
        grid.description + (", decimal commas" if reader.decimal == "," else ""),
        [names[at] for at in values_at],
        [at + 1 for at in values_at],
        rows,
        lines,
        values,
        header[id_at],
        dict(zip(titles, cells.values(), strict=True)),
        notes=(*remarks, *notes),
        warnings=(*grid.warnings, *warnings),
    )
    return _without_padding(matrix)


def _without_padding(matrix: Matrix) -> Matrix:
    unnamed = matrix.columns.count("")  # they sort first
    for values, position in zip(matrix.values[:unnamed], matrix.positions, strict=False):
        if not np.isnan(values).all():
            line = matrix.lines[int(np.argmin(np.isnan(values)))]
            raise InputError(
                f"{matrix.name}, line {line}: column {position} has a value but no name in the "
                "header. Name the column, or remove it."
            )
    if unnamed == len(matrix.columns):
        raise _no_numbers(matrix.name)
    return replace(
        matrix,
        columns=matrix.columns[unnamed:],
        positions=matrix.positions[unnamed:],
        values=matrix.values[unnamed:],
    )


def _no_numbers(name: str) -> InputError:
    return InputError(
        f"{name} has no column of numbers beside its ids. A matrix has the features' ids in its "
        "first column and then a column for each sample. Check the file, or set `delimiter` or "
        "`skip` in its `format`."
    )


def _position(name: str, layout: Layout, key: str) -> int:
    for same in (str, folded):
        found = [at for at, x in enumerate(layout.header) if same(x) == same(name)]
        if found:
            return found[0]
    raise InputError(
        f"`{key}`: {layout.name} has no column {name!r}. {suggestion(name, layout.header)}"
    )


def _roles_of_columns(
    layout: Layout, below: list[Row], options: ReadOptions, hints: Hints
) -> tuple[dict[int, str], int, list[int], list[str]]:
    """The names of the value columns by position, the id column, the text columns, and notes."""
    header, notes = layout.header, []
    if not layout.header_line:
        header = [f"column{at + 1}" for at in range(len(header))]

    def is_text(at: int) -> bool:
        cells = (row.cells[at] for row in below)
        written = (x for x in cells if not is_missing_number(x, options.missing))
        numbers = words = 0
        for cell in written:
            numbers, words = (numbers + 1, words) if is_number(cell) else (numbers, words + 1)
            if numbers > words + 3:
                break
        return words > numbers

    named = {_position(x, layout, "annotation_columns") for x in hints.text_columns}
    signals = {at: x for at, name in enumerate(header) if (x := _SIGNAL.fullmatch(name))}
    text = named | {
        at
        for at, name in enumerate(header)
        if at not in signals
        and (name not in hints.samples or at == 0)
        and (_DESCRIPTIVE.fullmatch(folded(name)) or is_text(at))
    }
    filled = [at for at, name in enumerate(header) if name or any(x.cells[at] for x in below)]
    id_at = filled[0]
    first = [row.cells[id_at] for row in below]
    if hints.id_column is not None:
        id_at = _position(hints.id_column, layout, "feature_column")
    elif not header[id_at] and id_at + 1 in text and counts_rows(first):
        notes.append(f"{layout.name}: the first column only numbers the rows, so it is ignored.")
        id_at += 1
    elif id_at not in text and text and _is_sample(header[id_at], first, filled[-1] in text, hints):
        id_at = max(text, key=lambda at: (len({row.cells[at] for row in below}), at))
        notes.append(f"{layout.name}: the ids are taken from column {header[id_at]!r}.")
    elif id_at not in text and _measured(first):
        raise InputError(
            f"{layout.name}: the first column holds values such as {first[0]!r}, not ids. Add a "
            "column of feature ids, or name it under `feature_column`."
        )
    if signals:
        names = {at: found[1] or found[2] for at, found in signals.items()}
        # The other columns of each array are detection p-values, bead counts and the like.
        text = {at for at in text if not any(name in header[at] for name in names.values())}
        notes.append(f"{layout.name} is a BeadStudio export: the AVG_Signal columns are read.")
    else:
        ignored = {*text, id_at, *(at for at in range(id_at) if not header[at])}
        names = {at: name for at, name in enumerate(header) if at not in ignored}
    if not names:
        raise _no_numbers(layout.name)
    if described := [header[at] for at in sorted(text - {id_at})]:
        notes.append(f"{layout.name}: annotation, not values, in {listing(described, 8)}.")
    return names, id_at, sorted(text), notes


def counts_rows(cells: list[str]) -> bool:
    """Row numbers as R or pandas write them, perhaps after some rows were dropped or sorted."""
    return all(x.isdecimal() and len(x) < 8 and (x == "0" or x[0] != "0") for x in cells)


def _is_sample(name: str, cells: list[str], text_at_right: bool, hints: Hints) -> bool:
    """Whether a first column of numbers holds values, with the ids elsewhere."""
    return (
        _measured(cells)
        or name in hints.samples
        or (text_at_right and not is_id_name(name or "id"))
    )


def _measured(cells: list[str]) -> bool:
    """Numbers, most of them with decimals: values rather than ids."""
    if not all(is_number(x) or is_missing_number(x) for x in cells):
        return False
    fractions = sum("." in x or "," in x for x in cells)
    return fractions * 2 > len(cells)


def _require_header(layout: Layout, values_at: list[int], hints: Hints) -> None:
    names = [layout.header[at] for at in values_at if layout.header[at]]
    first = layout.header[0]
    if not names or not first or _DESCRIPTIVE.fullmatch(folded(first)):
        return
    if all(x in hints.samples for x in names) or not all(
        is_number(x) or is_missing_number(x) for x in names
    ):
        return
    if _measured(names):
        raise InputError(
            f"{layout.name}, line {layout.header_line}: values such as {names[0]!r} stand where "
            "the samples' ids should. Add a header, or set `header: true` in `format` if these "
            "are the ids."
        )
