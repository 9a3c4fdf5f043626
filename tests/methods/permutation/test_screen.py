"""The 16-bit screen counts exactly what the float64 kernel counts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from permpipe import permutation_test
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled, untiled
from permpipe.methods.permutation import int16_screen
from permpipe.methods.permutation.kernels import counting, linear

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def with_outlier(rng, shape):
    values = rng.normal(size=shape)
    values[rng.integers(shape[0], size=shape[1]), np.arange(shape[1])] = 1e9
    return values


KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "ties": lambda rng, shape: rng.poisson(0.7, shape).astype(float),
    "one decimal": lambda rng, shape: rng.normal(7, 0.4, shape).round(1),
    "outlier": with_outlier,
    "near constant": lambda rng, shape: 1e6 + 1e-6 * rng.integers(0, 3, shape),
    # Equal values round the same way, so their errors add up, and their sums are the largest.
    "two values": lambda rng, shape: rng.permuted(np.indices(shape)[0] % 2, axis=0).astype(float),
}


def any_kinds(rng, shape):
    each = np.array([make(rng, shape) for make in KINDS.values()])
    return each[rng.integers(len(each), size=shape[1]), :, np.arange(shape[1])].T


def model_of(values, sizes, signed):
    values = values - values.mean(axis=0)
    tiles = tiled(values / np.maximum(np.linalg.norm(values, axis=0), 1e-300))
    edges = np.cumsum([0, *sizes[:-1]])
    return (
        linear.TwoGroups(tiles, edges, -0.7) if signed else linear.Groups(tiles, edges, 1 / sizes)
    )


@pytest.mark.parametrize("make", [*KINDS.values(), any_kinds], ids=[*KINDS, "mixed"])
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    sizes=st.lists(st.integers(1, 20), min_size=2, max_size=6).map(sorted).map(np.array),
    features=st.integers(LANES + 1, 200),
    signed=st.booleans(),
    scaled=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_counts_with_limits_on_a_null_value(make, sizes, features, signed, scaled, seed):
    rng, sizes = np.random.default_rng(seed), sizes[-2:] if signed else sizes
    samples, count = sizes.sum(), 300
    model = model_of(make(rng, (samples, features)), sizes, signed)
    draws = np.argsort(rng.random((count, samples)))[:, : model.edges[-1]].astype(np.int32)
    factors = rng.choice([-1, 1], (2, features)) if signed else np.ones((2, features))
    factors = factors * (rng.lognormal(0, 2, features) if scaled else 1.0)
    work = counting.Workspace(*(aligned((counting.RUN, LANES)) for _ in range(3)))
    null, rows = np.empty((features, count)), np.arange(features)
    counting.scores(model, tiled(factors[[0, 1, 1]], np.nan), draws, work, rows, 0, null)

    # Each limit is one of the feature's own scores, or the next double on either side.
    limits = null[rows, rng.integers(count, size=features)]
    limits = np.nextafter(limits, limits + rng.integers(-1, 2, features))
    lanes = tiled(np.vstack([factors, limits]), np.nan)
    plain, screened = (tiled(np.zeros((3, features))) for _ in range(2))
    counting.tally(model, lanes, draws, work, True, plain)
    int16_screen.tally(
        int16_screen.screen_for(model, lanes, features), model, lanes, draws, work, True, screened
    )

    assert_array_equal(untiled(screened, features), untiled(plain, features))
    reached, _, stepped = untiled(screened, features)
    assert_array_equal(reached, (null >= limits[:, None]).sum(axis=1))
    assert_array_equal(stepped, (np.maximum.accumulate(null) >= limits[:, None]).sum(axis=1))


@pytest.mark.parametrize(
    ("groups", "options"),
    [
        ("abc" * 10, {}),
        ("abc" * 3, {"moderate": True}),
        ("abbbcc" * 7, {"statistic": "kruskal", "permutations": "auto"}),
        ("ab" * 6, {"alternative": "less"}),
        ("abb" * 9, {"statistic": "wilcoxon"}),
        ("ab" * 12, {"strata": np.arange(24) // 6}),
    ],
)
def test_whole_results(groups, options, monkeypatch):
    rng = np.random.default_rng(0)
    y = any_kinds(rng, (len(groups), 700))
    y[:, :20] += np.array(list(groups))[:, None] == "a"
    options = {"adjust": ["maxt", "bh"], "permutations": 2000} | options
    used, tally = [], int16_screen.tally
    monkeypatch.setattr(int16_screen, "tally", lambda *x: used.append(tally(*x)))
    screened = permutation_test(y, list(groups), **options).table
    assert used

    used.clear()
    monkeypatch.setattr(int16_screen, "MOST_SAMPLES", 0)
    plain = permutation_test(y, list(groups), **options).table
    assert not used
    assert_frame_equal(screened, plain, check_exact=True)
