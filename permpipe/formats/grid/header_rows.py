"""A matrix's header: whether it is one, and the classes, ids or kinds of value below it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

from permpipe.errors import InputError, listing
from permpipe.formats.grid.column_roles import COMPANION, DESCRIPTIVE, is_text, look_like_values
from permpipe.formats.grid.layout import TableLayout
from permpipe.formats.grid.splitting import Row
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import is_missing_number, is_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints
from permpipe.formats.vocabulary import condition_score, is_feature_name, is_time_name
from permpipe.notices import Notice, note, warning

_CLASS = re.compile(r"(class|group|label|condition|treatment|phenotype|genotype|batch|sex)(e?s)?")
_TRAIT = r"age|sex|gender|bmi|(patient|subject|donor)( ?id)?"
_ID_TITLE = re.compile(r".* ?ref|(sample|gene|probe|feature)? ?(id|name|symbol)?s?")
_NO_VALUE = re.compile(r"n ?d|.*lo[dq].*|b[dl][lq]|undet.*|no ct|not .*|filtered|oor.*|invalid")
_PREFERRED = re.compile(r"beta value|raw counts?")  # among a sample's several numbers
_MOST = 30


@dataclass
class HeaderRows:
    classes: list[tuple[str, list[str]]] = field(default_factory=list)  # a cell for each column
    value_columns: str | None = None
    quantity: str = ""  # what the values are called
    notes: list[Notice] = field(default_factory=list)


def is_class_title(title: str) -> bool:
    """Short words, such as `T` and `ARM`, are genes too. `drug_1` and `day_a` are samples."""
    timed = is_time_name(title) and is_like(title, r"\w+( point)?")
    named = (condition_score(title) == 2 or timed) and not re.search(r"\d", title)
    return is_like(title, _CLASS) or (named and len(title) > 3 and not is_feature_name(title))


def _describes_samples(row: Row, numeric: list[int]) -> bool:
    cells = [row.cells[at] for at in numeric if not is_missing_number(row.cells[at])]
    title, levels = plain_name(row.cells[0]), set(cells)
    if len(cells) < 2:
        return False
    if is_class_title(title):
        whole = all(x.isdecimal() or not is_number(x.lstrip("-")) for x in levels)
        return (whole and len(levels) < len(cells)) or not any(map(is_number, levels))
    if any(is_number(x) or parse_limit(x) or is_like(x, _NO_VALUE) for x in levels):
        return False
    # One word throughout may be a feature that failed, unless the row is titled like a header.
    return len(levels) > 1 or bool(_ID_TITLE.fullmatch(title))


def read_header_rows(
    layout: TableLayout, below: list[Row], options: ReadOptions, value_columns: str | None
) -> HeaderRows:
    """Moves the layout's first line past them, and gives its header the samples' ids."""
    found, header = HeaderRows(), layout.header
    if len(below) < 3 or not layout.header_line:
        return found
    last = below[-max(2, len(below) // 2) :]
    numeric = [at for at in range(1, len(header)) if not is_text(at, last, options)]
    if not numeric:
        return found
    first = below[: min(_MOST, len(below) - len(last))]
    rows = list(takewhile(lambda x: _describes_samples(x, numeric), first))
    # Ages or doses may stand between the classes and the ids.
    for at, row in enumerate(first[:6]):
        titled = is_like(row.cells[0], _ID_TITLE) and _is_unique(row.cells, numeric)
        if at > len(rows) and titled and _describes_samples(row, numeric):
            rows = first[: at + 1]
    rows = max(rows, _traits(first, last), key=len)
    # Rows that share a title are samples, which are named for their class.
    titles = Counter(x.cells[0] for x in below if any(is_number(x.cells[at]) for at in numeric[:3]))
    rows = list(takewhile(lambda x: titles[x.cells[0]] < 2 or is_like(x.cells[0], _CLASS), rows))
    ids_follow = any(
        _is_unique(x.cells, numeric) and not is_number(x.cells[numeric[0]]) for x in rows
    )
    for row in rows:
        layout.first_line = row.line + 1
        names, words = ([cells[at] for at in numeric] for cells in (layout.header, row.cells))
        repeated = len(set(names)) < len(names)
        if repeated and len(set(words)) == len(words) and not (ids_follow and is_number(words[0])):
            found.classes.append((layout.header[0] or "class", layout.header))
            layout.header = row.cells[: len(header)]
            role = "names the samples, and the line above gives their class"
        elif repeated and not ids_follow and len(set(zip(names, words, strict=True))) == len(names):
            found.quantity = _quantity(layout, row, numeric, value_columns)
            found.value_columns = value_columns or f"* {found.quantity}"
            role = "says what each of a sample's columns holds"
        elif len(set(words)) == 1 and not is_like(row.cells[0], _CLASS):
            found.quantity = words[0]
            role = f"says what the values are: {words[0]!r}"
        else:
            found.classes.append((row.cells[0] or f"line{row.line}", row.cells))
            role = f"describes the samples, as {found.classes[-1][0]!r}"
        found.notes.append(note("header-row", f"{layout.name}: line {row.line} {role}."))
    # Below a header of several rows, pandas gives the title of the ids a row of its own.
    after = below[len(rows)]
    if rows and not any(after.cells[1:]) and is_like(after.cells[0], _ID_TITLE):
        layout.first_line = after.line + 1
    return found


def spanning_classes(layout: TableLayout, values_at: list[int]) -> HeaderRows:
    """Each stands above the first of its samples, as merged cells leave it."""
    found, wanted = HeaderRows(), sorted(values_at)
    for row in (x for x in layout.beside_header if not x.commented):
        cells = row.cells + [""] * len(layout.header)
        for at in range(1, len(cells)):
            cells[at] = cells[at] or cells[at - 1]
        sizes = Counter(cells[at] for at in wanted)
        begins = wanted[0] < len(row.cells) and row.cells[wanted[0]]
        if begins and len(sizes) > 1 and min(sizes.values()) > 1:
            title = cells[wanted[0] - 1] or f"line{row.line}"
            found.classes.append((title, cells))
            said = f"{layout.name}: line {row.line} describes the samples, as {title!r}."
            found.notes.append(note("header-row", said))
    return found


def _traits(first: list[Row], last: list[Row]) -> list[Row]:
    """Rows like `age` and `score` above features whose ids are all of another form."""
    forms = {re.sub(r"\d+", "0", row.cells[0]) for row in last}
    rows = list(takewhile(lambda x: re.sub(r"\d+", "0", x.cells[0]) not in forms, first))
    if len(forms) > 2 or len(rows) == len(first):
        return list(takewhile(lambda x: is_like(x.cells[0], _TRAIT), first))
    named = any(is_class_title(x.cells[0]) or is_like(x.cells[0], _TRAIT) for x in rows)
    return rows if named and all(x.cells[0] for x in rows) else []


def _is_unique(cells: list[str], numeric: list[int]) -> bool:
    return len({cells[at] for at in numeric}) == len(numeric)


def _quantity(layout: TableLayout, row: Row, numeric: list[int], value_columns: str | None) -> str:
    """The kind of column to read. The header becomes `sample kind` for each column of numbers."""
    kinds = dict.fromkeys(row.cells[at] for at in numeric)
    values = [x for x in kinds if not (is_like(x, DESCRIPTIVE) or is_like(x, COMPANION))]
    chosen = [x for x in values if is_like(x, _PREFERRED)] or values
    if len(chosen) != 1 and not value_columns:
        raise InputError(
            f"{layout.name}, line {row.line}: each sample has the columns {listing(kinds)}. Choose "
            f'one, as in `value_columns: "* {next(iter(kinds))}"`.',
            "value_columns",
        )
    header, seen = [], set(values)
    for sample, kind in zip(layout.header, row.cells, strict=False):
        header.append(f"{sample} {kind}" if kind in seen else kind)  # annotation is needed once
        seen.add(kind)
    layout.header = header
    return "" if value_columns else chosen[0]


def numeric_header_warnings(
    layout: TableLayout, values_at: list[int], hints: Hints, below: list[Row]
) -> list[Notice]:
    """A header of numbers may be the first feature of a file that has no header."""
    names = [layout.header[at] for at in values_at if layout.header[at]]
    first = layout.header[0]
    if not names or not first or is_like(first, DESCRIPTIVE):
        return []
    numeric = all(is_number(x) or is_missing_number(x) for x in names)
    if not numeric or all(x in hints.samples for x in names):
        return []
    doubt = (
        f"{layout.name}, line {layout.header_line}: values such as {names[0]!r} stand where the "
        "samples' ids should. Add a header, or set `header: true` in `format` if these are the ids."
    )
    if look_like_values(names):
        raise InputError(doubt, "format")
    shapes = {re.sub(r"\d+", "0", row.cells[0]) for row in below}
    return [warning("numeric-header", doubt)] if re.sub(r"\d+", "0", first) in shapes else []
