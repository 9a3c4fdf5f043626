"""Placing by 16-bit keys counts exactly what a search among the float64 thresholds counts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from permpipe.engine import pool_kernel

KINDS = {
    "even": lambda rng, size: rng.random(size),
    "crowded near 0": lambda rng, size: rng.random(size) ** 12,
    "one decimal": lambda rng, size: rng.random(size).round(1),
    "nearly alike": lambda rng, size: 0.5 + 1e-9 * rng.normal(size=size),
}


def placed_and_searched(thresholds, values, leaves, root):
    # With a ratio of 1, a value that is a multiple of 2⁻⁵³ goes through `bounded_f` unchanged.
    values, thresholds = (np.round(x * 2.0**53) / 2.0**53 for x in (values, thresholds))
    values[values < 1e-12], thresholds = 0, np.sort(thresholds)
    pool = pool_kernel.thresholds_of(thresholds, leaves, root)
    bins, keys = pool_kernel.empty_bins(pool), pool_kernel.keys_for(values.shape[1])
    pool_kernel.pool_rows(values, np.arange(len(values)), False, 1.0, pool, bins, keys)
    ranks = np.searchsorted(thresholds, values[~np.isnan(values)], side="right")
    # What is undefined reaches nothing, and stays in the first bin.
    expected = np.bincount(ranks, minlength=len(thresholds) + 1)
    return pool_kernel.all_counts(pool, bins)[1:], expected[1:]


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.integers(1, 2000), st.integers(1, 600), st.booleans(), st.integers(0, 2**32))
def test_values_on_and_beside_the_thresholds(make, size, leaves, root, seed):
    rng = np.random.default_rng(seed)
    thresholds = np.r_[0, 1, make(rng, size)]
    near = rng.choice(thresholds, 1001) + rng.integers(-1, 2, 1001) * 2.0**-53
    edges = rng.integers(0, 2 * leaves + 1, 1001) / (2 * leaves)
    values = np.clip([make(rng, 1001), near, edges, edges**2], 0, 1)
    values[0, ::50] = np.nan
    assert_array_equal(*placed_and_searched(thresholds, values, leaves, root))


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_more_values_than_a_counter_holds(make):
    rng = np.random.default_rng(0)
    values = make(rng, (600, 1000))
    assert_array_equal(*placed_and_searched(np.r_[0, make(rng, 12)], values, 2, False))
