"""What the tables of the test and of the scan share: one row for each trait and percentage."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.screening import add_reason
from permpipe.errors import counted, listing
from permpipe.info import Info
from permpipe.methods.contamination.cohort import FEWEST_NEGATIVES, StatusCohort, relocated
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.notices import Notice, warning
from permpipe.result import ALPHA, text_column


class TraitGrid:
    """A cohort's traits against the percentages. `rows` are the traits that can be tested."""

    def __init__(self, cohort: StatusCohort, percentages: Floats) -> None:
        self.cohort, self.percentages = cohort, percentages
        self._asked = relocated(cohort.sizes[:, 0], percentages)
        too_many = cohort.sizes[:, :1] - self._asked < FEWEST_NEGATIVES
        # A percentage that leaves too few of a trait's negatives repeats the last that does not.
        self.moved = np.maximum.accumulate(np.where(too_many, 0, self._asked), axis=1)
        self.reasons = reasons = np.repeat(cohort.reasons[:, None], len(percentages), axis=1)
        add_reason(reasons, too_many, "fewer than two test-negatives with a value would be left")
        self.rows = np.flatnonzero(pd.isna(reasons[:, 0]))

    def describe(self) -> Info:
        return {
            "n_negative": int((~self.cohort.positive).sum()),
            "n_positive": int(self.cohort.positive.sum()),
            "n_no_status": self.cohort.left_out,
            "strata": int(self.cohort.stratum[-1]) + 1,
            "family": "percentage",
            "percentages": self.percentages.tolist(),
        }

    def table(self, higher: Flags, columns: Mapping[str, NDArray]) -> pd.DataFrame:
        """`higher` and `columns` are of the traits `rows`. Rows with a note get no values."""
        features, sizes = np.array(self.cohort.features, object), self.cohort.sizes
        direction = np.where(higher, "negatives_higher", "negatives_lower").astype(object)
        return pd.DataFrame(
            {
                "feature": text_column(features.repeat(len(self.percentages))),
                "percentage": np.tile(self.percentages, len(features)),
                "direction": text_column(self._column(direction)),
                "n_negative": (sizes[:, :1] - self._asked).ravel(),
                "n_positive": (sizes[:, 1:] + self._asked).ravel(),
                **{name: self._column(values) for name, values in columns.items()},
                "note": text_column(self.reasons.ravel()),
            }
        )

    def _column(self, values: NDArray) -> NDArray:
        blank = False if values.dtype == bool else np.nan
        full = np.full(self.reasons.shape, blank, dtype=values.dtype)
        full[self.rows] = values if values.ndim == 2 else values[:, None]
        return np.where(pd.isna(self.reasons), full, blank).ravel()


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
