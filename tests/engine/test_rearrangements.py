from collections import Counter
from itertools import permutations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from permpipe.engine.rearrangements import Rotations, Shuffles, SignFlips


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), min_size=1, max_size=6))
def test_enumeration_visits_each_labelling_once(samples):
    cells, strata = np.array(samples).T
    shuffles = Shuffles(cells, strata, permutations=1000, seed=0)
    rows = shuffles.draw(0, shuffles.count)
    allowed = (
        list(x) for x in permutations(range(len(cells))) if (strata[list(x)] == strata).all()
    )
    assert sorted(map(tuple, cells[np.argsort(rows)])) == sorted({tuple(cells[x]) for x in allowed})
    assert rows[0].tolist() == list(range(len(cells)))


def test_random_shuffles_are_uniform_within_strata():
    strata = np.array([0, 1, 0, 0, 0] + [1] * 12)
    rows = Shuffles(np.arange(17), strata, permutations=48_000, seed=1).draw(0, 48_000)
    assert (strata[rows] == strata).all()
    seen = Counter(map(tuple, rows[:, strata == 0]))
    assert len(seen) == 24
    assert stats.chisquare(list(seen.values())).pvalue > 0.001


def test_a_draw_depends_on_the_seed_and_its_number_alone():
    makers = [
        lambda **options: Shuffles(np.arange(30), **options),
        lambda **options: SignFlips(30, **options),
        lambda **options: Rotations(30, 2, **options),
    ]
    for make in makers:
        rows = make(permutations=100, seed=5).draw(0, 100)
        assert (make(permutations=5000, seed=5).draw(40, 60) == rows[40:60]).all()
        assert (make(permutations=100, seed=6).draw(0, 100) != rows).any()


def test_the_stream_is_splitmix64():
    """Published p-values depend on it, so it is pinned to an implementation in plain integers."""
    import hashlib

    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    gamma = 0x9E3779B97F4A7C15
    key = int.from_bytes(hashlib.sha256(b"2026 shuffles").digest()[:8], "little")
    state, deck = mix((key + 7 * gamma) % 2**64), [0]
    for i in range(1, 20):
        partner = (mix((state + i * gamma) % 2**64) >> 32) * (i + 1) >> 32
        deck.append(i)
        deck[i], deck[partner] = deck[partner], i
    assert Shuffles(np.arange(20), permutations=10, seed=2026).draw(7, 8)[0].tolist() == deck


def test_rotations_are_orthonormal_and_uniform():
    frames = Rotations(3, 2, permutations=5000, seed=0).draw(0, 5000)
    assert_allclose(
        frames.transpose(0, 2, 1) @ frames, np.tile(np.eye(2), (5000, 1, 1)), atol=1e-12
    )
    # Archimedes: a coordinate of a uniform point on the sphere is uniform.
    assert stats.kstest(frames[:, 0, 1], "uniform", (-1, 2)).pvalue > 0.001
