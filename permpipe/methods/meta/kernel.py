"""The random-effects model of each row: REML, and Knapp and Hartung's (2003) standard error."""

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats
from permpipe.engine.jit import inlined, kernel

_ROWS = 128  # that a thread takes at once
_MANY = 30  # studies; without one of them, τ² is near that of all


@inlined
def _weighted(y: Floats, v: Floats, tau2: float) -> tuple[float, float, float]:
    """The sum of the weights, the mean, and the weighted squares around it."""
    total = first = squares = 0.0
    for i in range(len(y)):
        total += 1 / (v[i] + tau2)
        first += y[i] / (v[i] + tau2)
    for i in range(len(y)):
        squares += (y[i] - first / total) ** 2 / (v[i] + tau2)
    return total, first / total, squares


@inlined
def _deviance(y: Floats, v: Floats, tau2: float) -> float:
    total, _, deviance = _weighted(y, v, tau2)
    for i in range(len(y)):
        deviance += np.log(v[i] + tau2)
    return float(deviance + np.log(total))


@inlined
def _slope(y: Floats, v: Floats, tau2: float, centre: float) -> tuple[float, float, float]:
    """Twice the restricted log likelihood's slope, Newton's step, and the mean.

    `centre` is a guess at the mean, so that one pass loses no digits.
    """
    a0 = a1 = b0 = b1 = b2 = c0 = c1 = c2 = 0.0
    for i in range(len(y)):
        w, r = 1 / (v[i] + tau2), y[i] - centre
        u, ww = w * r, w * w
        a0, a1 = a0 + w, a1 + u
        b0, b1, b2 = b0 + ww, b1 + w * u, b2 + u * u
        c0, c1, c2 = c0 + ww * w, c1 + ww * u, c2 + w * u * u
    m = a1 / a0
    slope = b2 - 2 * m * b1 + m * m * b0 - a0 + b0 / a0
    expected = b0 - 2 * c0 / a0 + (b0 / a0) ** 2
    observed = 2 * (c2 - 2 * m * c1 + m * m * c0 - (b1 - m * b0) ** 2 / a0) - expected
    return slope, slope / (observed if observed > 0 else expected), centre + m


@inlined
def _hedges(y: Floats, v: Floats) -> float:
    """The estimate of τ² by moments, at which metafor starts too."""
    mean = squares = within = 0.0
    for i in range(len(y)):
        mean, within = mean + y[i] / len(y), within + v[i] / len(y)
    for i in range(len(y)):
        squares += (y[i] - mean) ** 2
    return max(squares / (len(y) - 1) - within, 0.0)


@inlined
def _reml(y: Floats, v: Floats, tau2: float, centre: float, least: float) -> float:
    """The maximum that lies uphill of `tau2`. Steps that leave its bracket are halved."""
    low, high = -1.0, np.inf
    for _ in range(200):
        slope, step, centre = _slope(y, v, tau2, centre)
        if slope > 0:
            low = tau2
        elif tau2 == 0:
            break
        else:
            high = tau2
        if abs(step) <= 1e-5 * (tau2 + least):  # which leaves about its square
            return max(tau2 + step, 0.0)
        # No further than halfway to zero, so that a maximum on the way is not skipped.
        nearer = max(tau2 + step, tau2 / 2 - least / 4, 0.0)
        if low < nearer < high:
            tau2 = nearer
        else:
            tau2 = (max(low, 0.0) + high) / 2 if high < np.inf else 2 * tau2 + least
    return tau2


@inlined
def _estimate(y: Floats, v: Floats, least: float) -> float:
    """With unequal variances the likelihood can have a second, higher maximum at zero."""
    tau2 = _reml(y, v, _hedges(y, v), _weighted(y, v, 0.0)[1], least)
    return 0.0 if tau2 > 0 and _deviance(y, v, 0.0) < _deviance(y, v, tau2) else tau2


@kernel
def _fit(effects: Floats, variances: Floats, out: Floats, without: Floats) -> None:
    for row in range(len(effects)):
        places = np.flatnonzero(~np.isnan(effects[row]))
        y, v, k = effects[row][places], variances[row][places], len(places)
        if k == 1:
            out[row, 0], out[row, 1] = y[0], np.sqrt(v[0])
        if k < 2:
            continue
        least = v.min()
        tau2 = _estimate(y, v, least)
        total, mean, squares = _weighted(y, v, tau2)
        out[row, 0], out[row, 1], out[row, 2] = mean, np.sqrt(squares / (k - 1) / total), tau2
        for left in range(k):
            y[0], y[left], v[0], v[left] = y[left], y[0], v[left], v[0]
            if k == 2:
                without[row, places[left]] = y[1]
                continue
            rest, spread = y[1:], v[1:]
            if k > _MANY:
                own = _reml(rest, spread, tau2, mean, least)
            else:
                own = _estimate(rest, spread, least)
            without[row, places[left]] = _weighted(rest, spread, own)[1]


def random_effects(effects: Floats, variances: Floats, threads: int) -> tuple[Floats, Floats]:
    """Both are (rows, studies), with NaN for a study that lacks the row.

    The first array has the mean, its standard error and τ²: (3, rows). The second has the mean
    without each study that has the row: (rows, studies).
    """
    effects, variances = np.ascontiguousarray(effects), np.ascontiguousarray(variances)
    out = np.full((len(effects), 3), np.nan)
    without = np.full(effects.shape, np.nan)

    def work(rows: slice) -> None:
        _fit(effects[rows], variances[rows], out[rows], without[rows])

    list(in_threads(work, (slice(x, x + _ROWS) for x in range(0, len(effects), _ROWS)), threads))
    return out.T, without


def i_squared(tau2: Floats, variances: Floats) -> Floats:
    """In percent, against Higgins and Thompson's (2002) typical variance within studies."""
    weights = np.nan_to_num(1 / variances)
    total, df = weights.sum(axis=1), (weights > 0).sum(axis=1) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        typical = df / (total - (weights**2).sum(axis=1) / total)
        return np.asarray(100 * tau2 / (tau2 + typical))
