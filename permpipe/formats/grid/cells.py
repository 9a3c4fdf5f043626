"""A table as rows of text, whatever file it came from, and the file that a format is shown."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.formats.files import first_bytes
from permpipe.formats.grid.splitting import Row, stripped
from permpipe.formats.numbers import Numeral
from permpipe.formats.options import ReadOptions
from permpipe.notices import Notice

Columns = list[tuple[str, list[str]]]  # each name with its cells
FIRST_ROWS = 200
_BLOCK = 1 << 20


@dataclass
class Grid:
    """Rows held in memory. Their numbers have a decimal point unless they were typed as text."""

    name: str
    description: str
    held: list[Row] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    delimiter: str | None = None
    framed: bool = False  # a data frame: line 1 is the header, and a null is stored as one
    sheets: list[str] = field(default_factory=list)  # those of a workbook that hold tables

    def first_rows(self) -> list[Row]:
        return self.held[:FIRST_ROWS]

    def rows(self) -> Iterator[Row]:
        yield from self.held

    def last_line(self) -> int:
        return self.held[-1].line if self.held else 0

    def no_rows(self) -> InputError:
        return InputError(f"{self.name} has a header but no rows below it. Check the file.")


@dataclass
class InputFile:
    """What a format's functions are given. Formats go by the content, never by the name."""

    path: Path
    options: ReadOptions
    open_grid: Callable[["InputFile"], Grid]

    @cached_property
    def start(self) -> bytes:
        """The first 4,096 bytes, decompressed."""
        return first_bytes(self.path)[0]

    @property
    def text_start(self) -> bytes:
        """`start` without a byte-order mark, and without the zeros of UTF-16."""
        return self.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")

    @cached_property
    def grid(self) -> Grid:
        """The cells, for a format that may be saved as text or as a workbook alike."""
        return self.open_grid(self)

    def refuse_sheet(self) -> None:
        if self.options.sheet is not None:
            raise InputError(
                f"{self.path.name} is not a workbook, so it has no sheets. Remove `sheet`."
            )


def cell_text(value: Any) -> str:
    """A typed cell as a spreadsheet shows it."""
    if isinstance(value, str):
        return stripped(value)
    if isinstance(value, bytes):
        return stripped(value.decode(errors="backslashreplace"))
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float | Decimal):
        text = str(value).removesuffix(".0")
        return Numeral(text) if "." in text else text
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date | time) else str(value)


def to_float64(array: NDArray[Any]) -> NDArray[np.float64]:
    """Single precision becomes the decimals that it stands for: 0.1, not 0.10000000149.

    Unless all values are short decimals they keep their bits, which tell a test their precision.
    """
    if array.dtype.kind != "f" or array.dtype.itemsize >= 8:
        return np.asarray(array, np.float64, order="C")
    if array.dtype.itemsize == 2:
        return np.ascontiguousarray(array.astype(str).astype(np.float64))
    import pyarrow as pa

    flat, wide = np.ascontiguousarray(array, np.float32).reshape(-1), np.empty(array.size)
    for start in range(0, len(flat), _BLOCK):
        block = pa.array(flat[start : start + _BLOCK])
        wide[start : start + _BLOCK] = some = block.cast("string").cast("double").to_numpy()
        with np.errstate(all="ignore"):
            seven_digits = some * 10 ** (6 - np.floor(np.log10(np.abs(some))))
            if (np.abs(seven_digits - np.rint(seven_digits)) > 1e-3).any():
                return np.asarray(array, np.float64, order="C")
    return wide.reshape(array.shape)


def array_text(array: NDArray[Any]) -> list[str]:
    return list(map(cell_text, (to_float64(array) if array.dtype.kind == "f" else array).tolist()))
