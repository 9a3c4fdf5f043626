"""A table of text as a format hands it over, with its missing values and numbers made uniform."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from permpipe.errors import counted, listing
from permpipe.formats import numbers
from permpipe.formats.factors import Level, NoAnswer
from permpipe.formats.grid.cells import Columns
from permpipe.formats.names import make_unique, no_column, plain_name
from permpipe.formats.options import Mark, ReadOptions
from permpipe.levels import tidy_level
from permpipe.notices import Notice, note, warning

TEXT = pd.StringDtype(na_value=float("nan"))
# Columns with no name, and those that an SDRF repeats by design.
_RECURS = re.compile(
    r"|Protocol REF|Term Source REF|Term Accession Number|Performer|[Cc]omment ?\[.*"
)
_NO_RESULT = re.compile(r"n\.?d\.?|b[dl][lq]|refused|not (done|detected|tested)|undetermined", re.I)


@dataclass(frozen=True, eq=False)
class ParsedTable:
    name: str  # of the file, for messages
    cells: pd.DataFrame  # text or null; numbers have a decimal point whatever the file had
    verbatim: pd.DataFrame  # the same cells, only stripped: for ids
    lines: tuple[int, ...]  # on which each row stands
    header: tuple[str, ...]  # as written, where the columns' names are made unique
    notices: tuple[Notice, ...] = ()
    factors: Mapping[str, pd.CategoricalDtype] = field(default_factory=dict)  # declared groups
    # By column and label: the lines of the cells that are missing because they gave no answer.
    no_answers: Mapping[str, Mapping[str, list[int]]] = field(default_factory=dict)

    def find(self, name: str) -> str | None:
        """The table's own spelling of a column, whatever the letter case and spacing."""
        if name in self.cells.columns:
            return name
        alike = [x for x in self.cells.columns if plain_name(x) == plain_name(name)]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, key: str) -> str:
        """As `find`, for a column that config key `key` names and that must be there."""
        found = self.find(name)
        if found is None:
            raise no_column(key, self.name, name, self.cells.columns.tolist())
        return found

    def strays(self, column: str) -> list[int]:
        """The rows in which a column has something other than a number."""
        cells = self.cells[column].tolist()
        bad = {x for x in set(cells) if isinstance(x, str) and not numbers.PLAIN.fullmatch(x)}
        return [at for at, cell in enumerate(cells) if cell in bad] if bad else []

    def numbers(self, column: str) -> pd.Series:
        for at in self.strays(column)[:1]:
            raise numbers.not_a_number(self.place(at, column), self.cells[column].iloc[at])
        # float() rounds correctly, which pandas' own parser does not.
        return pd.Series(map(float, self.cells[column].tolist()), dtype=float, name=column)

    def stray_warning(self, column: str) -> Notice | None:
        """For a column that a few cells, or cells like `<0.5` and `ND`, keep from being numbers."""
        strays, cells = self.strays(column), self.cells[column]
        filled, words = cells.notna().sum(), list(dict.fromkeys(cells.iloc[strays]))
        if not 0 < len(strays) < filled:
            return None
        limits = [x for x in words if numbers.parse_limit(x)]
        rest = [x for x in words if not numbers.parse_limit(x)]
        if len(strays) * 2 >= filled and not all(map(_NO_RESULT.fullmatch, rest)):
            return None
        others = f" (and {len(strays) - 1:,} more)" if len(strays) > 1 else ""
        fixes = [numbers.BEYOND_LIMIT] if limits else []
        if rest:
            shown = listing([x[:60] for x in rest], 5)
            fixes.append(f"Correct {shown}, or list each under `missing` in the file's `format`.")
        text = (
            f"{self.place(strays[0], column)}: {words[0][:60]!r}{others} is not a number, so this "
            f"column counts as text and not as a measurement. {' '.join(fixes)}"
        )
        brief = f"line {self.lines[strays[0]]}, column {column!r}: "
        brief += listing([x[:60] for x in words], 5)
        if limits:  # which has another cure, and so is folded apart
            return warning("limit-as-text", text, brief=brief)
        return warning("not-a-number", text, brief=brief)

    def only(self, rows: Sequence[int]) -> "ParsedTable":
        cells = self.cells.iloc[list(rows)].reset_index(drop=True)
        verbatim = self.verbatim.iloc[list(rows)].reset_index(drop=True)
        lines = tuple(self.lines[x] for x in rows)
        return replace(self, cells=cells, verbatim=verbatim, lines=lines)

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, line {self.lines[row]}, column {column!r}"


