"""The one reader of sample sheets, clinical tables, test records and annotation."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from permpipe.errors import InputError, counted, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.grids import Grid, open_grid
from permpipe.formats.layout import find_layout
from permpipe.formats.numbers import (
    MISSING_TEXT,
    OTHER_MARK,
    PLAIN,
    DecimalEvidence,
    ambiguous_number,
    is_missing_number,
    is_number,
    not_a_number,
    plain_number,
)
from permpipe.formats.options import ReadOptions

TEXT = pd.StringDtype(na_value=float("nan"))


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of the file, for messages
    cells: pd.DataFrame  # text or null; numbers have a decimal point whatever the file had
    verbatim: pd.DataFrame  # the same cells, only stripped: for ids
    lines: tuple[int, ...]  # on which each row stands
    header: tuple[str, ...]  # as written, where the columns' names are made unique
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def find(self, name: str) -> str | None:
        """The table's own spelling of a column, whatever the letter case and spacing."""
        if name in self.cells.columns:
            return name
        alike = [x for x in self.cells.columns if folded(x) == folded(name)]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, key: str) -> str:
        """As `find`, for a column that config key `key` names and that must be there."""
        found = self.find(name)
        if found is None:
            raise InputError(
                f"`{key}`: {self.name} has no column {name!r}. "
                + suggestion(name, self.cells.columns.tolist())
            )
        return found

    def strays(self, column: str) -> list[int]:
        """The rows in which a column has something other than a number."""
        cells = self.cells[column].tolist()
        bad = {x for x in set(cells) if isinstance(x, str) and not PLAIN.fullmatch(x)}
        return [at for at, cell in enumerate(cells) if cell in bad] if bad else []

    def numbers(self, column: str) -> pd.Series:
        for at in self.strays(column)[:1]:
            raise not_a_number(self.place(at, column), self.cells[column].iloc[at])
        # float() rounds correctly, which pandas' own parser does not.
        return pd.Series(map(float, self.cells[column].tolist()), dtype=float, name=column)

    def stray_warning(self, column: str) -> str | None:
        """For a column that a few cells keep from being numbers."""
        strays = self.strays(column)
        if not 0 < len(strays) * 2 < self.cells[column].notna().sum():
            return None
        others = f" (and {len(strays) - 1:,} more)" if len(strays) > 1 else ""
        return (
            f"{self.place(strays[0], column)}: {self.cells[column].iloc[strays[0]][:60]!r}{others} "
            "is not a number, so this column counts as text and not as a measurement. Correct the "
            "cell, or list it under `missing` in the file's `format`."
        )

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, line {self.lines[row]}, column {column!r}"


