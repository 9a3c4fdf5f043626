"""Gene sets: a name, a description and the members, on a line (GMT) or down a column (GMX).

Or a table with a row for each set and member.
"""

import re
from itertools import islice, zip_longest

from permpipe.errors import InputError
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.grid.splitting import Row, choose_delimiter, split_rows
from permpipe.formats.names import first_like, is_like
from permpipe.formats.numbers import is_number
from permpipe.formats.text import TextFile, text_file

_LAYOUT = "A GMT line has a name, a description and then the members, separated by tabs."
_KEEP = "Keep just the sets' names and their members, under a header with `set` and `gene`."
_SET = (
    r"(gs|(gene ?)?set|(go ?)?term|pathway|go|module|signature)s? ?(name|id)?",
    r"cluster|cell ?type|tf|regulator",
    r"(source|ont|category) ?(name|id)?",  # which may also be what a set belongs to
)
_MEMBER = (
    r"((gene|hgnc) ?)?symbols?",
    r"((target ?)?gene|member|feature|target|protein|probe|entrez( ?gene)?|ensembl( gene)?)s?"
    r" ?(name|id)?",
)
_SET_ID = re.compile(r"(GO|HP|DOID):\d+|R-[A-Z]{3}-\d+|(path:)?[a-z]{3}\d{5}|(HALLMARK|KEGG)_.+")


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


def _set_column(header: list[str], rows: list[list[str]], member: int, file: str) -> int:
    """The first that is named like sets, unless another column would give other sets."""
    named = [at for x in _SET for at, name in enumerate(header) if is_like(name, x)]
    sizes = [len({row[at] for row in rows}) for at in range(len(header))]
    at = next((x for x in named if sizes[x] > 1), named[0])
    for other, name in enumerate(header):
        cells = [row[other] for row in rows]
        if other in (at, member) or first_like([name], *_MEMBER) or sizes[other] == 1:
            continue
        both = len({(row[at], row[other]) for row in rows})
        if other in named:
            rival = not both == sizes[at] == sizes[other]  # or else a set's id and its name
        else:
            finer = sizes[at] < sizes[other] <= len(rows) / 2 and not any(map(is_number, cells))
            rival = finer and (both == sizes[other] or is_like(header[at], _SET[-1]))
        if rival:
            raise InputError(f"{file}: {header[at]!r} or {name!r} may name the sets. {_KEEP}")
    return at


def _of_two_columns(rows: list[list[str]], file: str) -> tuple[int, list[list[str]]]:
    """Which names the sets, and the rows below any header. Sizes do not tell: genes recur too."""
    titled = {at for at in (0, 1) if first_like([rows[0][at]], *_SET)}
    titled |= {1 - at for at in (0, 1) if first_like([rows[0][at]], *_MEMBER)}
    columns = [[row[at] for row in rows] for at in (0, 1)]
    if len(titled) == 1 and columns[at := min(titled)].count(rows[0][at]) == 1:
        return at, rows[1:]
    for at, cells in enumerate(columns):
        if all(map(_SET_ID.fullmatch, cells)):
            return at, rows
    for at, cells in enumerate(columns):
        # No member recurs. A first row that is a set of its own may be a header.
        if len({*columns[1 - at]}) == len(rows) and cells.count(cells[0]) > 1:
            return at, rows
    raise InputError(f"{file} has two columns, and does not say which names the sets. {_KEEP}")


def _from_pairs(file: TextFile, *, in_columns: bool) -> Sets | None:
    """From the columns that a header names, or from two. None unless the sets' names repeat."""
    start = [x for _, x in islice(file.lines(), 200)]
    delimiter = "\t" if any("\t" in x for x in start) else choose_delimiter(start, "#")
    split = split_rows(file.lines(), delimiter, "#", file.name)
    filled = (x.cells for x in split if any(x.cells) and not x.commented)
    rows = list(islice(filled, 8))  # titles may stand above the header
    header = next((x for x in rows if first_like(x, *_SET) and first_like(x, *_MEMBER)), [])
    if not header and (in_columns or not rows or len(rows[0]) != 2):
        return None
    rows = [x for x in [*rows[rows.index(header) if header else 0 :], *filled] if x != header]
    width = len(header) or 2
    if not rows or any(any(x[width:]) or len(x) < width for x in rows):
        return None
    if header:
        member = header.index(first_like(header, *_MEMBER) or "")
        at = _set_column(header, rows, member, file.name)
    else:
        at, rows = _of_two_columns(rows, file.name)
        member = 1 - at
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
    in_columns = _in_columns(rows, file.name)
    if pairs := _from_pairs(file, in_columns=in_columns):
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
