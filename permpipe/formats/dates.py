"""Dates in their usual spellings. One order of day and month holds for a whole column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import pandas as pd

from permpipe.errors import InputError, concerning

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([ap]m)? *(?:Z|UTC|GMT|[-+]\d\d:?\d*)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)


@concerning("date_format")
def parse_dates(
    cells: pd.Series,
    date_format: str | None = None,
    *,
    source: str = "the table",
    lines: Sequence[int] | None = None,
) -> pd.Series:
    """Text cells as local dates and times, with NaT for nulls.

    `date_format` is `dmy`, `mdy`, `ymd`, `excel` (serial numbers) or a strptime pattern. Without
    it, a column that reads as different dates in two orders is an error that asks for it.
    """
    listed = cells.tolist()
    texts = [x for x in dict.fromkeys(listed) if isinstance(x, str)]

    def place(text: str) -> str:
        at = listed.index(text)
        row = f"row {at + 1}" if lines is None else f"line {lines[at]}"
        return f"{source}, {row}, column {cells.name!r}: {text[:60]!r}"

    if date_format and "%" not in date_format and date_format not in (*_ORDERS, "excel"):
        raise InputError(
            f"`date_format` cannot be {date_format!r}. Use dmy, mdy, ymd, excel or a pattern such "
            "as '%d/%m/%Y'."
        )
    readings = {
        order: {text: _date(text.strip(), order) for text in texts}
        for order in ([date_format] if date_format else _ORDERS)
    }
    failures = {order: [x for x in texts if read[x] is None] for order, read in readings.items()}
    fitting = [order for order in readings if not failures[order]]
    if not fitting:
        text = min(failures.values(), key=len)[0]
        if date_format:
            raise InputError(
                f"{place(text)} is not a date in the format {date_format!r}. Correct the cell, "
                "or `date_format`."
            )
        raise InputError(
            f"{place(text)} is not a date like the others. Write it as 2021-04-03, or set "
            "`date_format` to a pattern such as '%d/%m/%Y', or to `excel` for a spreadsheet's "
            "serial numbers."
        )
    if fitting[-1] == "ymd" and len(fitting) > 1 and not any(x[2:3] == "-" for x in texts):
        fitting.pop()  # 21/04/03 with the year first is too rare to ask about
    chosen = readings[fitting[0]]
    for other in fitting[1:]:
        for text in texts:
            if readings[other][text] != chosen[text]:
                raise InputError(
                    f"{place(text)} may be {chosen[text]:%d %B %Y} or "
                    f"{readings[other][text]:%d %B %Y}. Set `date_format: {fitting[0]}` for the "
                    f"first, or `date_format: {other}` for the second."
                )
    dates = [chosen.get(cell) for cell in listed]
    return pd.Series(dates, cells.index, dtype="datetime64[us]", name=cells.name)


def _date(text: str, date_format: str) -> datetime | None:
    with suppress(ValueError, OverflowError, re.error):
        try:
            if date_format == "excel":
                return _EXCEL_DAY_ZERO + timedelta(seconds=round(float(text) * 86_400))
            if "%" in date_format:
                return datetime.strptime(text, date_format).replace(tzinfo=None)
        except ValueError:
            # A workbook's true dates arrive in ISO form, whatever it showed.
            if not re.match(r"\d{4}-\d\d-\d\d", text):
                return None
        return _parse_in_order(text, date_format)
    return None


def _parse_in_order(text: str, order: str) -> datetime:
    hour = minute = second = 0
    if clock := _TIME.search(text):
        text = text[: clock.start()]
        hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "pm")
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text).lower())
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or re.search(r"[^0-9a-z ./,\-年月日]", text):
        raise ValueError(text)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in {2, 4} or len(day) > 2:
        raise ValueError(text)
    if month.isalpha():
        (month,) = [
            str(number)
            for number, name in enumerate(_MONTHS.split(), 1)
            if len(month) >= 3 and name.startswith(month)
        ]
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), int(month), int(day), hour, minute, second)
