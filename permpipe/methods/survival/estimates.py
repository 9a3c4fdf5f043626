"""Hazard ratios, from a Cox model of each row's columns with all that is fitted beside them."""

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers
from permpipe.methods.survival import cox
from permpipe.methods.survival.fine_gray import robust_errors
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.scores import Scores


def _fit(null: NullModel, values: Floats, beside: Floats, spreads: Floats) -> Floats:
    """`values` is (samples, models, columns). The result is (2, models, columns)."""
    present, x = (
        1.0 - np.isnan(values[..., 0]),
        null.beside_covariates(np.nan_to_num(values), beside),
    )
    fit = cox.fit(null.sets, x, present)
    if null.sets.carries:
        fit = fit._replace(errors=robust_errors(null.sets, x, present, fit))
    beta, errors = (x[:, : values.shape[2]] for x in fit)
    return np.where(np.isnan(errors), np.nan, [beta, errors]) / np.where(
        spreads > 0, spreads, np.nan
    )


def log_hazard_ratios(scores: Scores, chosen: Integers, threads: int) -> Floats:
    """Estimates and standard errors, (2, rows), for one unit of rows with one column.
    They are NaN where the likelihood has no maximum."""

    def work(own: Integers) -> Floats:
        values, beside, _ = scores.columns.at(own)
        return _fit(scores.null, values[..., None], beside, scores.spreads[own, None])[..., 0]

    batch = scores.null.batch(1)
    pieces = (chosen[first : first + batch] for first in range(0, len(chosen), batch))
    return np.hstack([np.empty((2, 0)), *in_threads(work, pieces, threads)])


def of_several(scores: Scores, row: int) -> Floats:
    """The same for a row of several columns, such as groups against the first: (2, columns)."""
    (values, beside, _), spreads = scores.several[row]
    return _fit(scores.null, values[:, None], beside[:, :1], spreads)[:, 0]
