"""The features in a user's table: numbers, text, and differences of paired columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.expressions import formula_names
from permpipe.engine.inputs import as_frame, as_matrix, column_kinds, trimmed
from permpipe.errors import InputError, listing, suggestion
from permpipe.formats.numbers import PLAIN, is_missing_number, is_number

_FEW_LEVELS = 4  # as many numbers may be codes, as in 1, 2, 3, 4 and unknown


def with_numbers_read(y: Any) -> Any:
    """Numbers that are held as text become numbers, so that they are not taken for categories."""
    if not text_columns(y)[0]:
        return y
    frame = as_frame(y).copy(deep=False)
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype == "category":
            # Declared categories stay so, unless they are fractions that seldom repeat.
            many = column.nunique() > max(column.count() / 2, _FEW_LEVELS)
            if not (many and (pd.to_numeric(column.cat.categories, "coerce") % 1 > 0).any()):
                continue
            column = column.astype(object)
        if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
            raise InputError(
                f"{str(name)!r} holds dates. Leave it out, or subtract a date to test the days."
            )
        if column.dtype.kind not in "OSUT":
            continue
        text = trimmed(column).map(str, na_action="ignore")
        cells = [x for x in text.dropna().unique() if not is_missing_number(x)]
        odd = [x for x in cells if not PLAIN.fullmatch(x)]
        if cells and not odd:
            frame.isetitem(place, text.where(text.isin(cells)).to_numpy(float, na_value=np.nan))
        elif sum(map(is_number, cells)) > max(len(cells) / 2, _FEW_LEVELS):
            raise InputError(
                f"{str(name)!r} holds numbers as text, beside {listing(odd, 3)}. Convert it to "
                "numbers. If they are categories, a permutation test takes `statistic: chisq`."
            )
    return frame


def text_columns(y: Any) -> tuple[list[str], bool]:
    """The features that are not numbers, and whether any other is."""
    frame = as_frame(y)
    text = {x for x in column_kinds(frame) if not pd.api.types.is_numeric_dtype(x)}
    names = [str(x) for x, kind in frame.dtypes.items() if kind in text] if text else []
    return names, len(names) < frame.shape[1]


def differences_of(y: Any, pairs: Mapping[str, tuple[str, ...]]) -> pd.DataFrame:
    """For each name, its second column minus its first."""
    table = as_frame(y).rename(columns=str)
    known, found = list(table.columns), {}
    for name, pair in pairs.items():
        for column in pair:
            if known.count(column) != 1:
                raise InputError(
                    f"`differences` names {column!r}, which must be one column of `y`. "
                    f"{suggestion(column, known)}"
                )
        first, second = as_matrix(table[list(pair)])[0].T
        found[name] = pd.Series(second, table.index) - first
    return pd.DataFrame(found)


def split_off_formula(y: Any, formula: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The features and the sheet, where one table holds both."""
    table = as_frame(y)
    named = table.columns.map(str).isin(formula_names(formula))
    return table.loc[:, ~named], table
