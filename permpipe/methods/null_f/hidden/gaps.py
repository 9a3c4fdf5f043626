"""Features with a few missing values, filled in so that they can show the factors and the null.

A feature's own test uses only the values that it has.
"""

from dataclasses import replace

import numpy as np

from permpipe.design.linear_fit import LinearFit
from permpipe.engine.arrays import Flags, Floats

MOST_MISSING = 0.2  # of a feature's values
_CELLS = 2**22  # of the systems that are solved at once


def nearly_complete(fit: LinearFit) -> Flags:
    """The features that vary, lack few values, and still settle every column of the model."""
    gaps, own = np.isnan(fit.values), fit.residuals
    missing, empty = gaps.sum(axis=0), gaps.all(axis=1).sum()
    whole = (own.df == fit.term.df[1] - missing) & (own.squares > 0)
    return np.asarray(whole & (missing - empty <= MOST_MISSING * (len(gaps) - empty)))


def filled(fit: LinearFit, chosen: Flags, precision: Floats) -> tuple[Floats, Floats]:
    """The values and the residuals, in units of `fit.residuals.unit`.

    A gap takes its expectation, if the residuals' covariance is the inverse of `precision`. It
    then has no noise of its own, so the residuals are stretched to make up for that.
    """
    values = fit.values[:, chosen] / fit.residuals.unit[chosen]
    gaps, values = np.isnan(values), np.nan_to_num(values)
    missing = gaps.sum(axis=0)
    for count in np.unique(missing[missing > 0]):
        alike = np.flatnonzero(missing == count)
        for own in np.array_split(alike, len(alike) * count**2 // _CELLS + 1):
            rows = np.nonzero(gaps[:, own].T)[1].reshape(-1, count)
            pull = (precision @ values[:, own])[rows, np.arange(len(own))[:, None]]
            system = precision[rows[:, :, None], rows[:, None]]
            values[rows, own[:, None]] = -np.linalg.solve(system, pull[..., None])[..., 0]
    whole, df = replace(fit, values=values, means=fit.means[chosen]), fit.term.df[1]
    return values, whole.errors() * (whole.residuals.unit * np.sqrt(df / (df - missing)))
