"""The priors on the daily hazards, each in coordinates in which NUTS moves easily.

The coordinates come from a normal approximation to the likelihood. They change how fast the
sampler mixes, and never the posterior: the densities carry their Jacobians.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from permpipe.engine.arrays import Floats
from permpipe.methods.duration.density_kernel import (
    Betas,
    TiledRows,
    Walk,
    beta_density,
    beta_logits,
    link,
    log_likelihood,
    walk_density,
    walk_heights,
)
from permpipe.methods.duration.weights import WeightRows

GUIDED_DAYS = 39  # the last day on which an earlier study has a say
_SCALES = np.geomspace(0.05, 30, 60)  # in units of the mean step scale
_KNEES = 10  # in the constant odds that fit best


@dataclass(frozen=True)
class WalkPrior:
    """A second-order random walk over log(day + 1), whose heights give the hazards."""

    anchor_day: int  # on which its level and its slope have normal priors
    level_mean: float
    level_sd: float
    slope_sd: float
    step_scale: float  # the mean of the exponential prior on the scale of its steps
    knee: float = 0.0  # see `link`


LOGIT_WALK = WalkPrior(anchor_day=14, level_mean=-2.5, level_sd=2.0, slope_sd=3.0, step_scale=1.0)


def linear_walk(weights: WeightRows) -> WalkPrior:
    """A walk of the odds themselves, which can run down to 0 as their logarithm cannot.

    The first days fall between tests, so the prior fills them in. A walk of the logit always
    leaves some short episodes there, and errs to one side where there are none. Odds need a unit,
    which is taken from the best constant hazard so that the prior suits any length of episode.
    """
    data, size = weights.likelihood(None), len(weights.detection) - 1
    grid = np.geomspace(0.5 / size, 1, 100)
    odds = float(max(grid, key=lambda x: log_likelihood(np.full(size, np.log(x)), data)[0]))
    return WalkPrior(
        anchor_day=round(1 + 1 / odds),
        level_mean=_KNEES,
        level_sd=_KNEES,
        slope_sd=_KNEES,
        step_scale=4.0,
        knee=odds / _KNEES,
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the sampler needs: a log density with its gradient, and a typical point."""

    density: Callable[[Floats], tuple[float, Floats]]
    logits: Callable[[Floats], Floats]
    start: Floats
    target_accepts: tuple[float, ...]  # tried in turn, until no draw diverges


def survival_of(hazard: Floats) -> Floats:
    """P(duration ≥ day), along the last axis, from the hazards of all days but the last."""
    return np.insert(1 - hazard, 0, 1.0, axis=-1).cumprod(axis=-1, dtype=float)


def mass_of(hazard: Floats) -> Floats:
    return survival_of(hazard) * np.insert(hazard, hazard.shape[-1], 1.0, axis=-1)


def _information(logits: Floats, weights: WeightRows, data: TiledRows) -> Floats:
    """Fisher's information on the logits, as the outer product of the episodes' scores."""
    hazard = expit(logits)
    # A prior on the total that is far from the data can drive the mass of later days to 0.
    shares = np.vstack([weights.rows, weights.detection]) * mass_of(hazard).clip(1e-200)
    shares /= shares.sum(axis=1, keepdims=True)
    scores = shares[:, :-1] - hazard * np.cumsum(shares[:, ::-1], axis=1)[:, :0:-1]
    detection, detected = scores[-1], weights.counts.sum()
    centred = (scores[:-1] - detection) * np.sqrt(weights.counts)[:, None]
    # With a prior on the total, the number detected tells of the chance of detection.
    from_total = detected * (1 - detected / data.shape)
    return centred.T @ centred + from_total * np.outer(detection, detection)


