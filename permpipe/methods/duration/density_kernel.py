"""The log posterior of a duration's daily hazards, with its gradient, under each prior."""

import math
from typing import NamedTuple

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, exponent, load, mantissa, multiply_add, splat, store

BETA_A, BETA_B = 0.1, 1.9
_TOGETHER = 4  # tiles whose sums run side by side, so that no addition waits for the one before
GROUP = _TOGETHER * LANES


class TiledRows(NamedTuple):
    """The distinct weight rows, in groups of `GROUP` with an episode in each lane."""

    weights: Floats  # group, day, tile, lane
    counts: Floats  # group, episode; 0 in spare lanes
    spans: Integers  # group; the days outside which its weights are 0
    plain: int  # the leading groups, in which every count is 1
    detection: Floats
    rate: float  # r / μ of the prior on the number of episodes
    shape: float  # r + n


@kernel
def log_likelihood(logits: Floats, data: TiledRows) -> tuple[float, Floats]:
    """Σ log(w · f) − (r + n) log(r / μ + q · f), and its gradient in the logits of the hazards."""
    days = len(logits) + 1
    hazard, mass, alive = np.empty(days), np.empty(days), 1.0
    for d in range(days - 1):
        odds = math.exp(min(logits[d], 700.0))
        hazard[d] = odds / (1 + odds)
        mass[d] = alive * hazard[d]
        alive /= 1 + odds
    mass[-1] = alive

    weights, counts = data.weights, data.counts
    pull, chances = np.zeros((days, LANES)), np.empty((_TOGETHER, LANES))
    # A logarithm an episode would cost as much as all else: multiply, and keep the powers apart.
    value, product, powers = 0.0, splat(1.0), splat(0.0)
    for group in range(len(counts)):
        start, stop = data.spans[group, 0], data.spans[group, 1]
        w = x = y = z = splat(0.0)
        for d in range(start, stop):
            row = (group * days + d) * _TOGETHER
            w = multiply_add(load(weights, row), mass[d], w)
            x = multiply_add(load(weights, row + 1), mass[d], x)
            y = multiply_add(load(weights, row + 2), mass[d], y)
            z = multiply_add(load(weights, row + 3), mass[d], z)
        if group < data.plain:
            product *= mantissa(w) * mantissa(x) * mantissa(y) * mantissa(z)
            powers += exponent(w) + exponent(x) + exponent(y) + exponent(z) + exponent(product)
            product = mantissa(product)
        else:
            for tile, chance in enumerate((w, x, y, z)):
                store(chances, tile, chance)
            for lane in range(GROUP):
                if counts[group, lane] > 0:
                    value += counts[group, lane] * math.log(chances[lane // LANES, lane % LANES])
        row = group * _TOGETHER
        w, x = load(counts, row) / w, load(counts, row + 1) / x
        y, z = load(counts, row + 2) / y, load(counts, row + 3) / z
        for d in range(start, stop):
            row = (group * days + d) * _TOGETHER
            total = multiply_add(load(weights, row), w, load(pull, d))
            total = multiply_add(load(weights, row + 1), x, total)
            total = multiply_add(load(weights, row + 2), y, total)
            store(pull, d, multiply_add(load(weights, row + 3), z, total))
    store(chances, 0, product)
    store(chances, 1, powers)
    for lane in range(LANES):
        value += math.log(chances[0, lane]) + math.log(2.0) * chances[1, lane]

    rate = data.rate
    for d in range(days):
        rate += data.detection[d] * mass[d]
    value -= data.shape * math.log(rate)

    gradient, later = np.empty(days - 1), 0.0
    for d in range(days - 1, -1, -1):
        by_mass = -data.shape * data.detection[d] / rate
        for lane in range(LANES):
            by_mass += pull[d, lane]
        if d < days - 1:
            gradient[d] = (1 - hazard[d]) * by_mass * mass[d] - hazard[d] * later
        later += by_mass * mass[d]
    return (value if math.isfinite(later + value) else -math.inf), gradient


@inlined
def _add_product(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out += vector @ matrix, in an order that no BLAS decides."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j] += vector[i] * matrix[i, j]


@inlined
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def link(heights: Floats, knee: float) -> tuple[Floats, Floats]:
    """The logit hazards at a walk's heights, and their derivatives.

    The odds are `knee` · softplus(height): in proportion to the height above the knee, and
    falling exponentially below it. With a `knee` of 0 the heights are the logits.
    """
    logits, slope = heights.copy(), np.ones(len(heights))
    if knee > 0:
        for d in range(len(heights)):
            if heights[d] > -40:  # below which softplus is exp, and would underflow
                soft = _softplus(heights[d])
                logits[d], slope[d] = math.log(soft), -math.expm1(-soft) / soft
            logits[d] += math.log(knee)
    return logits, slope


class Walk(NamedTuple):
    """heights = coefficients @ basis. The first `lines` coefficients leave the steps alone."""

    basis: Floats
    transposed: Floats
    lines: int
    precision: Floats  # of each coefficient, in a normal approximation to the likelihood
    score: Floats  # that precision times the approximation's mean
    line_rows: Floats  # give the level and the slope from the heights, in prior SDs
    line_means: Floats
    step_scale: float  # the mean of the exponential prior on the scale of the steps
    knee: float


@kernel
def walk_heights(point: Floats, walk: Walk) -> tuple[Floats, Floats, Floats]:
    """The heights, coefficients and their SDs at a point whose last entry is log(step scale).

    At any step scale, the other entries are close to standard normal under the posterior.
    """
    size = len(point) - 1
    heights, coefficients, spread = np.zeros(size), np.empty(size), np.empty(size)
    stiffness = math.exp(-2 * point[-1])
    for j in range(size):
        variance = 1 / (walk.precision[j] + (stiffness if j >= walk.lines else 0.0))
        spread[j] = math.sqrt(variance)
        coefficients[j] = walk.score[j] * variance + spread[j] * point[j]
    _add_product(walk.basis, coefficients, heights)
    return heights, coefficients, spread


@kernel
def walk_density(point: Floats, walk: Walk, data: TiledRows) -> tuple[float, Floats]:
    size = len(point) - 1
    heights, coefficients, spread = walk_heights(point, walk)
    logits, slope = link(heights, walk.knee)
    value, by_logit = log_likelihood(logits, data)
    by_height = by_logit * slope
    for i in range(walk.lines):
        away = -walk.line_means[i]
        for d in range(size):
            away += walk.line_rows[i, d] * heights[d]
        value -= away * away / 2
        for d in range(size):
            by_height[d] -= away * walk.line_rows[i, d]
    gradient = np.zeros(size + 1)
    _add_product(walk.transposed, by_height, gradient)

    scale, stiffness = math.exp(point[-1]), math.exp(-2 * point[-1])
    value += point[-1] - scale / walk.step_scale
    gradient[-1] = 1 - scale / walk.step_scale
    for j in range(walk.lines, size):
        # The steps' prior and the Jacobian; `free` is the share of precision that is the prior's.
        free, square = stiffness * spread[j] ** 2, stiffness * coefficients[j] ** 2
        value += (math.log(free) - square) / 2
        gradient[j] -= stiffness * coefficients[j]
        moves = free * (2 * coefficients[j] - spread[j] * point[j])
        gradient[-1] += gradient[j] * moves + free - 1 + square
    for j in range(size):
        gradient[j] *= spread[j]
    return (value if math.isfinite(value) else -math.inf), gradient


class Betas(NamedTuple):
    """Beta priors, pulled by `strength` to hazards whose logits are `mean + normals @ factor`."""

    centre: Floats  # the logits near which the sampler's coordinates turn from steep to flat
    strength: Floats  # of the leading days; empty for independent priors
    mean: Floats
    factor: Floats


@inlined
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 10:
        shift -= 1 / x
        x += 1
    s = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@kernel
def beta_logits(point: Floats, betas: Betas) -> tuple[Floats, Floats, Floats]:
    """The logits at a point, their derivatives, and the derivatives of the log of those.

    Beta(0.1, 1.9) has a tail of tens of logits on the left, and data put a wall on its right.
    The map shortens the tail and softens the wall, so that one step size suits both.
    """
    size = len(betas.centre)
    logits, slope, bend = np.empty(size), np.empty(size), np.empty(size)
    for d in range(size):
        soft, share = _softplus(point[d]), 1 / (1 + math.exp(-point[d]))
        logits[d] = betas.centre[d] + 2 * math.log(soft)
        slope[d] = 2 * share / soft
        bend[d] = 1 - share - share / soft
    return logits, slope, bend


@kernel
def beta_density(point: Floats, betas: Betas, data: TiledRows) -> tuple[float, Floats]:
    size, guided = len(betas.centre), len(betas.strength)
    logits, slope, bend = beta_logits(point, betas)
    value, by_logit = log_likelihood(logits, data)
    normals, guide = point[size:], betas.mean.copy()
    _add_product(betas.factor, normals, guide)
    gradient, by_guide = np.empty(len(point)), np.empty(guided)
    for d in range(size):
        log_stay = -_softplus(logits[d])
        a, b = BETA_A, BETA_B
        if d < guided:
            k, h = betas.strength[d], 1 / (1 + math.exp(-guide[d]))
            a, b = a + k * h, b + k * (1 - h)
            value -= math.lgamma(a) + math.lgamma(b)  # a + b does not vary
            by_guide[d] = k * h * (1 - h) * (logits[d] - _digamma(a) + _digamma(b))
        value += a * logits[d] + (a + b) * log_stay + math.log(slope[d])
        gradient[d] = (by_logit[d] - b + (a + b) * math.exp(log_stay)) * slope[d] + bend[d]
    for i in range(len(normals)):
        value -= normals[i] ** 2 / 2
        gradient[size + i] = -normals[i]
        for d in range(guided):
            gradient[size + i] += betas.factor[i, d] * by_guide[d]
    return (value if math.isfinite(value) else -math.inf), gradient
