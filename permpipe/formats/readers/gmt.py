"""Gene sets: a name, a description and the members, on a line (GMT) or down a column (GMX)."""

import re
from itertools import zip_longest

from permpipe.errors import InputError
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.grid.splitting import Row, split_rows
from permpipe.formats.text import text_file

_LAYOUT = "A GMT line has a name, a description and then the members, separated by tabs."


def claims(file: InputFile) -> bool:
    return True  # a GMT file has no mark of its own


def _is_description(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)|na|n/a|null|none|https?:.*|.* .*", cell))


def _in_columns(rows: list[Row], name: str) -> bool:
    """GMX has its descriptions in the second row, and GMT in the second column."""
    if len(rows) < 3:
        return False
    second = rows[1].cells
    across = all(map(_is_description, second))
    down = all(_is_description(row.cells[1]) for row in rows if len(row.cells) > 1)
    if across != down and any(second):
        return across
    return ".gmx" in name.lower()  # the content could be either


def read_sets(given: InputFile) -> dict[str, list[str]]:
    file = text_file(given.path)
    rows = [x for x in split_rows(file.lines(), "\t", "#", file.name) if not x.commented]
    unit = "line"
    for at, row in enumerate(rows[2:8], 2):  # a row of `na` shows where titles above a GMX end
        if len(row.cells) > 1 and {x.lower() for x in row.cells} == {"na"}:
            rows = rows[at - 1 :]
            break
    if _in_columns(rows, file.name):
        columns = zip_longest(*(row.cells for row in rows), fillvalue="")
        rows, unit = [Row(at, list(cells)) for at, cells in enumerate(columns, 1)], "column"
    sets: dict[str, list[str]] = {}
    for line, cells, _ in rows:
        if not any(cells):
            continue
        if len(cells) < 2 or not cells[0]:
            raise InputError(f"{file.name}, {unit} {line}: this is not a gene set. {_LAYOUT}")
        if cells[0] in sets:
            raise InputError(
                f"{file.name}, {unit} {line}: the set {cells[0]!r} is there twice. Rename or "
                "remove one."
            )
        sets[cells[0]] = list(dict.fromkeys(filter(None, cells[2:])))
    if not any(sets.values()):
        raise InputError(f"{file.name} has no set with members. {_LAYOUT}")
    return sets
