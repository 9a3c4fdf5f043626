"""Columns of a table that are not what their cells make them: measurements as text, and dates as
numbers."""

import re

import pandas as pd

from permpipe.errors import listing
from permpipe.formats.parsed_table import ParsedTable
from permpipe.formats.vocabulary import is_id_name, is_subject_name, words_of
from permpipe.notices import Notice, warning

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"(?i)\d+([-/.])\d+\1\d{{2,4}}(?!\d).*|(0?\d|1[012])/\d\d(\d\d)?|\d+(st|nd|rd|th)?\W*{_MONTH}.*"
)
# Signs or a currency, a number, and a unit or remark. Not the codes 12A, 2019-Q1 and 12:30.
_WRITTEN_NUMBER = re.compile(
    r"(?:[^\w#]{1,3}|(?:USD|EUR|GBP|CHF|R\$|Rs\.?|kr\.?|ca\.|approx\.?) ?)?(?!0\d)"
    r"(?:\d{1,3}(?:[ ,.'\xa0]\d{3})+|\d*)[.,]?\d+"
    r"(?![A-Z]\d*$|[-_:]\w|[A-Za-z]+\d{2}|\d)(?:\D.{0,24})?"
)
_MOST_LEVELS = 6  # doses and visits have units too
_DATE_NAME = re.compile(
    r"(?<!to )\b(date|(birth|visit|start|end|death|entry|exit|rand|sample|admit|test|scan|dx)date"
    r"|\w*datum|fecha|dob|dt|datetime|timestamp)\d*\b"
)
# Days since 1900, 1960 or 1970; 20210403; seconds since 1970.
_DATE_RANGES = (3_000, 73_050), (19_000_101, 21_001_231), (1e8, 4.2e9)


def measurement_as_text(table: ParsedTable, name: str) -> Notice | None:
    """For a column most of whose values are numbers with something around them, as are `(1.5)`,
    `1.5-`, `$12` and `70 kg`."""
    cells = table.cells[name].dropna().unique()
    if is_id_name(name) or is_subject_name(name) or _DATE_NAME.search(words_of(name)):
        return None
    short = (x for x in cells if len(x) < 60)
    numbers = sum(bool(_WRITTEN_NUMBER.fullmatch(x)) and not _DATE.fullmatch(x) for x in short)
    few = min(_MOST_LEVELS, max(3, table.cells[name].count() // 2))
    if numbers <= few or numbers * 2 <= len(cells):
        return None
    strays = table.strays(name)
    shown = listing([x[:60] for x in table.cells[name].iloc[strays].unique()[:3]])
    return warning(
        "measurement-as-text",
        f"{table.place(strays[0], name)}: cells like {shown} are not plain numbers, so this column "
        "counts as text and not as a measurement. To test it, write them as -1.5 or 70, with the "
        "unit in the header.",
        brief=f"column {name!r} ({shown})",
    )


def holds_dates(column: pd.Series) -> bool:
    """Whether numbers under a date's name are dates, as a spreadsheet or a database stores them."""
    known = column.dropna()
    return bool(_DATE_NAME.search(words_of(str(column.name)))) and any(
        known.between(*ends).mean() > 0.8 for ends in _DATE_RANGES
    )
