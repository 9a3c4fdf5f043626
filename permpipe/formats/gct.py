"""The Broad Institute's GCT matrices (1.2 and 1.3) and CLS class files."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from permpipe.errors import InputError, counted, listing
from permpipe.formats.files import container, first_bytes, truncated
from permpipe.formats.grids import Grid
from permpipe.formats.matrices import Hints, Matrix, matrix_in
from permpipe.formats.options import ReadOptions
from permpipe.formats.tables import Table, table_of
from permpipe.formats.text import read_text


def is_gct(grid: Grid) -> bool:
    rows = grid.first_rows()
    return len(rows) > 2 and rows[0].cells[:1] in (["#1.2"], ["#1.3"])


def read_gct(grid: Grid, options: ReadOptions, hints: Hints) -> Matrix:
    version, shape, header = grid.first_rows()[:3]
    sizes = " ".join(shape.cells).split()
    if len(sizes) not in {2, 4} or not all(x.isdecimal() and len(x) < 12 for x in sizes):
        raise InputError(
            f"{grid.name}, line {shape.line}: a GCT file gives its numbers of rows and columns "
            "here. Correct the line, or remove it and the one above."
        )
    rows, columns, row_fields, column_fields = [*map(int, sizes), 1, 0][:4]
    described = [*hints.text_columns, *filter(None, header.cells[1 : 1 + row_fields])]
    matrix = matrix_in(
        grid,
        options.model_copy(update={"skip": shape.line, "header": True, "footer": 0}),
        replace(hints, text_columns=described, samples=set(header.cells[1 + row_fields :])),
        column_fields,
    )
    found = (len(matrix.rows), len(matrix.columns))
    if found != (rows, columns):
        sign = f"line {shape.line} promises {rows:,} × {columns:,} values"
        sign += f" but there are {found[0]:,} × {found[1]:,}"
        if found[0] < rows:
            raise truncated(grid.name, f"{sign} (correct that line if rows were removed)")
        raise InputError(f"{grid.name}: {sign}. Correct that line.")
    sheet = None
    if column_fields:
        fields = [row.cells for row in islice(grid.rows(), 3, 3 + column_fields)]
        if any(len(cells) < max(matrix.positions) for cells in fields):
            raise InputError(f"{grid.name}: a row that describes the samples is short. Fill it.")
        text = [(x[0], [x[at - 1] for at in matrix.positions]) for x in fields]
        sheet = table_of(
            grid.name, [("sample", matrix.columns), *text], matrix.positions, ReadOptions()
        )
    description = f"GCT {version.cells[0][1:]}, {matrix.description}"
    return replace(matrix, description=description, sheet=sheet)


def is_cls(path: Path) -> bool:
    if container(path) != "text":
        return False
    start = first_bytes(path)[0].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb"\s*(\d+[ \t]+\d+[ \t]+1|#numeric)\s*[\r\n]\s*#", start))


def read_cls(path: Path, samples: list[str]) -> Table:
    """A CLS file has no ids: its labels follow `samples`, the matrix's columns in file order."""
    name = path.name
    first, *rest = [line.strip() for line in read_text(path).split("\n") if line.strip()]
    warnings = []
    if first == "#numeric":
        blocks = [block.partition("\n") for block in "\n".join(["", *rest]).split("\n#")[1:]]
        columns = [(title.strip(), values.split()) for title, _, values in blocks]
    else:
        classes, labels = rest[0].lstrip("#").split(), " ".join(rest[1:]).split()
        used = list(dict.fromkeys(labels))
        numbered = {str(at): title for at, title in enumerate(classes)}
        if set(used) <= set(classes):
            meaning = {label: label for label in used}
        elif set(used) <= set(numbered):
            meaning = numbered
            if used != list(numbered)[: len(used)]:
                warnings.append(
                    f"{name}: label 0 is read as {classes[0]!r}, as GenePattern does. GSEA would "
                    f"give that name to label {used[0]}, which comes first. Check which is meant."
                )
        elif len(used) == len(classes):
            meaning = dict(zip(used, classes, strict=True))
        else:
            raise InputError(
                f"{name} names the classes {listing(classes)} but has the labels {listing(used)}. "
                "Make them agree."
            )
        columns = [("class", [meaning[label] for label in labels])]
    for _, labels in columns:
        if len(labels) != len(samples):
            raise InputError(
                f"{name} has {counted(len(labels), 'label')} but the matrix has "
                f"{counted(len(samples), 'sample')}. A CLS file needs one for each, in order."
            )
    note = (
        f"{name}: a CLS file, which has no ids, so its labels follow the order of the matrix's "
        f"columns. They are in column {listing(title for title, _ in columns)}."
    )
    return table_of(
        name,
        [("sample", samples), *columns],
        range(1, len(samples) + 1),
        ReadOptions(),
        notes=[note],
        warnings=warnings,
    )
