"""Affymetrix CEL files: text (version 3), XDA (version 4) and Command Console ("Calvin")."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.files import read_bytes, refuse_other_formats
from permpipe.formats.grid.cells import Grid, InputFile
from permpipe.formats.readers.binary import Cursor, damaged

XDA, CALVIN = b"\x40\0\0\0\x04\0\0\0", b"\x3b\x01\0\0"  # how the binary versions begin


@dataclass(frozen=True, eq=False)
class Cel:
    version: str
    chip: str | None
    scan_date: str | None  # as 2003-08-21
    intensities: NDArray[np.floating]  # rows (y) by columns (x)


def claims(file: InputFile) -> bool:
    return file.start.startswith((b"[CEL]", XDA, CALVIN))


def read_grid(file: InputFile) -> Grid:
    raise InputError(
        f"{file.path.name} is an Affymetrix CEL file, not a table. Name its folder under `cel`, "
        "and the chip's CDF file under `cdf`."
    )


def read_cel(path: Path) -> Cel:
    content = read_bytes(path)
    if content.startswith(XDA):
        return _xda(Cursor(path.name, content, "<"))
    if content.startswith(CALVIN):
        return _calvin(Cursor(path.name, content, ">"))
    if b"[CEL]" in content[:16]:
        return _text(path.name, content)
    refuse_other_formats(path.name, content[:4096])
    raise InputError(f"{path.name} is not a CEL file, or is damaged. Replace or remove it.")


def _cells(name: str, rows: int, columns: int) -> int:
    if rows < 1 or columns < 1:
        raise damaged(name, "it does not give the size of its grid")
    limits.require_within(name, rows * columns, limits.CHIP_CELLS)
    return rows * columns


def _stated(header: str, key: str) -> int:
    found = re.search(rf"^{key}=([0-9]{{1,9}})\s*$", header, re.MULTILINE)
    return int(found[1]) if found else 0


def _cel(name: str, version: str, header: str, grid: NDArray[np.floating], chip: str = "") -> Cel:
    """The scanner's header has the chip, as `Test3.1sq`, and the date, with the month first."""
    with np.errstate(invalid="ignore"):
        if not ((grid >= 0) & (grid < 1e9)).all():
            raise damaged(name, "some intensities are negative, enormous or not numbers")
    library = re.search(r"([^\s\x14]{1,100})\.1sq", header)
    date = None
    if found := re.search(r"(\d{4}-\d\d-\d\d)T\d\d:", header):
        date = found[1]
    elif found := re.search(r"(\d\d)/(\d\d)/(\d\d) +\d\d?:\d\d", header):
        date = f"{'19' if found[3] > '80' else '20'}{found[3]}-{found[1]}-{found[2]}"
    return Cel(version, chip or (library[1] if library else None), date, grid)


def _text(name: str, content: bytes) -> Cel:
    table = re.search(rb"\[INTENSITY\]\s+NumberCells=\d+\s+CellHeader=[^\r\n]*[\r\n]+", content)
    if table is None:
        raise damaged(name, "it has no [INTENSITY] section")
    header = content[: table.start()].decode("latin-1").replace("\r", "\n")
    rows, columns = _stated(header, "Rows"), _stated(header, "Cols")
    cells = _cells(name, rows, columns)
    end = content.find(b"[", table.end())
    body = memoryview(content)[table.end() : end if end > 0 else None]
    try:
        parsed = csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
            csv.ParseOptions(delimiter="\t", quote_char=False),
            csv.ConvertOptions(
                column_types={"f0": pa.uint16(), "f1": pa.uint16(), "f2": pa.float64()},
                include_columns=["f0", "f1", "f2"],
                null_values=[],
            ),
        )
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, UnicodeError):
        raise damaged(name, "a line of its [INTENSITY] section is not five numbers") from None
    x, y, mean = (column.to_numpy() for column in parsed.columns)
    if len(mean) != cells or x.max() >= columns or y.max() >= rows:
        raise damaged(name, f"its {len(mean):,} cells do not fill a grid of {columns} × {rows}")
    grid = np.full((rows, columns), np.nan)
    grid[y, x] = mean
    return _cel(name, "text", header, grid)


def _xda(file: Cursor) -> Cel:
    *_, cells = file.read("5i")
    # Writers disagree on which of the two sizes comes first, but not in the text header.
    header = file.string().decode("latin-1").replace("\r", "\n")
    rows, columns = _stated(header, "Rows"), _stated(header, "Cols")
    if cells != _cells(file.name, rows, columns):
        raise damaged(file.name, f"its {cells:,} cells do not fill a grid of {columns} × {rows}")
    file.string()  # the algorithm
    file.string()  # its parameters
    _, outliers, masked, _ = file.read("iIIi")
    entries = file.array([("mean", "<f4"), ("deviation", "<f4"), ("pixels", "<i2")], cells)
    file.skip(4 * (outliers + masked))
    return _cel(file.name, "XDA", header, entries["mean"].reshape(rows, columns))


def _wide(text: bytes) -> str:
    return text.decode("utf-16-be", "replace").partition("\0")[0]


def _parameters(file: Cursor) -> dict[str, bytes]:
    found = {}
    for _ in range(file.integer()):
        name, value, _ = _wide(file.string(2)), file.string(), file.string(2)
        found[name] = value
    return found


def _calvin(file: Cursor) -> Cel:
    *_, group_at = file.read("BBiI")
    parameters: dict[str, bytes] = {}
    kinds, headers = [], 1
    while headers > 0:  # each header is followed by those of the files that it was made from
        kinds.append(file.string())
        for width in (1, 2, 2):  # its id, date and locale
            file.string(width)
        parameters = _parameters(file) | parameters
        headers += file.integer() - 1
        if len(kinds) > 100:
            raise damaged(file.name, "its headers do not end")
    if not kinds[0].startswith(b"affymetrix-calvin-intensity"):
        raise InputError(
            f"{file.name} is a Command Console file, but not a CEL file of one channel "
            f"({kinds[0][:40].decode('latin-1')!r}). Replace or remove it."
        )
    rows, columns = (
        int.from_bytes(parameters.get(f"affymetrix-cel-{key}", b"")[:4]) for key in ("rows", "cols")
    )
    cells = _cells(file.name, rows, columns)

    file.at = group_at
    _, set_at, sets = file.read("IIi")
    grid = None
    for _ in range(min(sets, 100)):
        file.at = set_at
        data_at, set_at = file.read("II")
        title = _wide(file.string(2))
        _parameters(file)
        types = [(file.string(2), file.read("Bi"))[1] for _ in range(file.integer())]
        count = file.integer()
        file.at = data_at
        if title == "Intensity" and types == [(6, 4)] and count == cells:  # one column of floats
            grid = file.array(">f4", cells).reshape(rows, columns)
        else:
            file.skip(count * sum(size for _, size in types))
    if grid is None:
        raise damaged(file.name, f"it has no intensities for its grid of {columns} × {rows}")
    keys = ("scan-date", "dat-header", "partial-dat-header", "array-type")
    *header, chip = (_wide(parameters.get(f"affymetrix-{key}", b"")) for key in keys)
    return _cel(file.name, "Calvin", " ".join(header), grid, chip)
