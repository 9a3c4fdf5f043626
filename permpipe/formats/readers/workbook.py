"""Spreadsheets: xlsx, xls and ods."""

import io
import re
import zipfile
from functools import cache
from typing import Any

from permpipe.errors import InputError, counted, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.files import ZIP, read_bytes
from permpipe.formats.grid.cells import Grid, InputFile, cell_text
from permpipe.formats.grid.splitting import Row, is_comment
from permpipe.formats.readers.sections import begins_a_section, choose_section
from permpipe.formats.readers.xlsx_cells import hidden_error_warnings
from permpipe.notices import Notice, note, warning

_BLOCK = 2**22  # bytes
_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"')


def claims(file: InputFile) -> bool:
    return file.start.startswith((ZIP, b"\xd0\xcf\x11\xe0"))


def read_grid(file: InputFile) -> Grid:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    path, options = file.path, file.options
    content = io.BytesIO(read_bytes(path))
    try:
        archive = zipfile.ZipFile(content) if zipfile.is_zipfile(content) else None
        if archive:
            _require_within_limits(archive, path.name)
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
        notices = _fill_merged(values, tables[full[0]].merged_cell_ranges or [], path.name)
        if archive:
            notices += hidden_error_warnings(archive, full[0], path.name)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is no Exception
        raise InputError(
            f"{path.name} is not a workbook that can be read ({error}). If it has a password, "
            "remove it; otherwise save it again as xlsx or CSV."
        ) from None
    rows = [Row(line, list(map(cell_text, cells))) for line, cells in enumerate(values, 1)]
    rows = [x._replace(commented=is_comment(x.cells[0], options.comment)) for x in rows]
    rows = rows[options.skip or 0 : -options.footer if options.footer else None]
    if rows and begins_a_section("\t".join(rows[0].cells)) and options.skip is None:
        lines = ((row.line, "\t".join(row.cells)) for row in rows)
        if section := choose_section(path.name, lines, None):
            rows = [row for row in rows if section[0][0] <= row.line <= section[0][1]]
            notices.append(section[1])
    if len(full) > 1:
        fix = "Choose with `sheet` in the file's `format`."
        text = f"{path.name}: read sheet {full[0]!r}, not {listing(full[1:])}. {fix}"
        notices.append(warning("other-sheets-unread", text))
    return Grid(path.name, f"sheet {full[0]!r} of a workbook", rows, notices, sheets=full)


def _fill_merged(values: list[list[Any]], ranges: list[Any], file: str) -> list[Notice]:
    """Each row of a merged range takes its value. What is merged across is a title, and stays."""
    filled = 0
    for (top, left), (bottom, _) in ranges:
        rows = values[top + 1 : bottom + 1]
        if rows and left < len(values[top]) and values[top][left] != "":
            others = [row for row in rows if any(x != "" for x in row)]
            for row in others:
                row[left] = values[top][left]
            filled += bool(others)
    text = f"{file}: each row of a merged range takes its value, in {counted(filled, 'range')}."
    return [note("merged-cells", text)] if filled else []


def _sheet_named(wanted: str, names: list[str], file: str) -> str:
    alike = [x for x in names if x.strip().casefold() == wanted.strip().casefold()]
    if alike:
        return alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{file} has no sheet {wanted!r}. {suggestion(wanted, names)}")


def _require_within_limits(archive: zipfile.ZipFile, name: str) -> None:
    """Calamine holds a sheet's whole rectangle, which one cell in a far corner makes vast."""
    size = sum(member.file_size for member in archive.infolist())
    limits.require_within(name, size, limits.WHOLE_FILE_BYTES, "bytes unpacked")
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            rows, columns = _used_extent(archive, member)
            if rows * columns > limits.TABLE_CELLS:
                raise InputError(
                    f"{name} has a sheet that reaches row {rows:,} and column {columns:,}, past "
                    f"permpipe's limit of {limits.TABLE_CELLS:,} cells. Delete any stray cells far "
                    "from the table, or save it as CSV."
                )


def _used_extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int]:
    """The last row and column that hold a cell. A row's cells are in order, so its last tells."""
    rows, columns, rest = 0, 0, b""
    with archive.open(member) as stream:
        while block := stream.read(_BLOCK):
            *ended, rest = (rest[-_BLOCK:] + block).split(b"</row>")
            for row in ended:
                # An empty cell that only has a style closes itself, and does not count.
                start = row.rfind(b"<c ", 0, max(row.rfind(b"</c>"), 0))
                if start >= 0 and (cell := _CELL.match(row, start)):
                    rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
    return rows, columns


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))
