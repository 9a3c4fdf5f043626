"""Gene sets: a name, a description and the members, on a line (GMT) or down a column (GMX).

Or a table with a row for each set and member.
"""

import re
from itertools import islice, zip_longest

from permpipe.errors import InputError
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.grid.splitting import Row, choose_delimiter, split_rows
from permpipe.formats.names import first_like
from permpipe.formats.text import TextFile, text_file

_LAYOUT = "A GMT line has a name, a description and then the members, separated by tabs."
_SET = (
    r"(gs|(gene ?)?set|term|pathway|go|module|signature|category)s? ?(name|id)?",
    r"source|ont|cluster|cell ?type",
)
_MEMBER = (
    r"((gene|hgnc) ?)?symbols?",
    r"(gene|member|feature|target|protein|probe|entrez( ?gene)?|ensembl( gene)?)s? ?(name|id)?",
)


class Sets(dict[str, list[str]]):
    """Each set's members. `descriptions` has those that could be a first member instead."""

    def __init__(self) -> None:
        self.descriptions: dict[str, str] = {}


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


def _from_pairs(file: TextFile) -> Sets | None:
    """From two columns, or from those that a header names. None unless the sets' names repeat."""
    start = [x for _, x in islice(file.lines(), 200)]
    delimiter = "\t" if any("\t" in x for x in start) else choose_delimiter(start, "#")
    split = (
        x.cells for x in split_rows(file.lines(), delimiter, "#", file.name) if not x.commented
    )
    header = next(filter(any, split), [])
    names = first_like(header, *_SET), first_like(header, *_MEMBER)
    if len(header) != 2 and not all(names):
        return None
    rows = [header] * (not any(names)) + list(filter(any, split))
    if not rows or any(any(x[len(header) :]) or len(x) < len(header) for x in rows):
        return None
    if names[0] and names[1]:
        at, member = header.index(names[0]), header.index(names[1])
    else:
        at, member = sorted((0, 1), key=lambda column: len({x[column] for x in rows}))
    sets = Sets()
    for name, x in dict.fromkeys((row[at], row[member]) for row in rows):
        if name and x and x != "na":
            sets.setdefault(name, []).append(x)
    return sets if any(len(x) > 1 for x in sets.values()) else None


def read_sets(given: InputFile) -> Sets:
    file = text_file(given.path)
    rows = [x for x in split_rows(file.lines(), "\t", "#", file.name) if not x.commented]
    unit = "line"
    for at, row in enumerate(rows[2:8], 2):  # a row of `na` shows where titles above a GMX end
        if len(row.cells) > 1 and {x.lower() for x in row.cells} == {"na"}:
            rows = rows[at - 1 :]
            break
    if not (in_columns := _in_columns(rows, file.name)) and (pairs := _from_pairs(file)):
        return pairs
    if in_columns:
        columns = zip_longest(*(row.cells for row in rows), fillvalue="")
        rows, unit = [Row(at, list(cells)) for at, cells in enumerate(columns, 1)], "column"
    sets = Sets()
    for line, cells, _ in rows:
        if not any(cells):
            continue
        if len(cells) < 2 or not cells[0]:
            raise InputError(f"{file.name}, {unit} {line}: this is not a gene set. {_LAYOUT}")
        if cells[0] in sets:
            raise InputError(
                f"{file.name}, {unit} {line}: the set {cells[0]!r} is there twice. Rename or "
                f"remove one. {_LAYOUT} A table with a row for each member needs a header with "
                "`set` and `gene`."
            )
        sets[cells[0]] = list(dict.fromkeys(filter(None, cells[2:])))
        if not _is_description(cells[1]) and cells[1] not in cells[2:]:
            sets.descriptions[cells[0]] = cells[1]
    if not any(sets.values()):
        raise InputError(f"{file.name} has no set with members. {_LAYOUT}")
    return sets