def parse_table(
    name: str,
    columns: Sequence[tuple[str, Sequence[str]]],
    lines: Sequence[int],
    options: ReadOptions,
    *,
    delimiter: str | None = None,
    notices: Iterable[Notice] = (),
) -> ParsedTable:
    """A table from named columns of text, with missing values and numbers made uniform."""
    notices = list(notices)
    header = [" ".join(x.split("\n")) for x, _ in columns]
    names = make_unique([x or f"column{at}" for at, x in enumerate(header, 1)])
    renamed = zip(header, names, strict=True)
    if repeats := [new for old, new in renamed if old != new and not _RECURS.fullmatch(old)]:
        text = f"{name} repeats column names. The later ones are {listing(repeats, 5)}."
        notices.append(warning("repeated-columns", text))
    verbatim = {key: cells for key, (_, cells) in zip(names, columns, strict=True)}
    distinct = {key: _distinct(cells) for key, cells in verbatim.items()}
    no_answers: dict[str, dict[str, list[int]]] = {}
    for key, cells in verbatim.items():
        for label in [x for x in distinct[key] if isinstance(x, NoAnswer)]:
            del distinct[key][label]
            found = [line for line, x in zip(lines, cells, strict=True) if x == label]
            no_answers.setdefault(key, {})[str(label)] = found
    evidence = {
        key: numbers.DecimalEvidence(cells)
        for key, cells in distinct.items()
        if mostly_numbers(cells, options)
    }
    proven = {mark for found in evidence.values() for mark in found.proven}

    cleaned, factors, spellings = {}, {}, Counter[str]()
    commas: list[str] = []
    grouped: list[str] = []
    for key, cells in verbatim.items():
        if key in evidence:
            mark = options.decimal or evidence[key].mark(proven, delimiter)
            if mark is None:
                cell = evidence[key].example()
                place = f"{name}, line {lines[cells.index(cell)]}, column {key!r}"
                doubt = numbers.ambiguous_number(place, cell)
                if proven or _has_numerals([cells]) or not _has_numerals(distinct.values()):
                    raise doubt
                mark = "."  # as in the stored numbers beside it, which is no proof
                text = f"{doubt} Until then, commas separate thousands."
                notices.append(warning("ambiguous-decimal-mark", text))
            changes = _number_changes(list(distinct[key]), mark, options)
            if any(new and "," in old for old, new in changes.items()):
                (grouped if mark == "." and len(evidence[key].proven) < 2 else commas).append(key)
        else:
            missing = (
                numbers.missing_words(distinct[key])
                if options.missing is None
                else {"", *options.missing}
            )
            changes = {x: None if x in missing else tidy_level(x) for x in distinct[key]}
        lost = {old for old, new in changes.items() if old and new is None}
        changes |= dict.fromkeys(no_answers.get(key, ()))
        cleaned[key] = [
            x if type(x) is numbers.Numeral and x not in lost else changes.get(x, x) for x in cells
        ]
        if factor := _factor(distinct[key], changes, len(cells)):
            factors[key] = factor
        spellings.update(cell for cell in cells if cell in lost)
    if commas:
        text = f"{name}: commas are decimal marks in {listing(commas, 4)}."
        notices.append(note("decimal-commas", text))
    if grouped:
        text = f"{name}: commas separate thousands in {listing(grouped, 4)}."
        notices.append(note("thousands-commas", text))
    if spellings:
        text = (
            f"{name}: {counted(spellings.total(), 'cell')} spelled {listing(sorted(spellings))} "
            "read as missing; `missing` in `format` lists other spellings."
        )
        notices.append(note("missing-spellings", text))
    notices += missing_list_warnings(name, options, distinct)
    index = pd.RangeIndex(len(lines))
    uniform, as_written = (pd.DataFrame(x, index, dtype=TEXT) for x in (cleaned, verbatim))
    return ParsedTable(
        name, uniform, as_written, tuple(lines), tuple(header), tuple(notices), factors, no_answers
    )


