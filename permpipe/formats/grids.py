"""Any file that holds a table, opened as rows of text: delimited text, a workbook or Parquet."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

from permpipe.errors import InputError, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.delimited import (
    Row,
    choose_delimiter,
    declared_delimiter,
    is_comment,
    split_rows,
    stripped,
)
from permpipe.formats.files import container, read_bytes
from permpipe.formats.options import DELIMITERS, ReadOptions
from permpipe.formats.text import TextFile, text_file

_FIRST_ROWS = 200
_FIRST_CHARACTERS = 200_000


@dataclass
class Grid:
    """Rows held in memory. Their numbers have a decimal point unless they were typed as text."""

    name: str
    description: str
    held: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    delimiter: str | None = None

    def first_rows(self) -> list[Row]:
        return self.held[:_FIRST_ROWS]

    def rows(self) -> Iterator[Row]:
        yield from self.held

    def last_line(self) -> int:
        return self.held[-1].line if self.held else 0


class TextGrid(Grid):
    """Delimited text, read as it is needed. `span` is its first and last line in the file."""

    delimiter: str

    def __init__(
        self, file: TextFile, options: ReadOptions, span: tuple[int, int] | None = None
    ) -> None:
        self.file, self.comment = file, options.comment
        self.first, self.last = span or (
            1 + (options.skip or 0),
            file.line_count - (options.footer or 0),
        )
        sample = self._first_lines()
        widest = max((x.count(mark) for x in sample for mark in "\t,;|"), default=0)
        limits.require_within(file.name, widest, limits.COLUMNS, "columns")
        declared = declared_delimiter(sample[0]) if sample else None
        if declared:
            self.first += 1
        self._sample_end = self.first + len(sample) - 1
        delimiter = options.delimiter or declared or choose_delimiter(sample, self.comment)
        word = next((x for x, mark in DELIMITERS.items() if mark == delimiter), repr(delimiter))
        description = f"{word}-separated text, {file.describe()}"
        super().__init__(file.name, description, [], file.warnings(), delimiter)

    @contextmanager
    def lines(self) -> Iterator[Iterator[tuple[int, str]]]:
        with self.file.open() as stream:
            yield islice(enumerate(stream, 1), self.first - 1, max(self.last, 0))

    def _first_lines(self) -> list[str]:
        sample: list[str] = []
        written = size = 0
        with self.lines() as lines:
            for _, line in islice(lines, 100_000):
                sample.append(line)
                written += bool(line.strip()) and not is_comment(line, self.comment)
                size += len(line)
                if written >= _FIRST_ROWS or (written >= 12 and size > _FIRST_CHARACTERS):
                    break
        return sample

    def split(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        return split_rows(lines, self.delimiter, self.comment, self.name)

    def first_rows(self) -> list[Row]:
        if not self.held:
            with self.lines() as lines:
                for row in self.split(lines):
                    self.held.append(row)
                    if row.line >= self._sample_end:
                        break
        return self.held

    def rows(self) -> Iterator[Row]:
        with self.lines() as lines:
            yield from self.split(lines)

    def last_line(self) -> int:
        return self.last


class ParquetGrid(Grid):
    """The columns' names count as line 1."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.name, "Parquet")
        self.table = _parquet_table(path)

    def _rows(self, table: Any) -> Iterator[Row]:
        rows = zip(*map(column_text, table.columns), strict=True)
        for line, cells in enumerate(chain([map(stripped, table.column_names)], rows), 1):
            yield Row(line, list(cells))

    def first_rows(self) -> list[Row]:
        most = max(12, min(_FIRST_ROWS, 100_000 // max(1, self.table.num_columns)))
        return list(self._rows(self.table.slice(0, most)))

    def rows(self) -> Iterator[Row]:
        cells = self.table.num_rows * self.table.num_columns
        limits.require_within(self.name, cells, limits.TABLE_CELLS, "cells")
        return self._rows(self.table)

    def last_line(self) -> int:
        return int(self.table.num_rows) + 1


def open_grid(path: Path, options: ReadOptions) -> Grid:
    kind = container(path)
    if kind == "workbook":
        return _workbook(path, options)
    if options.sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheets. Remove `sheet`.")
    if kind == "parquet":
        if options.header is False or options.skip or options.footer:
            raise InputError(f"{path.name} is Parquet. Remove `header`, `skip` and `footer`.")
        return ParquetGrid(path)
    if kind == "cel":
        raise InputError(
            f"{path.name} is an Affymetrix CEL file, not a table. Name its folder under `cel`, "
            "and the chip's CDF file under `cdf`."
        )
    return TextGrid(text_file(path, options.encoding), options)


def _text(value: Any) -> str:
    """A typed cell as a spreadsheet shows it."""
    if isinstance(value, str):
        return stripped(value)
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date | time) else str(value)


def column_text(column: Any) -> list[str]:
    if column.type == "float":  # single precision: 0.1, not 0.10000000149
        column = column.cast("string").cast("double")
    return list(map(_text, column.to_pylist()))


def _parquet_table(path: Path) -> Any:
    """With the index that pandas stored, if any, moved to the front."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(pa.BufferReader(read_bytes(path, limits.BYTES))) as file:
            cells = file.metadata.num_rows * file.metadata.num_columns
            limits.require_within(path.name, cells, limits.MATRIX_CELLS, "cells")
            table = file.read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(
            f"{path.name} is a damaged or truncated Parquet file. Write or copy it again."
        ) from None
    order = sorted(range(table.num_columns), key=lambda at: table.field(at).name not in index)
    table = table.select(order)
    return table.rename_columns(
        ["" if x.startswith("__index_level_") else x for x in table.column_names]
    )


def _workbook(path: Path, options: ReadOptions) -> Grid:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    content = io.BytesIO(read_bytes(path))
    try:
        if zipfile.is_zipfile(content):
            with zipfile.ZipFile(content) as archive:
                _require_modest(archive, path.name)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        sheets = [x for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        names = [x.name for x in sheets]
        if options.sheet is not None:
            candidates = [_sheet_named(options.sheet, names, path.name)]
        else:
            candidates = [x.name for x in sheets if x.visible == SheetVisibleEnum.Visible]
        tables = {}
        for name in candidates:
            sheet = book.get_sheet_by_name(name)
            cells = (sheet.total_height + 1) * (sheet.total_width + 1)
            limits.require_within(path.name, cells, limits.TABLE_CELLS, "cells in one sheet")
            if sheet.height:
                tables[name] = sheet
        # A sheet of one column or one row is a cover page, if there is another.
        full = [name for name, x in tables.items() if min(x.height, x.width) > 1] or list(tables)
        if not full:
            raise InputError(f"{path.name} has no cells in {listing(candidates)}.")
        values = tables[full[0]].to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is no Exception
        raise InputError(
            f"{path.name} is not a workbook that can be read ({error}). If it has a password, "
            "remove it; otherwise save it again as xlsx or CSV."
        ) from None
    rows = [Row(line, list(map(_text, cells))) for line, cells in enumerate(values, 1)]
    rows = [x._replace(commented=is_comment(x.cells[0], options.comment)) for x in rows]
    rows = rows[options.skip or 0 : -options.footer if options.footer else None]
    grid = Grid(path.name, f"sheet {full[0]!r} of a workbook", rows)
    if len(full) > 1:
        grid.warnings.append(
            f"{path.name}: read sheet {full[0]!r}, not {listing(full[1:])}. Choose with `sheet` "
            "in the file's `format`."
        )
    return grid


def _sheet_named(wanted: str, names: list[str], file: str) -> str:
    alike = [x for x in names if x.strip().casefold() == wanted.strip().casefold()]
    if alike:
        return alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{file} has no sheet {wanted!r}. {suggestion(wanted, names)}")


def _require_modest(archive: zipfile.ZipFile, name: str) -> None:
    """Calamine holds a sheet's whole rectangle, which one cell in a far corner makes vast."""
    size = sum(member.file_size for member in archive.infolist())
    limits.require_within(name, size, limits.WHOLE_FILE_BYTES, "bytes unpacked")
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            rows = columns = 0
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(member)):
                rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
            if rows * columns > limits.TABLE_CELLS:
                raise InputError(
                    f"{name} has a sheet that reaches row {rows:,} and column {columns:,}, past "
                    f"permpipe's limit of {limits.TABLE_CELLS:,} cells. Delete any stray cells far "
                    "from the table, or save it as CSV."
                )


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))
