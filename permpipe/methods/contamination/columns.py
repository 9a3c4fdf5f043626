"""What the tables of the test and of the scan share: one row for each trait and percentage."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.screening import Reasons
from permpipe.errors import counted, listing
from permpipe.methods.contamination.cohort import StatusCohort, relocated
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.notices import Notice, warning
from permpipe.result import ALPHA, text_column


def long_table(
    cohort: StatusCohort,
    percentages: Floats,
    reasons: Reasons,
    rows: Integers,
    higher: Flags,
    columns: Mapping[str, NDArray],
) -> pd.DataFrame:
    """`higher` and `columns` are of the traits `rows`. Rows with a note get no values."""
    tested = pd.isna(reasons)

    def spread(values: NDArray, blank: object) -> NDArray:
        full = np.full(reasons.shape, blank, dtype=values.dtype)
        full[rows] = values if values.ndim == 2 else values[:, None]
        return np.where(tested, full, blank).ravel()  # type: ignore[call-overload]

    moved = relocated(cohort.sizes[:, 0], percentages)
    direction = np.where(higher, "negatives_higher", "negatives_lower").astype(object)
    return pd.DataFrame(
        {
            "feature": text_column(np.repeat(np.array(cohort.features, object), len(percentages))),
            "percentage": np.tile(percentages, len(reasons)),
            "direction": text_column(spread(direction, None)),
            "n_negative": (cohort.sizes[:, :1] - moved).ravel(),
            "n_positive": (cohort.sizes[:, 1:] + moved).ravel(),
            **{
                name: spread(values, False if values.dtype == bool else np.nan)
                for name, values in columns.items()
            },
            "note": text_column(reasons.ravel()),
        }
    )


def paradox_warnings(table: pd.DataFrame, by: str, direction: str) -> tuple[Notice, ...]:
    """Names the traits with the paradox, if more have it than chance explains.

    `by` is the p-value of the difference in skewness. Chance marks up to one trait in twenty, and
    many at once where traits are correlated, so counting the marks would not do.
    """
    traits = table[table[by].notna()].drop_duplicates("feature").sort_values([by, "feature"])
    if not traits["paradox"].any():
        return ()
    rate = adjust_pvalues(traits[by].where(traits["paradox"], 1).to_numpy(), "bh")
    found = traits["feature"][rate <= ALPHA].tolist()
    if not found:
        return ()
    level = f"false discovery rate {ALPHA} among {len(traits):,}" if len(traits) > 1 else ""
    text = (
        f"Possible paradox in {counted(len(found), 'trait')} ({listing(found, 5)}): the groups "
        f"differ in skewness ({level or f'p ≤ {ALPHA}'}) in a way that points against the order of "
        "their means, as when false negatives have reversed it."
    )
    if direction == "auto":
        text += " `direction: auto` follows the means; compare `direction: skewness`."
    if direction == "both":
        text += " There a small p need not be in the true direction; compare `direction: skewness`."
    return (warning("skewness-paradox", text),)
