"""The features as the numbers that a family takes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.design.features import text_columns, with_numbers_read
from permpipe.engine.arrays import Floats
from permpipe.engine.inputs import as_frame, as_matrix, trimmed
from permpipe.engine.screening import Reasons, add_reason, untestable_reasons
from permpipe.errors import InputError, listing


class Outcome(NamedTuple):
    features: list[str]
    values: Floats  # (feature, row); those that cannot be tested are 0
    reasons: Reasons
    events: list[str | None]  # of a feature of two levels, the one that counts as 1


def outcome_of(y: Any, family: str) -> Outcome:
    frame = as_frame(with_numbers_read(y))
    events: list[str | None] = [None] * frame.shape[1]
    if text_columns(frame)[0]:
        frame = frame.copy(deep=False)
        for place, (name, column) in enumerate(frame.items()):
            if not pd.api.types.is_numeric_dtype(column):
                codes, levels = pd.factorize(trimmed(column), sort=True)
                _require_two(str(name), levels, family)
                frame.isetitem(place, np.where(codes < 0, np.nan, codes))
                events[place] = str(levels[1]) if len(levels) > 1 else None
    values, features = as_matrix(frame)
    reasons = untestable_reasons(values)
    values = np.where(pd.isna(reasons), values, 0).T
    low, high = (x.reduce(values, axis=1, keepdims=True) for x in (np.fmin, np.fmax))
    if family == "binomial":
        unfit = ((low < values) & (values < high)).any(axis=1)
        _set_aside(unfit, reasons, features, family, "has more than two values")
        values = np.where(np.isnan(values), np.nan, values == high)
        flags = [pd.api.types.is_bool_dtype(x) for x in frame.dtypes]
        named = zip(events, flags, high[:, 0], pd.isna(reasons), strict=True)
        events = [
            (x or ("True" if flag else f"{top:.15g}")) if ok else None for x, flag, top, ok in named
        ]
    if family == "poisson":
        _set_aside(low[:, 0] < 0, reasons, features, family, "has negative values")
    return Outcome(features, np.ascontiguousarray(values), reasons, events)


def _require_two(name: str, levels: Any, family: str) -> None:
    if family == "poisson" or len(levels) > 2:
        raise InputError(
            f"{name!r} holds the categories {listing(map(str, levels), 6)}, but `family: {family}` "
            f"takes {'counts' if family == 'poisson' else 'two at most'}. Recode it, or test it by "
            "`statistic: chisq` without `resampling: scores` and `mixed`.",
            "family",
        )


def _set_aside(unfit: Any, reasons: Reasons, features: list[str], family: str, why: str) -> None:
    if unfit.any() and unfit[pd.isna(reasons)].all():
        raise InputError(
            f"`family: {family}` does not fit {features[unfit.argmax()]}, which {why}. For "
            "measurements remove `family`; and name any code for a missing value under `missing`.",
            "family",
        )
    add_reason(reasons, unfit, why)
