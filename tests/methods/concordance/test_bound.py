import numpy as np
import pytest

from permpipe import concordance_test
from permpipe.methods.concordance import bound
from validation import concordance as paper


def table(x, y, **options):
    return concordance_test(x, y, **{"threads": 1, "adjust": ()} | options).table


@pytest.mark.parametrize(
    ("n", "truth", "options"),
    [
        (6, 0.8, {}),
        (12, 0.6, {"symmetric": False}),
        (25, 0.2, {"confidence": 0.9, "permutations": 999}),
        (25, -0.3, {}),
        (40, 0.85, {"confidence": 0.99}),
    ],
)
def test_is_where_the_p_values_cross(n, truth, options):
    options = {"confidence": 0.95, "permutations": 3000} | options
    alpha = round(1 - options["confidence"], 9)
    x, y = paper.simulate("multivariate t", truth, (n, 12), np.random.default_rng(n))
    found = table(x, y, **options)
    assert ((found.lower_bound > 0) == (found.p <= alpha)).all()
    assert (found.lower_bound <= found.estimate).all()
    for a, b, lowest in zip(x.T, y.T, found.lower_bound, strict=True):
        if lowest > -1:
            below = np.linspace(0 if lowest > 0.002 else -0.999, lowest - 0.002, 40)
            below = below if lowest <= 0 or lowest > 0.002 else [0]
            p = table(a, b, null_value=[lowest, *below], **options | {"confidence": None}).p
            assert p[0] > alpha
            assert (p[1:] <= alpha).all()


def test_goes_by_the_first_crossing_where_p_falls_again():
    x, y = paper.simulate("exponential", 0.8, (8, 600), np.random.default_rng(0))
    grid = np.linspace(0, 0.95, 96)
    options = {"permutations": 500, "symmetric": False}
    p = table(x, y, null_value=grid, confidence=None, **options).p.to_numpy().reshape(600, -1)
    accepted = p > 0.05
    twice = accepted[:, 0] < (np.diff(accepted[:, 1:].astype(int)) < 0).any(axis=1)
    assert twice.sum() >= 5
    first = grid[accepted.argmax(axis=1)]
    found = table(x, y, **options).lower_bound.to_numpy()
    passed = found > first + 1e-3
    # The scan can step over a short stretch, in which p only grazes the level.
    assert passed.mean() < 0.01
    assert (p[passed][grid < found[passed, None]] < 0.06).all()
    # It never passes a null value that was asked for.
    asked = table(x[:, twice], y[:, twice], null_value=grid, **options)
    assert (asked.p[asked.null_value < asked.lower_bound] <= 0.05).all()
    again = (asked.null_value > asked.lower_bound) & (asked.p <= 0.05)
    assert again.any()
    assert asked.note[again].str.contains("smaller null value").all()


def test_early_decisions_blocks_and_threads_change_nothing(monkeypatch):
    x, y = paper.simulate("t 4.1", 0.5, (15, 60), np.random.default_rng(1))
    expected = table(x, y).lower_bound
    monkeypatch.setattr(bound, "_CERTAIN", 0)
    monkeypatch.setattr("permpipe.methods.concordance.problem._BLOCK", 25)
    assert table(x, y, threads=2).lower_bound.equals(expected)


def test_does_not_depend_on_the_alternative():
    x, y = paper.simulate("normal", 0.4, (15, 20), np.random.default_rng(2))
    expected = table(x, y, permutations=500).lower_bound
    assert table(x, y, permutations=500, alternative="less").lower_bound.equals(expected)


def test_too_few_permutations_exclude_nothing():
    x, y = paper.simulate("normal", 0.8, (30, 1), np.random.default_rng(3))
    assert table(x, y, permutations=18).lower_bound[0] == -1
    assert table(x, y, permutations=19).lower_bound[0] > 0


@pytest.mark.parametrize("name", ["normal", "exponential"])
def test_coverage(name):
    found = paper.results(name, 0.7, 25, 2000, null_value=0, confidence=0.95)
    assert 0.94 <= (found.lower_bound <= 0.7).mean() < 0.98
