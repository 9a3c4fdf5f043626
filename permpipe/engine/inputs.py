"""Users' arrays and DataFrames, turned into what the methods compute on."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.containers import as_pandas, has_ids
from permpipe.engine.precision import snap_to_decimals
from permpipe.errors import InputError, listing
from permpipe.levels import tidy_level

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")


def as_frame(y: Any, argument: str = "y") -> pd.DataFrame:
    """Samples in rows. A vector is one column, unnamed ones count from 0. Durations are days."""
    y = as_pandas(y, argument)
    if not isinstance(y, pd.DataFrame | pd.Series | pd.Categorical):
        try:
            dimensions = np.ndim(y)
        except ValueError:  # rows of different lengths
            dimensions = 0
        if dimensions not in (1, 2):
            raise InputError(
                f"`{argument}` must be a vector, or a matrix with samples in rows. Convert this "
                f"{type(y).__name__} to a DataFrame or an array."
            )
    frame = y if isinstance(y, pd.DataFrame) else pd.DataFrame(y, copy=False)
    if frame.empty:
        raise InputError(f"`{argument}` is empty: its shape is {frame.shape}.")
    if not any(x in (np.float16, object) or x.kind == "m" for x in column_kinds(frame)):
        return frame
    kinds = frame.dtypes.to_numpy()
    for place in np.flatnonzero([x.kind in "mO" for x in kinds]):
        column = frame.iloc[:, place]
        if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
            frame = frame.copy(deep=False)
            frame.isetitem(place, (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float))
    # Half precision is too coarse for `snap_to_decimals`, but has its shortest decimals.
    for place in np.flatnonzero(kinds == np.dtype(np.float16)):
        frame = frame.copy(deep=False)
        frame.isetitem(place, frame.iloc[:, place].to_numpy().astype(str).astype(np.float64))
    # Numbers that pandas holds as objects, beside pd.NA or as Decimals, are still numbers.
    for place in np.flatnonzero(kinds == np.dtype(object)):
        column = frame.iloc[:, place]
        if pd.api.types.infer_dtype(column) in _NUMBERS or column.isna().all():
            frame = frame.copy(deep=False)
            frame.isetitem(place, column.to_numpy(dtype=np.float64, na_value=np.nan))
    return frame


def column_kinds(frame: pd.DataFrame) -> set[Any]:
    """The dtypes that occur. Most frames are all floats, which pandas can tell without a loop."""
    if frame.iloc[:0].select_dtypes(np.float64).shape[1] == frame.shape[1]:
        return {np.dtype(np.float64)}
    return set(frame.dtypes.to_numpy())


def as_matrix(y: Any, argument: str = "y") -> tuple[Floats, list[str]]:
    """Values with NaN for missing, which callers must not write to, and the features' names."""
    frame = as_frame(y, argument)
    try:
        values = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        text = frame.select_dtypes(exclude=["number", "bool"]).columns
        raise InputError(
            f"`{argument}` must be numeric, but {listing(text)} holds text. Leave it out."
        ) from None
    return snap_to_decimals(np.ascontiguousarray(values)), [
        str(name) for name in frame.columns.tolist()
    ]


def aligned_with(y: Any, other: Any, argument: str) -> Any:
    """`other` with one entry for each row of `y`. Where both carry ids, they go by id."""
    y, other = as_pandas(y, "y"), as_pandas(other, argument)
    rows = len(as_frame(y))
    if isinstance(other, str) or not hasattr(other, "__len__"):
        raise InputError(f"`{argument}` must hold one value for each sample, not {other!r}.")
    if len(other) != rows:
        raise InputError(
            f"`{argument}` has {len(other):,} entries for {rows:,} samples. "
            "Samples go in rows: transpose the data if they are in columns."
        )
    if not (has_ids(y) and has_ids(other)) or y.index.equals(other.index):
        return other
    if other.index.is_unique and y.index.is_unique and y.index.isin(other.index).all():
        return other.loc[y.index]
    if pd.RangeIndex(rows).equals(other.index) or pd.RangeIndex(rows).equals(y.index):
        return other
    raise InputError(
        f"`{argument}` has other sample ids than the data. Give both the same index, or pass "
        "an array to match by position."
    )


def trimmed(column: pd.Series) -> pd.Series:
    """Text without the spaces around it, as from a file. What is then empty is missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    levels = column.cat.categories if column.dtype == "category" else column.unique()
    tidy = {x: tidy_level(x) or None if isinstance(x, str) else x for x in levels}
    if all(x == tidy[x] for x in tidy if isinstance(x, str)):
        return column
    found = column.astype(object).map(tidy)
    if column.dtype != "category":
        return found
    return found.astype(pd.CategoricalDtype(pd.Index(tidy.values()).dropna().unique()))


def as_levels(labels: Any, argument: str) -> tuple[Integers, list[str]]:
    """Codes, and the levels that occur as text: sorted, or in a Categorical's own order."""
    frame = as_frame(labels, argument).apply(trimmed)
    if frame.isna().to_numpy().any():
        raise InputError(
            f"`{argument}` is missing for {frame.isna().any(axis=1).sum():,} of the samples. "
            "Leave those samples out."
        )
    if frame.shape[1] > 1:  # several columns cross into one factor
        parts = [as_levels(column, argument) for _, column in frame.items()]
        cells, codes = np.unique([part[0] for part in parts], axis=1, return_inverse=True)
        names = [
            ", ".join(levels[code] for (_, levels), code in zip(parts, cell, strict=True))
            for cell in cells.T
        ]
        return codes.ravel().astype(np.int64), names
    codes, levels = pd.factorize(frame.iloc[:, 0], sort=True)
    return codes.astype(np.int64), [str(level) for level in levels]
