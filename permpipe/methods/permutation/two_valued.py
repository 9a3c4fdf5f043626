"""Which features are risks, and their events."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.engine.screening import Reasons, add_reason, untestable_reasons
from permpipe.methods.permutation.response import level_codes

_KNOWN_EVENTS = {"0": "1", "1": "1", "False": "True", "True": "True"}


@dataclass(frozen=True, eq=False)
class Events:
    """The event is a feature's second level, or its higher number."""

    features: list[str]
    values: Floats  # (samples, features): 1, 0 or NaN, and for changes also −1
    names: list[str | None]  # of the events
    unit: Floats  # of `effect`: how far apart a feature's two numbers lie
    possible: Flags  # the feature has two values, or one that tells whether it is the event
    certain: Flags  # its values are not numbers that a measurement might also take
    reasons: Reasons


def events_in(y: Any, as_categories: Flags, changes: bool) -> Events:
    """With `changes`, `y` holds differences within pairs."""
    frame = as_frame(y)
    numeric = {x: pd.api.types.is_numeric_dtype(x) for x in set(frame.dtypes)}
    numbers = np.array([numeric[x] for x in frame.dtypes])
    values, levels = np.empty(frame.shape), {}
    if numbers.any():
        values[:, numbers] = as_matrix(frame.iloc[:, numbers])[0]
    if not numbers.all():
        values[:, ~numbers], _, found = level_codes(frame.iloc[:, ~numbers])
        levels = dict(zip(np.flatnonzero(~numbers), found, strict=True))
    reasons = untestable_reasons(values, constant=False)
    values[np.isinf(values)] = np.nan
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    features, gaps = [str(x) for x in frame.columns], np.isnan(values)
    if changes:
        whole = numbers & (np.isin(values, (-1, 0, 1)) | gaps).all(axis=0) & pd.isna(reasons)
        return Events(features, values, [None] * len(low), np.ones(len(low)), whole, whole, reasons)
    two = ((values == low) | (values == high) | gaps).all(axis=0) & pd.isna(reasons)
    plain = two & np.isin(low, (0, 1)) & np.isin(high, (0, 1))
    unit = np.where(two & ~plain & ~as_categories & (high > low), high - low, 1.0)
    event = np.where(plain, 1, high)
    names: list[str | None] = [f"{x:.15g}" for x in event]
    unknown = two & (low == high) & ~plain
    for j, own in levels.items():
        names[j] = own[-1] if len(own) > 1 else _KNOWN_EVENTS.get("".join(own))
        event[j], unknown[j] = len(own) - 1 if names[j] in own else 1, names[j] is None
    for j in np.flatnonzero([pd.api.types.is_bool_dtype(x) for x in frame.dtypes]):
        names[j] = "True"
    add_reason(reasons, unknown, "one level only: to test it, code the event as 1 and else 0")
    categories = as_categories | ~numbers
    possible = (two & ~unknown) | (categories & ~(high > low))
    events = np.where(gaps, np.nan, values == event)
    return Events(features, events, names, unit, possible, plain | categories, reasons)
