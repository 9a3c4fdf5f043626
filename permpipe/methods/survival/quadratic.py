"""Tests that are computed one row at a time: U' V⁻ U, of one column or of several."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined

_CELLS = 2**20


def as_score(chi_squared: Floats, df: float) -> Floats:
    """The |z| with the same tail probability, so that maxT can compare any two features."""
    if df == 1:
        return np.sqrt(chi_squared)
    tail = special.chdtrc(df, chi_squared)
    # Past the smallest float the order must still be kept.
    past = np.sqrt(np.maximum(chi_squared - special.chdtri(df, 1e-300), 0))
    return np.asarray(np.abs(special.ndtri(np.maximum(tail, 1e-300) / 2)) + past)


def chi_squared_of(u: Floats, covariance: Floats) -> tuple[Floats, Integers]:
    """With its degrees of freedom, which are fewer where a group is never at risk."""
    variances, axes = np.linalg.eigh(covariance)  # which reads the lower triangle
    kept = variances > 1e-9 * np.abs(variances[:, -1:])
    along = np.einsum("bc,bcd->bd", u, axes)
    return (kept * along**2 / np.where(kept, variances, 1)).sum(axis=1), kept.sum(axis=1)


class Quadratic:
    """In the permutations `orders`, sample i takes the values of sample `orders[b, i]`."""

    title: str  # for the column `test`
    size: int  # of U

    def moments(self, orders: NDArray) -> tuple[Floats, Floats]:
        """U and V: (permutations, size), and (permutations, size, size)."""
        raise NotImplementedError

    def observed(self, unmoved: NDArray, null_value: float) -> tuple[float, int, float]:
        """The chi-squared, its degrees of freedom, and the score."""
        u, v = self.moments(unmoved)
        (chi_squared,), (df,) = chi_squared_of(u - null_value, v)
        sign = np.sign(u[0, 0] - null_value) if self.size == 1 else 1
        return chi_squared, df, float(sign * as_score(chi_squared, max(df, 1)))

    def scores(self, orders: NDArray, df: int) -> Floats:
        """z, which has no sign if U has several entries."""
        step, found = max(1, _CELLS // self.size**2), []
        for first in range(0, len(orders), step):
            u, v = self.moments(orders[first : first + step])
            if self.size == 1:
                found.append(u[:, 0] / np.sqrt(np.where(v[:, 0, 0] > 0, v[:, 0, 0], np.inf)))
            else:
                found.append(as_score(chi_squared_of(u, v)[0], df))
        return np.concatenate(found)


class InTimeOrder:
    """The samples that have a group, stratum by stratum and from the shortest time on."""

    def __init__(self, codes: Floats, time: Floats, strata: Integers) -> None:
        self.codes = np.nan_to_num(codes, nan=-1).astype(np.int64)
        order = np.lexsort((time, strata))
        self.samples = order[self.codes[order] >= 0]
        self.edges = np.flatnonzero(np.r_[True, np.diff(strata[self.samples]) != 0, True])
        self.time = time[self.samples]


@inlined
def deal(codes: Integers, order: NDArray, samples: Integers, out: Integers) -> None:
    """The group that each of `samples` takes. Gaps are passed over, as in `kernel.py`."""
    for i in range(len(samples)):
        source = order[samples[i]]
        while codes[source] < 0:
            source = order[source]
        out[i] = codes[source]
