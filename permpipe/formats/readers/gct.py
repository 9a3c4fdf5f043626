"""The Broad Institute's GCT matrices (1.2 and 1.3)."""

from dataclasses import replace
from itertools import islice

from permpipe.errors import InputError, counted
from permpipe.formats.files import truncated
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.grid.find_matrix import find_matrix
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.notices import note

_NO_METADATA = {"-666", "-666.0"}  # the Connectivity Map's mark; among the values it writes NaN


def claims(file: InputFile) -> bool:
    rows = file.grid.first_rows()
    return len(rows) > 2 and rows[0].cells[:1] in (["#1.2"], ["#1.3"])


def read_matrix(file: InputFile, hints: Hints) -> Matrix:
    grid, options = file.grid, file.options
    version, shape, header = grid.first_rows()[:3]
    sizes = " ".join(shape.cells).split()
    if len(sizes) not in {2, 4} or not all(x.isdecimal() and len(x) < 12 for x in sizes):
        raise InputError(
            f"{grid.name}, line {shape.line}: a GCT file gives its numbers of rows and columns "
            "here. Correct the line, or remove it and the one above."
        )
    rows, columns, row_fields, column_fields = [*map(int, sizes), 1, 0][:4]
    described = [*hints.text_columns, *filter(None, header.cells[1 : 1 + row_fields])]
    matrix = find_matrix(
        grid,
        options.model_copy(update={"skip": shape.line, "header": True, "footer": 0}),
        replace(hints, text_columns=described, samples=set(header.cells[1 + row_fields :])),
        column_fields,
    )
    found = (len(matrix.rows) + matrix.left_out, len(matrix.columns))
    if found != (rows, columns):
        sign = f"line {shape.line} promises {rows:,} × {columns:,} values"
        sign += f" but there are {found[0]:,} × {found[1]:,}"
        if found[0] < rows:
            raise truncated(grid.name, f"{sign} (correct that line if rows were removed)")
        raise InputError(f"{grid.name}: {sign}. Correct that line.")
    text = []
    if column_fields:
        fields = [row.cells for row in islice(grid.rows(), 3, 3 + column_fields)]
        if any(len(cells) < max(matrix.positions) for cells in fields):
            raise InputError(f"{grid.name}: a row that describes the samples is short. Fill it.")
        text = [(x[0], [x[at - 1] for at in matrix.positions]) for x in fields]
    metadata = [*matrix.annotation.values(), *(cells for _, cells in text)]
    if marked := sum(x in _NO_METADATA for cells in metadata for x in cells):
        said = f"{grid.name}: -666 marks missing metadata, in {counted(marked, 'cell')}."
        matrix = matrix.noting(note("missing-metadata", said))
        for cells in metadata:
            cells[:] = ["" if x in _NO_METADATA else x for x in cells]
    matrix = matrix.with_sheet(text) if text else matrix
    return replace(matrix, description=f"GCT {version.cells[0][1:]}, {matrix.description}")
