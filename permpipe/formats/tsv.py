"""TSV that is safe to open in a spreadsheet."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from permpipe.formats.numbers import PLAIN

_SPECIAL = re.compile(r'^\s*[=+@-]|["\t\r\n]')


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)  # the shortest digits that read back as the same float
    # An apostrophe keeps a spreadsheet from running the text as a formula.
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = value if PLAIN.fullmatch(value) and value[-1].isdigit() else f"'{value}"
    if re.search(r'["\t\r\n]', value):
        return '"' + value.replace('"', '""') + '"'
    return value


def _floats(values: NDArray[np.float64]) -> list[str]:
    """`str` of each. Arrow finds the same digits sooner, but has other exponents and no `.0`."""
    cells: list[str] = pa.array(values).cast(pa.string()).to_pylist()
    alike = (abs(values) >= 1e-4) & (abs(values) < 1e9) & (values != np.floor(values))
    for row in np.flatnonzero(~alike).tolist():
        cells[row] = str(float(values[row]))
    return cells


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == np.float64:
        cells = _floats(column.to_numpy())
    else:  # most text is plain
        values = column.tolist()
        cells = [x if isinstance(x, str) and not _SPECIAL.search(x) else _cell(x) for x in values]
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = ""
    return cells


def tsv_text(frame: pd.DataFrame) -> str:
    """Without the index. Nulls are empty cells."""
    columns = [_cells(column) for _, column in frame.items()]
    rows = [[_cell(str(name)) for name in frame.columns], *zip(*columns, strict=True)]
    return "\n".join(map("\t".join, rows)) + "\n"