def walk_operator(size: int, prior: WalkPrior) -> tuple[Floats, Floats]:
    """The matrix from heights to level, slope and steps, the first two in prior SDs; their means.

    The walk runs in log time. The first days, which fall between tests, then
    follow a power of time, as gamma and Weibull hazards do. A walk on the day itself puts too
    high a hazard there, and shortens the mean by more than its interval allows.
    """
    anchor, days = min(prior.anchor_day, size // 2) - 1, np.eye(size)
    spacing = np.diff(np.log1p(np.arange(1, size + 1)))[:, None]
    slopes = np.diff(days, axis=0) / spacing
    steps = np.diff(slopes, axis=0) / np.sqrt((spacing[1:] + spacing[:-1]) / 2)
    operator = np.vstack([days[anchor] / prior.level_sd, slopes[anchor] / prior.slope_sd, steps])
    return operator, np.array([prior.level_mean / prior.level_sd, 0.0])


def _walk_near(heights: Floats, weights: WeightRows, data: TiledRows, prior: WalkPrior) -> Walk:
    """A basis in which the steps' prior and the approximate likelihood are both diagonal."""
    operator, line_means = walk_operator(len(heights), prior)
    logits, slope = link(heights, prior.knee)
    line_rows, information = operator[:2], _information(logits, weights, data)
    information *= np.outer(slope, slope)
    score = log_likelihood(logits, data)[1] * slope + information @ heights + line_means @ line_rows
    information += line_rows.T @ line_rows
    lines, bends = np.split(np.linalg.inv(operator).T, [2])
    # Whiten the straight lines, then take out of each bend the line that the data confuse it with.
    lines = np.linalg.solve(np.linalg.cholesky(lines @ information @ lines.T), lines)
    bends = bends - bends @ information @ lines.T @ lines
    precision, rotation = np.linalg.eigh(bends @ information @ bends.T)
    basis = np.ascontiguousarray(np.vstack([lines, rotation.T @ bends]))
    precision = np.concatenate([[1.0, 1.0], precision.clip(0)])
    return Walk(
        basis,
        basis.T.copy(),
        2,
        precision,
        basis @ score,
        line_rows,
        line_means,
        prior.step_scale,
        prior.knee,
    )


def _likeliest_point(walk: Walk) -> Floats:
    """The approximation's mode, at the step scale that is likeliest with the steps summed out."""
    precision, score = walk.precision[2:, None], walk.score[2:, None]
    scales = walk.step_scale * _SCALES
    evidence = score**2 / (precision + scales**-2) - np.log1p(precision * scales**2)
    best = np.argmax(evidence.sum(axis=0) / 2 + np.log(scales) - scales / walk.step_scale)
    return np.append(np.zeros(len(walk.score)), np.log(scales[best]))


def _fitted_walk(weights: WeightRows, data: TiledRows, prior: WalkPrior) -> tuple[Walk, Floats]:
    """Fisher scoring from a flat hazard, halving each step until it gains."""
    heights = np.full(
        len(weights.detection) - 1, max(prior.level_mean, -np.log(len(weights.detection)))
    )
    operator, line_means = walk_operator(len(heights), prior)

    def fitness(heights: Floats, scale: float) -> float:
        away = operator @ heights
        penalty = np.sum((away[:2] - line_means) ** 2) + np.sum(away[2:] ** 2) / scale**2
        return float(log_likelihood(link(heights, prior.knee)[0], data)[0] - penalty / 2)

    for _ in range(50):
        walk = _walk_near(heights, weights, data, prior)
        point = _likeliest_point(walk)
        step, scale = walk_heights(point, walk)[0] - heights, np.exp(point[-1])
        before = fitness(heights, scale)
        for _ in range(20):
            gain = fitness(heights + step, scale) - before
            if gain > 0:
                break
            step /= 2
        if not gain > 1e-3:
            break
        heights = heights + step
    return walk, point


def posterior_of(
    prior: str, weights: WeightRows, data: TiledRows, earlier: Floats | None, strength: float
) -> Posterior:
    """Only the `combined` prior uses the draws of an `earlier` study's hazards."""
    from threadpoolctl import threadpool_limits  # comes with the sampler, which is optional

    with threadpool_limits(1, "blas"):  # or the last bit would depend on the number of cores
        if prior == "random_walk":
            return _walk(weights, data, LOGIT_WALK)
        if prior == "linear_walk":
            return _walk(weights, data, linear_walk(weights))
        return _betas(weights, data, earlier if prior == "combined" else None, strength)


def _walk(weights: WeightRows, data: TiledRows, prior: WalkPrior) -> Posterior:
    walk, start = _fitted_walk(weights, data, prior)
    return Posterior(
        lambda point: walk_density(point, walk, data),
        lambda point: link(walk_heights(point, walk)[0], walk.knee)[0],
        start,
        target_accepts=(0.97, 0.995),
    )


def _betas(
    weights: WeightRows, data: TiledRows, earlier: Floats | None, strength: float
) -> Posterior:
    """`independent`; or `combined`, given draws of an `earlier` study's hazards."""
    walk, point = _fitted_walk(weights, data, LOGIT_WALK)
    centre = walk_heights(point, walk)[0].clip(-6, 0) - 2
    pull, mean, factor = np.empty(0), np.empty(0), np.empty((0, 0))
    if earlier is not None:
        guide = logit(earlier[:, : min(GUIDED_DAYS, len(centre))].clip(1e-300, 1 - 1e-15))
        pull = strength * expit(-0.4 * (np.arange(1, guide.shape[1] + 1) - 20))
        mean = guide.mean(axis=0)
        _, spread, axes = np.linalg.svd(guide - mean, full_matrices=False)
        factor = np.ascontiguousarray(spread[:, None] * axes / np.sqrt(len(guide) - 1))
    betas = Betas(centre, pull, mean, factor)
    return Posterior(
        lambda point: beta_density(point, betas, data),
        lambda point: beta_logits(point, betas)[0],
        np.zeros(len(centre) + len(factor)),
        target_accepts=(0.9, 0.99),
    )
