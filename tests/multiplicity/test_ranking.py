"""Ranks without sorting, against comparing every pair."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.joint import Ranks
from permpipe.multiplicity.ranking import reaching, step_min_p


def plain_p(scores, first, tolerance):
    null = scores[:, first:]
    with np.errstate(invalid="ignore", over="ignore"):
        reached = (null[:, None] >= scores[:, :, None] - tolerance).sum(axis=2)
    defined = (~np.isnan(null)).sum(axis=1, keepdims=True)
    return np.where(np.isnan(scores) | (defined == 0), 1, reached / np.maximum(defined, 1))


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.lists(st.floats(), min_size=2, max_size=150), st.integers(1, 3), st.integers(0, 1))
def test_any_doubles(values, repeats, first):
    scores = np.array([values * repeats])
    found = Ranks(scores, slice(first, None), np.array([1e-9])).p_values()
    assert_array_equal(found, plain_p(scores, first, 1e-9))


def simulated(kind, shape):
    rng = np.random.default_rng(0)
    scores = rng.exponential(size=shape) + rng.exponential(size=shape[1]) * (kind == "correlated")
    if kind == "gaps":
        scores[rng.random(shape) < rng.random((shape[0], 1))] = np.nan
        scores[:, 0] = rng.exponential(size=shape[0])
    return {"ties": scores.round(1), "few values": scores.round() // 3, "outliers": scores**9}.get(
        kind, scores
    )


@pytest.mark.parametrize("kind", ["smooth", "correlated", "ties", "few values", "outliers", "gaps"])
def test_min_p_looks_at_enough_of_each_row(kind):
    scores, tolerance = simulated(kind, (600, 1501)), np.full(600, 1e-10)
    reached, defined = reaching(scores, 0, tolerance)
    null_p = np.where(np.isnan(scores), 1, reached / defined[:, None])
    assert_array_equal(null_p[:5], plain_p(scores[:5], 0, 1e-10))

    order = np.argsort(-null_p[:, 0], kind="stable")
    expected, minima = np.minimum.accumulate(null_p[order]), np.ones(1501)
    for places in np.array_split(np.arange(600), 40):
        rows = order[places]
        counts = step_min_p(scores[rows], 0, tolerance[rows], null_p[rows, 0], minima)
        assert_array_equal(minima, expected[places[-1]])
        assert_array_equal(counts, (expected[places] <= null_p[rows, :1]).sum(axis=1))


@pytest.mark.parametrize("name", [name for name, x in COMBINERS.items() if x.takes == "p"])
@pytest.mark.parametrize("kind", ["ties", "gaps"])
@pytest.mark.parametrize("reference", [slice(0, None), slice(1, None)])
def test_looking_p_values_up_changes_no_bit(name, kind, reference):
    scores = simulated(kind, (7, 300))
    scores[:, 1] = scores[:, 0]  # as an enumeration holds the observed data
    ranks, combiner = Ranks(scores, reference, np.full(7, 1e-10)), COMBINERS[name]
    assert_array_equal(ranks.turned(combiner), combiner.each(ranks.p_values(), reference))
