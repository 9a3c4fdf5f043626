"""What a null says of one row, so that rearrangements can be drawn where its statistic is large."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers

MOST_SUMS = 2
_MOST_CLASSES = 16


@dataclass(frozen=True)
class Tilt:
    """A rearrangement deals items to slots, and the statistic goes with the sums of item × slot.

    The sums only guide the draws. `scores` judges them, so a rough guide costs precision alone.
    """

    items: Floats  # (n, sums)
    slots: Floats | None  # (n, sums); None where the items' signs are flipped
    strata: Integers  # of item i, and of slot i
    # From (draws, n) of each slot's item, or of signs, to the scores that the null gives them.
    scores: Callable[[NDArray], Floats]
    fine: bool = False  # its extremes lie in narrow directions, so more of those are tried


def classes_of(slots: Floats) -> Integers:
    """Slots that are alike share a class. Many are grouped by k-means of their first column."""
    rounded = np.round(slots / np.maximum(np.abs(slots).max(axis=0), 1e-300), 9)
    codes = np.unique(rounded @ np.array([1, np.pi])[: slots.shape[1]], return_inverse=True)[1]
    if codes.max() < _MOST_CLASSES:
        return codes
    x = rounded[:, 0]
    levels = np.unique(x)
    # Half by rank and half by value, so that an outlier starts in a class of its own.
    spread = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / np.ptp(levels)
    cuts = np.interp(np.linspace(0, 2, _MOST_CLASSES + 1)[1:-1], spread, levels)
    for _ in range(4):
        codes = np.searchsorted(cuts, x)
        sizes = np.bincount(codes)
        means = np.bincount(codes, x)[sizes > 0] / sizes[sizes > 0]
        cuts = (means[1:] + means[:-1]) / 2
    return np.unique(codes, return_inverse=True)[1]
