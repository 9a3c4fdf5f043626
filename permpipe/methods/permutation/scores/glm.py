"""Generalised linear models of many features at once, by Newton's method."""

import numpy as np
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.methods.permutation.scores.whitened import Fitted, null_space, transposed

RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio"}
_MOST_STEPS = 100
_CONVERGED = 1e-13  # the fall in deviance that a further step promises
_LONGEST_STEP = 5.0  # in any row's linear predictor
_RIDGE = 1e-14


def least_squares(y: Floats, columns: Floats, offset: Floats) -> Fitted:
    """`y` is (feature, row), with NaN for missing. `columns` are near orthonormal, and may have
    the features as a first axis."""
    present = ~np.isnan(y)
    errors = np.where(present, y - offset, 0)
    present = present[:1] if present.all() and columns.ndim == 2 else present
    gram = transposed(columns) @ (present[:, :, None] * columns) + null_space(present, columns)
    inverse, coefficients = np.linalg.inv(gram), np.zeros((len(y), columns.shape[-1]))
    for _ in range(2):  # twice, for large means
        step = (inverse @ _times(errors, columns)[:, :, None])[:, :, 0]
        coefficients, errors = (
            coefficients + step,
            errors - present * _times(step, transposed(columns)),
        )
    return Fitted(lambda x: present[:, :, None] * x, errors, coefficients, _of_two(y, errors))


def _times(vectors: Floats, matrix: Floats) -> Floats:
    """Each feature's vector by its own matrix, or by the one that all share."""
    return np.asarray(vectors @ matrix if matrix.ndim == 2 else (vectors[:, None] @ matrix)[:, 0])


def _of_two(y: Floats, errors: Floats) -> Floats | None:
    """The variance that a feature of two values must have at its fitted mean; 0 for the others."""
    low, high = (x.reduce(y, axis=1, keepdims=True) for x in (np.fmin, np.fmax))
    two = ((y == low) | (y == high) | np.isnan(y)).all(axis=1, keepdims=True)
    if not two.any():
        return None
    means = y - errors
    return np.asarray(two * np.fmax((means - low) * (high - means), 0))


def _moments(family: str, y: Floats, link: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's residual, weight and deviance."""
    if family == "binomial":
        sign = 2 * y - 1
        missed = special.expit(-sign * link)
        return sign * missed, missed * special.expit(sign * link), 2 * np.logaddexp(0, -sign * link)
    means = np.exp(link)
    return y - means, means, 2 * (special.xlogy(y, y) - y * link - y + means)


def glm(family: str, y: Floats, columns: Floats, offset: Floats) -> Fitted:
    """With the canonical link. Where the likelihood has no maximum, the weights go to 0."""
    present = ~np.isnan(y)
    # Counts are fitted at a mean of 1, so that one tolerance serves all.
    unit = np.nanmean(y, axis=1, keepdims=True) if family == "poisson" else np.ones((len(y), 1))
    offset = np.broadcast_to(offset - np.log(unit), y.shape)
    y, fixed = np.nan_to_num(y / unit), null_space(present, columns)
    fixed += _RIDGE * np.eye(columns.shape[1])
    start = np.where(present, 0.0, np.nan)
    coefficients = least_squares(start, columns, offset).coefficients
    going = np.arange(len(y))

    def moments(rows: Integers, at: Floats) -> list[Floats]:
        link = np.where(present[rows], at @ columns.T + offset[rows], 0)
        return [x * present[rows] for x in _moments(family, y[rows], link)]

    residuals, weights, deviances = moments(going, coefficients)
    for _ in range(_MOST_STEPS):
        score = residuals[going] @ columns
        gram = transposed(weights[going, :, None] * columns) @ columns + fixed[going]
        step = np.linalg.solve(gram, score[:, :, None])[:, :, 0]
        far = (step * score).sum(axis=1) > _CONVERGED
        # A row whose weight is gone may move as far as it likes.
        moves = np.abs(step @ columns.T) * (weights[going] > 1e-9 if family == "binomial" else 1)
        step /= np.maximum(moves.max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        trying = going
        for _ in range(30):
            found = moments(trying, coefficients[trying] + step)
            better = found[2].sum(axis=1) <= deviances[trying].sum(axis=1) * (1 + 1e-12) + 1e-11
            taken = trying[better]
            coefficients[taken] += step[better]
            residuals[taken], weights[taken], deviances[taken] = (x[better] for x in found)
            trying, step = trying[~better], step[~better] / 2
            if not len(trying):
                break
        if not len(going := going[far]):
            break
    roots = np.sqrt(weights * unit)
    errors = residuals * unit / np.where(roots > 0, roots, np.inf)
    variances = present * 1.0
    if family == "poisson":  # Pearson's dispersion
        variances *= (errors**2).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    deviance = deviances.sum(axis=1) * unit[:, 0]
    return Fitted(lambda x: roots[:, :, None] * x, errors, coefficients, variances, deviance)
