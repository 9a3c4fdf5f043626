"""A table in the page: its first rows as text, and its columns for the script."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.report.packing import EXACT, FINE, Numbers

PAGE_ROWS = 10
SHORT = 25  # rows; a table with no more is shown whole


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(column) or pd.api.types.is_integer_dtype(column)


def number_text(x: float) -> str:
    """To four figures, or all its whole digits. `scripts/format.js` writes the same."""
    if not np.isfinite(x):
        return "" if np.isnan(x) else "-∞" if x < 0 else "∞"
    if x and not 1e-4 <= abs(x) < 1e15:
        digits, power = f"{x:.2e}".split("e")
        return f"{float(digits):g}e{int(power):+}"
    return f"{x:.0f}" if abs(x) >= 1000 else f"{x + 0:.4g}"


def _texts(column: pd.Series) -> list[str]:
    if _is_numeric(column):
        return [number_text(x) for x in column.to_numpy(float, na_value=np.nan)]
    return [str(x) for x in column.astype(object).where(column.notna(), "").tolist()]


def first_page(rows: pd.DataFrame) -> dict[str, Any]:
    """For viewers that run no script."""
    shown = rows if len(rows) <= SHORT else rows[:PAGE_ROWS]
    return {
        "columns": [(str(name), _is_numeric(x)) for name, x in rows.items()],
        "rows": list(zip(*(_texts(x) for _, x in shown.items()), strict=True)),
        "total": len(rows),
    }


def columns_of(rows: pd.DataFrame, *exact: str) -> list[dict[str, Any]]:
    """The columns `exact` keep every bit, so that the page counts as the headline does."""
    columns: list[dict[str, Any]] = []
    for name, column in rows.items():
        values: Any
        if _is_numeric(column):
            whole = name in exact or pd.api.types.is_integer_dtype(column)
            values = Numbers(column.to_numpy(float, na_value=np.nan), EXACT if whole else FINE)
        else:
            values = _texts(column)
        columns.append({"name": str(name), "values": values})
    return columns


def row_limits(tables: list[pd.DataFrame], cells: int) -> list[int]:
    """How many rows each may keep for all to fit. The largest give way."""
    limits = [0] * len(tables)
    for place, at in enumerate(sorted(range(len(tables)), key=lambda i: tables[i].size)):
        width = max(tables[at].shape[1], 1)
        limits[at] = min(len(tables[at]), max(SHORT + 1, cells // (len(tables) - place) // width))
        cells -= limits[at] * width
    return limits
