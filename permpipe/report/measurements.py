"""The samples' values that the page holds, so that a reader can look at any feature."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.report.blocks import SheetColumn
from permpipe.report.packing import COARSE, FINE, Numbers

_FINE_CELLS = 300_000


def chosen(rankings: Sequence[pd.Series], samples: int, cells: int) -> pd.Index:
    """The features that fit: each ranking's first, then each one's second, and so on."""
    ranked = [x.drop_duplicates().reset_index(drop=True) for x in rankings]
    merged = pd.concat(ranked).sort_index(kind="stable").drop_duplicates()
    return pd.Index(merged[: max(10, cells // samples)])


def store(values: pd.DataFrame, features: pd.Index) -> dict[str, Any]:
    """One feature after another. A category's values are the places of its `levels`."""
    frame, levels = values[features], {}
    if (frame.dtypes == np.float64).all():
        numbers = frame.to_numpy().T
    else:
        columns = [SheetColumn.of(column) for _, column in frame.items()]
        numbers = np.array([x.values for x in columns])
        levels = {at: x.levels for at, x in enumerate(columns) if x.levels is not None}
    return {
        "samples": [str(x) for x in values.index],
        "values": Numbers(numbers, FINE if _needs_digits(numbers) else COARSE),
        "levels": levels,
    }


def _needs_digits(numbers: np.ndarray) -> bool:
    """Few values can afford them, and values that vary little about a large mean need them."""
    if numbers.size <= _FINE_CELLS:
        return True
    low, high = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
    return bool(np.mean((low < high) & (np.abs(low / 100) > high / 2 - low / 2)) > 0.05)
