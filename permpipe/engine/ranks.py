"""Mid-ranks."""

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.engine.precision import rounding_apart


def mid_ranks(values: Floats, slack: Floats | float = 0.0) -> Floats:
    """By column, among the values present. Neighbours tie within `slack`, or rounding."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    with np.errstate(invalid="ignore"):
        breaks = ~(np.diff(ordered, axis=0) <= slack)
        spread = np.fmax.reduce(values, axis=0) - ordered[0]
    breaks &= ~rounding_apart(ordered[:-1], ordered[1:], spread)
    places = np.arange(1, len(values) + 1)[:, None]
    edge = np.ones((1, values.shape[1]), bool)
    first = np.maximum.accumulate(places * np.r_[edge, breaks], axis=0)
    last = np.minimum.accumulate(np.where(np.r_[breaks, edge], places, len(values))[::-1], axis=0)
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (first + last[::-1]) / 2, axis=0)
    return np.where(np.isnan(values), np.nan, ranks)
