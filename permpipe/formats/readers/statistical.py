"""SAS, Stata and SPSS files, through pyreadstat."""

import io
import math
import re
import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.files import read_bytes, truncated
from permpipe.formats.grid.cells import Grid, InputFile, array_text, cell_text
from permpipe.formats.readers.arrays import import_extra, reported_as_damage, typed_grid
from permpipe.formats.readers.value_labels import apply_value_labels
from permpipe.notices import warning


class _Package(NamedTuple):
    start: bytes  # a pattern
    name: str
    function: str


_TRANSPORT = _Package(rb"HEADER RECORD\*{7}LIB", "a SAS transport file", "read_xport")
_SAS = _Package(rb"\0{12}\xc2\xea\x81\x60", "a SAS file", "read_sas7bdat")
_KINDS = (
    _TRANSPORT,
    _SAS,
    _Package(rb"\$FL[23]", "an SPSS file", "read_sav"),
    # Before version 13: the format's number, the byte order, and the type of file.
    _Package(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "a Stata file", "read_dta"),
)
_SAS_DAYS = (
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM)[BCDNPS]?|MONYY|YYMON|YYQR?[CDNPS]?|YEAR|MONTH"
    r"|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|JUL(IAN|DAY)|QTRR?|(MON|DOW)NAME"
    r"|(E|B|IS)8601DA|NLDATE[A-Z]*|EURDF(D[DEN]|MY|W[DK]X)"
)
_SAS_SECONDS = (
    r"DATE(TIME|AMPM)|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|MDYAMPM|(E|B|IS)8601D[NTXZ]|NLDATM[A-Z]*"
    r"|EURDFDT"
)
_1960 = datetime(1960, 1, 1)
# By the reading function: patterns of display formats, with their origin and unit. A whole
# number as the unit is of months, and 0 stands for Stata's 52 weeks of a year.
_SAS_DATES = {
    rf"({_SAS_DAYS})[\d.]*": (_1960, timedelta(days=1)),
    rf"({_SAS_SECONDS})[\d.]*": (_1960, timedelta(seconds=1)),
}
_DATES: dict[str, Mapping[str, tuple[datetime, timedelta | int]]] = {
    "read_xport": _SAS_DATES,
    "read_sas7bdat": _SAS_DATES,
    "read_sav": {
        r"([AEJS]?DATE|DATETIME|YMDHMS|(Q|MO|WK)YR)[\d.]*": (
            datetime(1582, 10, 14),
            timedelta(seconds=1),
        )
    },
    "read_dta": {
        r"%-?t?d.*": (_1960, timedelta(days=1)),
        r"%-?tc.*": (_1960, timedelta(milliseconds=1)),
        r"%-?tw.*": (_1960, 0),
        r"%-?tm.*": (_1960, 1),
        r"%-?tq.*": (_1960, 3),
        r"%-?th.*": (_1960, 6),
    },
}
_RECORD = 80  # bytes; a transport file is padded to a whole number of them


def _kind(file: InputFile) -> _Package | None:
    return next((kind for kind in _KINDS if re.match(kind.start, file.start)), None)


def claims(file: InputFile) -> bool:
    return _kind(file) is not None


def read_grid(file: InputFile) -> Grid:
    kind, name = _kind(file), file.path.name
    assert kind is not None
    file.refuse_sheet()
    pyreadstat = import_extra("pyreadstat", name, kind.name)
    content = read_bytes(file.path)
    if kind is _TRANSPORT:
        _require_one_whole_table(name, content)
    read, encoding, warned = getattr(pyreadstat, kind.function), file.options.encoding, []
    with reported_as_damage(name, kind.name):
        try:
            data, about = _parsed(read, content, name, encoding)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if encoding or not re.search("decode|encoding|byte sequence", str(error)):
                raise
            data, about = _parsed(read, content, name, "cp1252")
            text = (
                f"{name} does not state its encoding rightly and was read as cp1252. If letters "
                "look garbled, set `encoding` in its `format`."
            )
            warned.append(warning("encoding-guessed", text))
        columns = [(str(x), _cells(data[x], x, about, kind)) for x in data]
        labels = {
            column: {cell_text(code): cell_text(label) for code, label in own.items()}
            for column, own in about.variable_value_labels.items()
        }
    columns, notices = apply_value_labels(file, columns, labels)
    return typed_grid(file, kind.name, columns, warned + notices)


def _parsed(read: Any, content: bytes, name: str, encoding: str | None) -> tuple[Any, Any]:
    """Declared missing values come as missing, and dates as dates."""
    options = {"encoding": encoding, "output_format": "dict"}
    with warnings.catch_warnings(action="ignore"):  # of repeated names, which it tells apart
        about = read(io.BytesIO(content), metadataonly=True, **options)[1]
        # Some files do not state their rows, and compressed ones can hold very many.
        width = max(about.number_columns, 1)
        limits.require_within(name, (about.number_rows or 0) * width, limits.TABLE_CELLS)
        most = 0 if about.number_rows else limits.TABLE_CELLS // width + 1
        try:
            data, about = read(io.BytesIO(content), row_limit=most, **options)
        except OverflowError:  # a code among dates, or SAS's DTDATE, which it takes for days
            plain = options | {"disable_datetime_conversion": True}
            data, about = read(io.BytesIO(content), row_limit=most, **plain)
    limits.require_within(name, sum(map(len, data.values())), limits.TABLE_CELLS)
    return data, about


def _require_one_whole_table(name: str, content: bytes) -> None:
    """The format states no number of rows, so the library would read a part, or run on."""
    if len(content) % _RECORD:
        raise truncated(name, f"its last record has fewer than {_RECORD} bytes")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{name} holds several SAS data sets. Export each to a file of its own.")


def _cells(values: Any, column: str, about: Any, kind: _Package) -> list[str]:
    stored, size = about.readstat_variable_types[column], about.variable_storage_width[column]
    shown = about.original_variable_types.get(column) or ""
    for pattern, scale in _DATES[kind.function].items():
        # The library converts only the commonest formats.
        if re.fullmatch(pattern, shown, re.IGNORECASE):
            values = [_date(x, *scale) if isinstance(x, int | float) else x for x in values]
    if all(x is None or isinstance(x, float) for x in values):
        if stored == "float":
            return array_text(np.array(values, np.float32))
        if kind in (_SAS, _TRANSPORT) and 0 < size < 8:
            values = [x and _before_truncation(x, size, kind) for x in values]
    return list(map(cell_text, values))


def _date(value: float, origin: datetime, unit: timedelta | int) -> datetime | float:
    try:
        if isinstance(unit, timedelta):
            return origin + value * unit
        years, part = divmod(int(value), 12 // unit if unit else 52)
        start = datetime(origin.year + years, 1 + part * unit, 1)
        return start if unit else start + timedelta(weeks=part)
    except (OverflowError, ValueError):  # missing, or a code such as 99999999
        return value


def _before_truncation(value: float, size: int, kind: _Package) -> float:
    """SAS stores a short number by cutting off bytes. This is the shortest decimal that fits."""
    if not math.isfinite(value) or value.is_integer():
        return value
    exponent = math.frexp(value)[1]
    last_bit = exponent - 8 * size + 11
    if kind is _TRANSPORT:  # IBM's floats, whose exponent is of 16 and takes one byte
        last_bit = math.ceil(exponent / 4) * 4 - 8 * size + 8
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(x for x in rounded if 0 <= abs(x) - abs(value) < 2.0**last_bit or x == value)
