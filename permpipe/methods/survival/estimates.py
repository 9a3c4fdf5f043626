"""Hazard ratios, from a Cox model of each feature with the covariates."""

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers
from permpipe.methods.survival import cox
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.scores import Scores


def _fit(null: NullModel, values: Floats, spreads: Floats) -> Floats:
    """`values` is (samples, models, columns). The result is (2, models, columns)."""
    values = values[null.sets.samples]
    present = 1.0 - np.isnan(values[..., 0])
    fit = cox.fit(null.sets, null.beside_covariates(np.nan_to_num(values)), present)
    beta, errors = (x[:, : values.shape[2]] for x in fit)
    return np.where(np.isnan(errors), np.nan, [beta, errors]) / np.where(
        spreads > 0, spreads, np.nan
    )


def log_hazard_ratios(scores: Scores, chosen: Integers, threads: int) -> Floats:
    """Estimates and standard errors, (2, features), for one unit of features with one column.
    They are NaN where the likelihood has no maximum."""

    def work(own: Integers) -> Floats:
        return _fit(scores.null, scores.values[:, own, None], scores.spreads[own, None])[..., 0]

    batch = scores.null.batch(1)
    pieces = (chosen[first : first + batch] for first in range(0, len(chosen), batch))
    return np.hstack([np.empty((2, 0)), *in_threads(work, pieces, threads)])


def of_groups(scores: Scores, feature: int) -> Floats:
    """The same for each of several groups against the first: (2, groups − 1)."""
    groups = scores.several[feature]
    return _fit(scores.null, groups.columns[:, None], groups.spreads)[:, 0]