def folded(name: str) -> str:
    """Equal for `Sample ID`, `sample_id` and `sample.id`."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(name.replace("_", " ").replace(".", " ").replace("-", " ").split())


def told_apart(names: Sequence[str]) -> list[str]:
    """Each repeat gets a number: `a`, `a#2`, `a#3`."""
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}#{seen[name]}"
            taken.add(name)
        unique.append(name)
    return unique


def read_table(path: Path, options: ReadOptions | None = None) -> Table:
    """Read delimited text, a workbook or Parquet, whichever the content shows the file to be."""
    options = options or ReadOptions()
    return table_in(open_grid(Path(path), options), options)


def table_in(grid: Grid, options: ReadOptions, *, pad: bool = False) -> Table:
    """With `pad`, a short row is taken to end in empty cells."""
    layout = find_layout(grid.name, grid.first_rows(), options)
    layout.pad = pad
    rows = []
    for row in layout.body(grid.rows()):
        rows.append(row)
        limits.require_within(grid.name, len(rows) * len(row.cells), limits.TABLE_CELLS, "cells")
    labels = [next(filter(None, row.cells)) for row in rows]
    del rows[layout.without_summaries(labels, [row.line for row in rows]) :]
    notes, warnings = layout.remarks()
    if not layout.header_line:
        notes.append(f"{grid.name} has no header, so its columns are 'column1', 'column2' and on.")
    elif options.header is None and sum(map(is_number, layout.header)) * 2 > len(layout.header):
        warnings.append(
            f"{grid.name}: line {layout.header_line} is taken for the header, though it is mostly "
            "numbers. Set `header: false` in `format` if it is data, or `header: true` if not."
        )
    if layout.header_line and len(layout.header) > 1:
        again = {row.line for row in rows if row.cells == layout.header}
        if again:  # files that were joined end to end
            rows = [row for row in rows if row.line not in again]
            notes.append(f"{grid.name}: skipped the header where it recurs, on line {min(again)}.")
    if not rows:
        raise InputError(f"{grid.name} has a header but no rows below it. Check the file.")
    columns = zip(layout.header, zip(*(row.cells for row in rows), strict=True), strict=True)
    kept = [(name, cells) for name, cells in columns if name or any(cells)]
    shape = f"{counted(len(rows), 'row')} and {counted(len(kept), 'column')}"
    notes.insert(0, f"{grid.name}: {grid.description}; {shape}.")
    return table_of(
        grid.name,
        kept,
        [row.line for row in rows],
        options,
        delimiter=grid.delimiter,
        notes=notes,
        warnings=grid.warnings + warnings,
    )


def table_of(
    name: str,
    columns: Sequence[tuple[str, Sequence[str]]],
    lines: Sequence[int],
    options: ReadOptions,
    *,
    delimiter: str | None = None,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> Table:
    """A table from named columns of text, with missing values and numbers made uniform."""
    notes, warnings = list(notes), list(warnings)
    header = [" ".join(x.split("\n")) for x, _ in columns]
    names = told_apart([x or f"column{at}" for at, x in enumerate(header, 1)])
    if repeats := [new for old, new in zip(header, names, strict=True) if old and old != new]:
        warnings.append(f"{name} repeats column names. The later ones are {listing(repeats, 5)}.")
    verbatim = {key: cells for key, (_, cells) in zip(names, columns, strict=True)}
    distinct = {key: dict.fromkeys(cells) for key, cells in verbatim.items()}
    evidence = {
        key: DecimalEvidence(cells)
        for key, cells in distinct.items()
        if _mostly_numbers(cells, options)
    }
    proven = {mark for found in evidence.values() for mark in found.proven}

    cleaned, spellings = {}, Counter[str]()
    commas: list[str] = []
    grouped: list[str] = []
    for key, cells in verbatim.items():
        if key in evidence:
            mark = options.decimal or evidence[key].mark(proven, delimiter)
            if mark is None:
                cell = evidence[key].example()
                place = f"{name}, line {lines[cells.index(cell)]}, column {key!r}"
                raise ambiguous_number(place, cell)
            changes = _number_changes(list(distinct[key]), mark, options)
            respelled = [old for old, new in changes.items() if new and "," in old]
            if respelled:
                (grouped if mark == "." and len(evidence[key].proven) < 2 else commas).append(key)
        else:
            missing = MISSING_TEXT if options.missing is None else {"", *options.missing}
            changes = {x: None if x in missing else _composed(x) for x in distinct[key]}
        cleaned[key] = [changes.get(cell, cell) for cell in cells]
        lost = {old for old, new in changes.items() if old and new is None}
        spellings.update(cell for cell in cells if cell in lost)
    if commas:
        notes.append(f"{name}: commas are decimal marks in {listing(commas, 4)}.")
    if grouped:
        notes.append(f"{name}: commas separate thousands in {listing(grouped, 4)}.")
    if spellings:
        notes.append(
            f"{name}: {counted(spellings.total(), 'cell')} spelled {listing(sorted(spellings))} "
            "read as missing; `missing` in `format` lists other spellings."
        )
    return Table(
        name,
        _frame(cleaned, len(lines)),
        _frame(verbatim, len(lines)),
        tuple(lines),
        tuple(header),
        tuple(notes),
        tuple(warnings),
    )


def _frame(columns: dict, rows: int) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.RangeIndex(rows), dtype=TEXT)


def _composed(text: str) -> str:
    """An é in two characters, as a Mac writes it, or a no-break space would be another level."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _mostly_numbers(cells: Iterable[str], options: ReadOptions) -> bool:
    written = [x for x in cells if not is_missing_number(x, options.missing)]
    return sum(map(is_number, written)) * 2 >= len(written) > 0


def _number_changes(cells: list[str], mark: str, options: ReadOptions) -> dict[str, str | None]:
    changes: dict[str, str | None] = {}
    other = options.decimal or OTHER_MARK[mark]
    for cell in cells:
        # Among a few doses or grades, `none` is one of them.
        level = options.missing is None and cell.casefold() == "none" and len(cells) <= 8
        if is_missing_number(cell, options.missing) and not level:
            changes[cell] = None
        elif not (mark == "." and PLAIN.fullmatch(cell)):
            changes[cell] = plain_number(cell, mark) or plain_number(cell, other) or cell
    return changes