def _factor(
    cells: Iterable[str], changes: Mapping[str, str | None], rows: int
) -> pd.CategoricalDtype | None:
    """Fractions that seldom repeat are a measurement: R and anndata make factors of any text."""
    marked = sorted((x for x in cells if isinstance(x, Level)), key=lambda x: x.rank)
    levels = list(dict.fromkeys(str(y) for x in marked if (y := changes.get(x, x))))
    fractions = any("." in x and numbers.PLAIN.fullmatch(x) for x in levels)
    if not levels or (fractions and len(levels) * 2 > rows):
        return None
    return pd.CategoricalDtype(levels, marked[0].ordered)


def sheet_of(
    name: str, ids: list[str], columns: Columns, *notices: Notice, decimal: Mark | None = None
) -> ParsedTable:
    """The sample sheet that a file holds beside its values, with a row for each of `ids`."""
    lines, options = range(1, len(ids) + 1), ReadOptions(decimal=decimal)
    return parse_table(name, [("sample", ids), *columns], lines, options, notices=notices)


def _distinct(cells: Sequence[str]) -> dict[str, None]:
    """Where a text and a stored number are spelled alike, the text stands for both."""
    return dict.fromkeys(x for x in cells if type(x) is not numbers.Numeral) | dict.fromkeys(cells)


def _has_numerals(columns: Iterable[Iterable[str]]) -> bool:
    return any(isinstance(x, numbers.Numeral) for cells in columns for x in cells)


def missing_list_warnings(
    name: str, options: ReadOptions, columns: Mapping[str, Collection[str]]
) -> Iterator[Notice]:
    """What a user's own list under `missing` does that was hardly meant."""
    listed = options.missing or ()
    if limits := [x for x in listed if numbers.parse_limit(x)]:
        yield warning(
            "limits-as-missing",
            f"{name}: {listing(limits)} under `missing` drops the lowest or highest values, which "
            f"biases the result. Take them off that list. {numbers.BEYOND_LIMIT}",
        )
    usual = sorted(numbers.MISSING_TEXT - {"", *listed}) if listed else []
    if left := [key for key, cells in columns.items() if any(x in cells for x in usual)]:
        words = [x for x in usual if any(x in columns[key] for key in left)]
        yield warning(
            "missing-spellings-replaced",
            f"{name}: {listing(words)} is no longer missing in {listing(left, 8)}, because "
            "`missing` replaces the usual spellings. If it should be, write `missing: "
            f"{json.dumps([*listed, *words], ensure_ascii=False)}`.",
        )


def mostly_numbers(cells: Iterable[str], options: ReadOptions) -> bool:
    written = [
        x
        for x in cells
        if not numbers.is_missing_number(x, options.missing) and not numbers.parse_limit(x)
    ]
    return sum(map(numbers.is_number, written)) * 2 >= len(written) > 0


def _number_changes(cells: list[str], mark: str, options: ReadOptions) -> dict[str, str | None]:
    changes: dict[str, str | None] = {}
    other, codes = (
        options.decimal or numbers.OTHER_MARK[mark],
        numbers.missing_codes(options.missing),
    )
    for cell in cells:
        # Among a few doses or grades, `none` is one of them.
        level = options.missing is None and cell.casefold() == "none" and len(cells) <= 8
        if numbers.is_missing_number(cell, options.missing) and not level:
            changes[cell] = None
        elif "," in cell and (limit := numbers.parse_limit(cell, mark)):
            changes[cell] = f"{cell[0]}{limit[1]!r}".removesuffix(".0")
        elif codes or not (mark == "." and numbers.PLAIN.fullmatch(cell)):
            plain = numbers.plain_number(cell, mark) or numbers.plain_number(cell, other)
            changes[cell] = None if plain and float(plain) in codes else plain or cell
    return changes
