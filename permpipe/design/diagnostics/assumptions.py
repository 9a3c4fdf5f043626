"""Skewed values, and values that are missing by group: what some tests' levels cannot stand."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from permpipe.engine.arrays import Floats
from permpipe.engine.screening import magnitude
from permpipe.errors import counted, listing

_LEVEL = 0.01
_MANY = 100  # features, of which some always stand out
_FEWEST_FOR_SKEWNESS = 8


def standing_out(p: Floats, features: Sequence[str]) -> str:
    """Names the features with a small p, if chance does not explain them. Otherwise it is empty."""
    count, total = int((p <= _LEVEL).sum()), len(p)
    if not count:
        return ""
    common = count >= total / 10 and special.bdtrc(count - 1, total, _LEVEL) <= _LEVEL
    if not common and (total >= _MANY or p.min() > _LEVEL / total):
        return ""
    names = sorted(np.array(features, object)[p <= _LEVEL])
    return f"{counted(count, 'feature')} ({listing(names, 5)})"


def skewness_p(values: Floats) -> Floats:
    """D'Agostino's (1970) test for each column whose skewness is beyond ±1, and else 1."""
    p, sizes = np.ones(values.shape[1]), (~np.isnan(values)).sum(axis=0)
    with np.errstate(all="ignore"):
        values = values / magnitude(values)
        values -= np.nansum(values, axis=0) / sizes
        squares = values * values
        second, third = (np.nansum(x, axis=0) / sizes for x in (squares, squares * values))
        strong = (third**2 > second**3) & (second > 1e-18) & (sizes >= _FEWEST_FOR_SKEWNESS)
    for size in np.unique(sizes[strong]):
        from scipy.stats import skewtest  # slow to import

        alike = strong & (sizes == size)
        p[alike] = skewtest(np.sort(values[:, alike], axis=0)[:size]).pvalue
    return p


def missing_by_term_p(gaps: Floats, tested: Floats, freedom: int) -> Floats:
    """The score test of whether being missing goes with a term.

    `gaps` marks missing values, and is centred within blocks. `tested` is orthonormal.
    """
    explained, total = np.square(tested.T @ gaps).sum(axis=0), np.square(gaps).sum(axis=0)
    return np.asarray(special.chdtrc(tested.shape[1], freedom * explained / np.maximum(total, 0.1)))
