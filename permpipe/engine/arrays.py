"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def scatter(values: NDArray, tested: Flags) -> Floats:
    """Values of the tested features, among NaN for the others."""
    full = np.full((len(tested), *np.shape(values)[1:]), np.nan)
    full[tested] = values
    return full
