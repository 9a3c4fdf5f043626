"""What the tables of the test and of the scan share: one row for each trait and percentage."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import counted, listing
from permpipe.methods.contamination.cohort import Cohort, Integers, relocated
from permpipe.methods.inputs import Floats, Notes, text_column
from permpipe.methods.result import ALPHA


def long_table(
    cohort: Cohort,
    percentages: Floats,
    notes: Notes,
    rows: Integers,
    higher: NDArray[np.bool_],
    columns: Mapping[str, NDArray],
) -> pd.DataFrame:
    """`higher` and `columns` are of the traits `rows`. Rows with a note get no values."""
    tested = pd.isna(notes)

    def spread(values: NDArray, blank: object) -> NDArray:
        full = np.full(notes.shape, blank, dtype=values.dtype)
        full[rows] = values if values.ndim == 2 else values[:, None]
        return np.where(tested, full, blank).ravel()  # type: ignore[call-overload]

    moved = relocated(cohort.sizes[:, 0], percentages)
    direction = np.where(higher, "negatives_higher", "negatives_lower").astype(object)
    return pd.DataFrame(
        {
            "feature": text_column(np.repeat(np.array(cohort.features, object), len(percentages))),
            "percentage": np.tile(percentages, len(notes)),
            "direction": text_column(spread(direction, None)),
            "n_negative": (cohort.sizes[:, :1] - moved).ravel(),
            "n_positive": (cohort.sizes[:, 1:] + moved).ravel(),
            **{
                name: spread(values, False if values.dtype == bool else np.nan)
                for name, values in columns.items()
            },
            "note": text_column(notes.ravel()),
        }
    )


def paradox_warnings(table: pd.DataFrame, by: str, direction: str) -> tuple[str, ...]:
    """Names the traits with the paradox, those with the smallest `by` first."""
    found = table[table["paradox"]].sort_values([by, "feature"])["feature"].unique()
    if not len(found):
        return ()
    tested = table.loc[table["p"].notna(), "feature"].nunique()
    chance = round(tested * ALPHA / 2)
    text = (
        f"Possible paradox in {counted(len(found), 'trait')} ({listing(found, 5)}): the groups "
        f"differ in skewness (p ≤ {ALPHA}) in a way that points against the order of their means, "
        "as when false negatives have reversed it."
    )
    if chance:
        text += f" Among {tested:,} traits, chance alone would mark roughly {chance:,}."
    if direction == "auto":
        text += " `direction: auto` follows the means; compare `direction: skewness`."
    return (text,)
