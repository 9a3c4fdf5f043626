"""Which features hold text, and which only hold numbers as text."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine import inputs
from permpipe.errors import InputError, listing
from permpipe.formats.numbers import PLAIN, is_missing_number, is_number

_FEW_LEVELS = 4  # as many numbers may be codes, as in 1, 2, 3, 4 and unknown


def with_numbers_read(y: Any) -> Any:
    """Numbers that are held as text become numbers, so that they are not taken for categories."""
    if not text_columns(y)[0]:
        return y
    frame = inputs.as_frame(y).copy(deep=False)
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype == "category":
            # Declared categories stay so, unless they are fractions that seldom repeat.
            many = column.nunique() > max(column.count() / 2, _FEW_LEVELS)
            if not (many and (pd.to_numeric(column.cat.categories, "coerce") % 1 > 0).any()):
                continue
            column = column.astype(object)
        if column.dtype.kind not in "OSUT":
            continue
        text = inputs.trimmed(column).map(str, na_action="ignore")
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
    frame = inputs.as_frame(y)
    text = {x for x in inputs.column_kinds(frame) if not pd.api.types.is_numeric_dtype(x)}
    names = [str(x) for x, kind in frame.dtypes.items() if kind in text] if text else []
    return names, len(names) < frame.shape[1]
