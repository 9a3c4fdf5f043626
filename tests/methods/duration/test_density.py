from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from permpipe.methods.duration import priors
from permpipe.methods.duration.density_kernel import log_likelihood
from permpipe.methods.duration.weights import WeightRows
from tests.methods.duration import plain

DAYS = 12
TOTALS = [None, (900.0, 30.0)]
EARLIER = expit(np.random.default_rng(0).normal(-2, 0.3, (80, 6)).cumsum(axis=1) / np.arange(1, 7))

PRIORS = ("independent", "random_walk", "linear_walk", "combined")


def random_weights(episodes=450):
    """Banded rows, enough of them for groups with and without repeats, and a ragged last one."""
    rng = np.random.default_rng(1)
    start, day = rng.integers(0, DAYS - 3, (episodes, 1)), np.arange(DAYS)
    rows = rng.random((episodes, DAYS)) * ((day >= start) & (day < start + 4))
    return WeightRows(rows, rng.choice([1, 1, 1, 4], episodes), np.linspace(0.1, 0.9, DAYS))


def posterior_of(prior, weights, total):
    return priors.posterior_of(prior, weights, weights.likelihood(total), EARLIER, 25.0)


def differences(function, point, step=1e-5):
    shifts = np.eye(len(point)) * step
    return np.array([function(point + x) - function(point - x) for x in shifts]) / (2 * step)


def points(posterior, count):
    return posterior.start + np.random.default_rng(2).normal(0, 0.7, (count, len(posterior.start)))


@pytest.mark.parametrize("total", TOTALS)
@pytest.mark.parametrize("episodes", [1, 128, 450])
def test_likelihood_equals_the_plain_one(total, episodes):
    weights, logits = random_weights(episodes), np.random.default_rng(3).normal(-2, 1, DAYS - 1)
    value = log_likelihood(logits, weights.likelihood(total))[0]
    assert value == pytest.approx(plain.log_likelihood(expit(logits), weights, total), rel=1e-12)


def test_the_total_sums_out():
    weights, (mean, dispersion) = random_weights(5), (20.0, 3.0)
    n, totals, gaps = weights.counts.sum(), np.arange(3000), []
    for logits in np.random.default_rng(4).normal(-2, 1, (3, DAYS - 1)):
        mass = plain.masses(expit(logits))
        seen = weights.detection @ mass
        prior = stats.nbinom.pmf(totals, dispersion, dispersion / (dispersion + mean))
        summed = np.log(prior @ stats.binom.pmf(n, totals, seen))
        summed += np.log(weights.rows @ mass / seen) @ weights.counts
        gaps.append(log_likelihood(logits, weights.likelihood((mean, dispersion)))[0] - summed)
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("total", TOTALS)
@pytest.mark.parametrize("prior", PRIORS)
def test_gradient_matches_finite_differences(prior, total):
    posterior = posterior_of(prior, random_weights(), total)
    for point in points(posterior, 3):
        expected = differences(lambda x: posterior.density(x)[0], point)
        np.testing.assert_allclose(posterior.density(point)[1], expected, 1e-6, 1e-6)


def walk_prior(heights, log_scale, day=14, level=(-2.5, 2), slope=3, step=1):
    time = np.log(np.arange(1, len(heights) + 1) + 1)
    slopes, anchor = np.diff(heights) / np.diff(time), min(day, len(heights) // 2) - 1
    spread = np.exp(log_scale[0]) * np.sqrt((time[2:] - time[:-2]) / 2)
    return (
        stats.norm.logpdf(np.diff(slopes), 0, spread).sum()
        + stats.norm.logpdf(heights[anchor], *level)
        + stats.norm.logpdf(slopes[anchor], 0, slope)
        + stats.expon.logpdf(np.exp(log_scale[0]), scale=step)
        + log_scale[0]
    )


def linear_prior(logits, log_scale, walk):
    odds = np.exp(logits) / walk.knee
    heights, derivative = np.log(np.expm1(odds)), odds / -np.expm1(-odds)
    return (
        walk_prior(heights, log_scale, walk.anchor_day, (10, 10), 10, 4) + np.log(derivative).sum()
    )


@pytest.mark.parametrize("hazard", [0.02, 0.3])
def test_the_linear_walk_takes_its_unit_from_the_durations(hazard):
    seen = np.round(1e5 * plain.masses(np.full(199, hazard))).astype(int)
    walk = priors.linear_walk(WeightRows(np.eye(200)[seen > 0], seen[seen > 0], np.ones(200)))
    assert 10 * walk.knee == pytest.approx(hazard / (1 - hazard), rel=0.04)
    assert walk.anchor_day == pytest.approx(1 / hazard, abs=2)


def beta_prior(logits, normals):
    hazard, strength, guide = expit(logits), np.zeros(len(logits)), np.zeros(len(logits))
    if len(normals):
        earlier = logit(EARLIER)
        _, spread, axes = np.linalg.svd(earlier - earlier.mean(axis=0), full_matrices=False)
        factor = spread[:, None] * axes / np.sqrt(len(earlier) - 1)
        np.testing.assert_allclose(factor.T @ factor, np.cov(earlier.T))
        guide[:6] = expit(earlier.mean(axis=0) + normals @ factor)
        strength[:6] = 25 * expit(-0.4 * (np.arange(1, 7) - 20))
    density = stats.beta.logpdf(hazard, strength * guide + 0.1, strength * (1 - guide) + 1.9)
    return np.sum(density + np.log(hazard * (1 - hazard))) + stats.norm.logpdf(normals).sum()


@pytest.mark.parametrize("prior", PRIORS)
def test_the_samplers_coordinates_leave_the_posterior_as_stated(prior):
    weights, gaps = random_weights(), []
    posterior = posterior_of(prior, weights, None)
    log_prior = {
        "random_walk": walk_prior,
        "linear_walk": partial(linear_prior, walk=priors.linear_walk(weights)),
    }.get(prior, beta_prior)
    for point in points(posterior, 4):
        logits, rest = posterior.logits(point), point[DAYS - 1 :]
        jacobian = np.linalg.slogdet(differences(posterior.logits, point)[: DAYS - 1])[1]
        stated = plain.log_likelihood(expit(logits), weights, None) + log_prior(logits, rest)
        gaps.append(posterior.density(point)[0] - stated - jacobian)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("far", [-1e4, 1e4])
def test_a_wild_point_is_never_nan(prior, far):
    posterior = posterior_of(prior, random_weights(), None)
    assert posterior.density(posterior.start + far)[0] < posterior.density(posterior.start)[0]
