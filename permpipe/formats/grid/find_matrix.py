"""A matrix of numbers with ids on both sides, found among a grid's cells."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from permpipe.errors import InputError
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.column_roles import NO_IDS, no_numbers, roles_of_columns
from permpipe.formats.grid.exports import clean_export, detect_export, without_read_tallies
from permpipe.formats.grid.header_rows import (
    HeaderRows,
    numeric_header_warnings,
    read_header_rows,
    spanning_classes,
)
from permpipe.formats.grid.layout import TableLayout, layout_of
from permpipe.formats.grid.splitting import Row
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.grid.value_reader import ValueReader
from permpipe.formats.names import by_name, is_like
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.formats.parsed_table import missing_list_warnings
from permpipe.formats.vocabulary import SUBJECT
from permpipe.notices import note


def _first_rows_below(grid: Grid, layout: TableLayout) -> list[Row]:
    def wanted(row: Row) -> bool:
        skipped = row.commented and layout.comments
        return row.line >= layout.first_line and any(row.cells) and not skipped

    # In a wide file, rows about the samples can fill all of the first rows.
    below = list(filter(wanted, grid.first_rows())) or list(islice(filter(wanted, grid.rows()), 12))
    if not below:
        raise grid.no_rows()
    width = len(layout.header)
    # Scripts strip the tabs that end a line. A program's own export has lost nothing else.
    trimmed = sum(len(row.cells) < width for row in below) > 1 and detect_export(layout.header)
    tabbed = isinstance(grid, TextGrid) and grid.delimiter == "\t" and grid.file.ends_with_newline
    if trimmed and tabbed:
        layout.pad = True
        text = f"{grid.name}: rows that are short are taken to end in empty cells."
        layout.notices.append(note("short-rows-padded", text))
        below = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in below]
    return [row for row in below if len(row.cells) >= width]


def find_matrix(
    grid: Grid, options: ReadOptions, hints: Hints, extra_header: int | None = None
) -> Matrix:
    """The columns come in order of name.

    A format that knows how many rows below the header are not data gives `extra_header`.
    """
    layout = layout_of(grid, options)
    layout.first_line += extra_header or 0
    below = _first_rows_below(grid, layout)
    above = HeaderRows()
    if extra_header is None:
        above = read_header_rows(layout, below, options, hints.value_columns)
    header, below = layout.header, [x for x in below if x.line >= layout.first_line]
    pattern = above.value_columns or hints.value_columns
    roles = roles_of_columns(layout, below, options, replace(hints, value_columns=pattern))
    if options.header is None and not grid.framed:
        roles.notices += numeric_header_warnings(layout, list(roles.names), hints, below)
    values_at = sorted(roles.names, key=roles.names.__getitem__)
    # With a sheet, or a column of samples' ids, the file may yet be turned.
    turnable = hints.samples or is_like(header[0], f"sample.*|(?!id$)({SUBJECT})")
    if above.classes or not turnable:
        spanning = spanning_classes(layout, values_at)
        above.classes += spanning.classes
        above.notes += spanning.notes

    absent = roles.export.absent if roles.export else frozenset()
    reader = ValueReader(grid, layout, options, hints, roles.text_at, values_at, absent)
    matrix, text = reader.read(roles.id_at, below)
    text.pop(roles.id_at, None)
    described = [(header[at] or f"column{at + 1}", cells) for at, cells in text.items()]
    matrix = replace(
        matrix,
        description=grid.description + (", decimal commas" if reader.decimal == "," else ""),
        columns=[roles.names[at] for at in values_at],
        id_header="" if roles.id_at == NO_IDS else header[roles.id_at],
        annotation=by_name(described),
        quantity="final" if re.search(r"(?i)\blog|beta", above.quantity) else None,
        value_columns=roles.pattern,
    ).noting(*above.notes, *roles.notices, *missing_list_warnings(grid.name, options, {}))
    matrix = _without_padding(matrix)
    if above.classes:
        at = [position - 1 for position in matrix.positions]
        matrix = matrix.with_sheet([(name, [row[x] for x in at]) for name, row in above.classes])
    if roles.export:
        literal = bool(roles.export.values) and not roles.pattern
        matrix = clean_export(matrix, roles.export, literal=literal, zeros=options.missing is None)
    return without_read_tallies(matrix)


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
        raise no_numbers(matrix.name)
    return replace(
        matrix,
        columns=matrix.columns[unnamed:],
        positions=matrix.positions[unnamed:],
        values=matrix.values[unnamed:],
    )
