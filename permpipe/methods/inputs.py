"""Users' arrays and DataFrames, turned into what the methods compute on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import InputError, listing

Floats = NDArray[np.float64]
Notes = NDArray[np.object_]
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")
_EPSILON = float(np.finfo(float).eps)


def as_frame(y: Any, argument: str = "y") -> pd.DataFrame:
    """Samples in rows. A vector is one column, and unnamed columns are numbered from 0."""
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    if not isinstance(y, pd.DataFrame | pd.Series | pd.Categorical | dict):
        dimensions = np.ndim(y)
        if dimensions not in (1, 2):
            raise InputError(f"`{argument}` must be a vector, or a matrix with samples in rows.")
    frame = y if isinstance(y, pd.DataFrame) else pd.DataFrame(y, copy=False)
    if frame.empty:
        raise InputError(f"`{argument}` is empty: its shape is {frame.shape}.")
    # Numbers that pandas holds as objects, beside pd.NA or as Decimals, are still numbers.
    for place in np.flatnonzero(frame.dtypes.to_numpy() == np.dtype(object)):
        column = frame.iloc[:, place]
        if pd.api.types.infer_dtype(column) in _NUMBERS or column.isna().all():
            frame = frame.copy(deep=False)
            frame.isetitem(place, column.to_numpy(dtype=np.float64, na_value=np.nan))
    return frame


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
    return np.ascontiguousarray(values), [str(name) for name in frame.columns.tolist()]


def aligned_with(y: Any, other: Any, argument: str) -> Any:
    """`other` with one entry for each row of `y`. Where both carry ids, they go by id."""
    rows = len(as_frame(y))
    if isinstance(other, str) or not hasattr(other, "__len__"):
        raise InputError(f"`{argument}` must hold one value for each sample, not {other!r}.")
    other = pd.DataFrame(other) if isinstance(other, dict) else other
    if len(other) != rows:
        raise InputError(
            f"`{argument}` has {len(other):,} entries for {rows:,} samples. "
            "Samples go in rows: transpose the data if they are in columns."
        )
    labelled = pd.Series | pd.DataFrame
    if not (isinstance(y, labelled) and isinstance(other, labelled)) or y.index.equals(other.index):
        return other
    if other.index.is_unique and y.index.is_unique and y.index.isin(other.index).all():
        return other.loc[y.index]
    if pd.RangeIndex(rows).equals(other.index) or pd.RangeIndex(rows).equals(y.index):
        return other
    raise InputError(
        f"`{argument}` has other sample ids than the data. Give both the same index, or pass "
        "an array to match by position."
    )


def as_levels(labels: Any, argument: str) -> tuple[NDArray[np.int64], list[str]]:
    """Codes, and the levels that occur as text: sorted, or in a Categorical's own order."""
    frame = as_frame(labels, argument)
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


def blank_notes(features: int) -> Notes:
    return np.full(features, None, dtype=object)


def add_note(notes: Notes, where: NDArray[np.bool_] | np.bool_, text: str) -> None:
    """Give a reason to features that have none yet."""
    notes[where & pd.isna(notes)] = text


def screen(values: Floats, *, constant: bool = True) -> Notes:
    """Why each feature cannot be tested by any method, or None."""
    notes = blank_notes(values.shape[1])
    add_note(notes, np.isnan(values).all(axis=0), "all values are missing")
    add_note(notes, np.isinf(values).any(axis=0), "has infinite values")
    if constant:
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        with np.errstate(invalid="ignore", over="ignore"):
            add_note(notes, high - low <= 16 * _EPSILON * magnitude(values), "constant")
    return notes


def magnitude(values: Floats) -> Floats:
    """The largest absolute value of each feature."""
    return np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))


def tie_tolerance(size: Floats, spread: Floats) -> Floats:
    """How far rounding can move a statistic that is scaled to lie between −1 and 1.

    Decimals are stored with an error in proportion to their `size` (see `magnitude`), and
    dividing by their standard deviation `spread` enlarges it.
    """
    return 1e-12 + 16 * _EPSILON * size / spread


def scatter(values: NDArray, tested: NDArray[np.bool_]) -> Floats:
    """Values of the tested features, among NaN for the others."""
    full = np.full((len(tested), *np.shape(values)[1:]), np.nan)
    full[tested] = values
    return full


def text_column(texts: Sequence[Any] | NDArray) -> Any:
    """Text with nulls, of the same type in Parquet even if all are null."""
    return pd.array(texts, dtype=pd.StringDtype(na_value=np.nan))
