"""A matrix's header: whether it is one, and the classes, ids or kinds of value below it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

from permpipe.errors import InputError, listing
from permpipe.formats import vocabulary
from permpipe.formats.grid.column_roles import COMPANION, DESCRIPTIVE, is_text, look_like_values
from permpipe.formats.grid.layout import TableLayout
from permpipe.formats.grid.splitting import Row
from permpipe.formats.grid.trait_rows import Features, is_class_title, is_trait_title
from permpipe.formats.name_parts import sheet_from_names
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import is_missing_number, is_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints
from permpipe.notices import Notice, note, warning

_NO_VALUE = re.compile(r"n ?d|.*lo[dq].*|b[dl][lq]|undet.*|no ct|not .*|filtered|oor.*|invalid")
_PREFERRED = re.compile(r"beta value|raw counts?")  # among a sample's several numbers
_MOST = 30


@dataclass
class HeaderRows:
    classes: list[tuple[str, list[str]]] = field(default_factory=list)  # a cell for each column
    value_columns: str | None = None
    quantity: str = ""  # what the values are called
    notes: list[Notice] = field(default_factory=list)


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
    return len(levels) > 1 or vocabulary.is_id_title(title)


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
    features = Features(last, numeric)
    rows: list[Row] = []
    for at, row in enumerate(first):
        title, describes = row.cells[0], _describes_samples(row, numeric)
        if at == len(rows) and (describes or features.exclude(row)):
            rows.append(row)
        # Numbers under any title may stand above the ids, or above a trait in words.
        elif describes and not _has_numbers(row, numeric):
            ids = at < 6 and vocabulary.is_id_title(title) and _is_unique(row.cells, numeric)
            rows = first[: at + 1] if ids or is_trait_title(title) else rows
    rows = max(rows, features.traits_above_numbers(first), key=len)
    # Rows that share a title are samples, which are named for their class.
    titles = Counter(x.cells[0] for x in below if any(is_number(x.cells[at]) for at in numeric[:3]))
    rows = list(
        takewhile(lambda x: titles[x.cells[0]] < 2 or vocabulary.is_class_name(x.cells[0]), rows)
    )
    named = [at for at, x in enumerate(rows) if not _has_numbers(x, numeric)]
    found.notes += features.warnings(
        layout.name, rows[max(named, default=-1) + 1 :], first[len(rows) :]
    )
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
        elif len(set(words)) == 1 and not vocabulary.is_class_name(row.cells[0]):
            found.quantity = words[0]
            role = f"says what the values are: {words[0]!r}"
        else:
            found.classes.append((row.cells[0] or f"line{row.line}", row.cells))
            role = f"describes the samples, as {found.classes[-1][0]!r}"
        found.notes.append(note("header-row", f"{layout.name}: line {row.line} {role}."))
    # Below a header of several rows, pandas gives the title of the ids a row of its own.
    after = below[len(rows)]
    if rows and not any(after.cells[1:]) and vocabulary.is_id_title(after.cells[0]):
        layout.first_line = after.line + 1
    return found


def spanning_classes(layout: TableLayout, values_at: list[int]) -> HeaderRows:
    """Each stands above the first of its samples, as merged cells leave it."""
    found, wanted = HeaderRows(), sorted(values_at)
    for row in (x for x in layout.beside_header if not x.commented):
        cells = row.cells + [""] * len(layout.header)
        for at in range(1, len(cells)):
            cells[at] = cells[at] or cells[at - 1]
        classes = [cells[at] for at in wanted]
        sizes = Counter(classes)
        begins = wanted[0] < len(row.cells) and row.cells[wanted[0]]
        if not begins or len(sizes) < 2 or min(sizes.values()) < 2:
            continue
        title = cells[wanted[0] - 1] or f"line{row.line}"
        where = f"{layout.name}: line {row.line}"
        spelt = sheet_from_names([layout.header[at] for at in wanted]).get("group", classes)
        titled = vocabulary.is_class_name(title) or vocabulary.is_trait_name(title)
        if not titled and (any(map(vocabulary.is_caption, sizes)) or _cut(classes, spelt)):
            said = (
                f"{where} has {listing(sizes, 4)} above the samples, which were not taken for "
                "groups. If they are groups, put them in a sample sheet. If they are kinds of "
                "value, keep the columns of one kind."
            )
            found.notes.append(warning("headings-passed-over", said))
        else:
            found.classes.append((title, cells))
            found.notes.append(note("header-row", f"{where} describes the samples, as {title!r}."))
    return found


def _cut(classes: list[str], groups: list[str]) -> bool:
    """Whether two ways to sort the samples are neither nested, nor crossed with replicates."""
    both = Counter(zip(classes, groups, strict=True))
    return len(both) > max(len({*classes}), len({*groups})) and min(both.values()) < 2


def _has_numbers(row: Row, numeric: list[int]) -> bool:
    return any(is_number(row.cells[at]) for at in numeric)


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
