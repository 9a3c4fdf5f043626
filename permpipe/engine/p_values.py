"""The one place where counts become p-values."""

import numpy as np
from numpy.typing import ArrayLike

from permpipe.engine.arrays import Floats


def p_values(reached: ArrayLike, total: ArrayLike, holds_observed: ArrayLike) -> Floats:
    """From how many of `total` null values were at least as extreme as the observed one.

    Where the null values hold the observed one, as an enumeration does, p is their share.
    Otherwise it joins them, as in (1 + count) / (1 + B), so that p is never 0 (Phipson and Smyth
    2010). Each argument may differ from row to row.
    """
    added = 1 - np.asarray(holds_observed, np.int64)
    return np.asarray((np.asarray(reached) + added) / (np.asarray(total) + added))
