"""Null values other than 0, where the bootstrap must reject as well as the paper's test."""

import numpy as np
import pytest
from scipy import stats

from permpipe import PermpipeWarning, concordance_test
from permpipe.methods.concordance import bootstrap
from permpipe.methods.concordance.options import ConcordanceOptions
from permpipe.methods.concordance.problem import ConcordanceProblem
from tests.methods.concordance import plain
from validation.concordance import Setting, rejected, setting_results, simulate

OFFSET = Setting(0.999, 0.3, 1)


def table(x, y, **options):
    return concordance_test(x, y, **{"threads": 1, "normality": False} | options).table


def with_offset(features, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(20, features))
    return x, x + 1 + rng.normal(0, 0.05, x.shape)


def test_equals_the_definition():
    x, y = np.round(with_offset(3), 2)
    x[:4, 1], y[:, 2] = np.nan, 2 * y[:, 2]
    nulls, options = [-0.1, 0.3, 0.5], {"permutations": 99, "seed": 4}
    found = table(x, y, null_value=nulls, **options)
    with pytest.warns(PermpipeWarning, match="offset"):
        paper = table(x, y, null_value=nulls, test="hutson_yu", **options)
    assert found.p_hutson_yu.equals(paper.p) and paper.p_bootstrap.isna().all()
    assert found.p.equals(np.maximum(paper.p, found.p_bootstrap))
    assert (found.lower_bound < paper.lower_bound).any()
    for g, rows in found.groupby(found.feature.astype(int)):
        p, bound = plain.bootstrap(x[:, g], y[:, g], nulls, 99, seed=4)
        assert rows.p_bootstrap.tolist() == pytest.approx(p)
        assert rows.lower_bound.iloc[0] == pytest.approx(min(bound, paper.lower_bound[3 * g]))


def test_resamples_are_multinomial():
    counts = 7 * bootstrap.Resamples(7, count=20_000, seed=1).draw(0, 20_000)
    for item in counts.round().T:
        shares = [(item == k).mean() for k in range(4)]
        np.testing.assert_allclose(shares, stats.binom.pmf(range(4), 7, 1 / 7), atol=0.012)


@pytest.mark.parametrize(("truth", "scatter"), [(0.5, 0.1), (0.7, 0.05)])
def test_an_offset_no_longer_inflates_the_level(truth, scatter):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 2000))
    y = x + np.sqrt(2 / truth - 2 - scatter**2) + rng.normal(0, scatter, x.shape)
    found = table(x, y, null_value=truth, confidence=None, permutations=499)
    assert rejected(found.p_hutson_yu) > 0.15
    assert 0.02 < rejected(found.p) <= 0.065


def test_the_papers_test_guards_the_bootstrap_under_heavy_tails():
    found = setting_results("exponential", Setting(0.5, 0, 1), 20, 3000, permutations=199)
    assert rejected(found.p) <= 0.065 < rejected(found.p_bootstrap)


@pytest.mark.parametrize(("name", "n", "offset"), [("circular", 50, 0.1), ("normal", 20, 0.2)])
def test_a_difference_of_scale_with_a_small_offset_keeps_the_level(name, n, offset):
    """The paper's test and the plain bootstrap both rejected, in 13% to 16% of such samples."""
    found = setting_results(name, Setting(0.999, offset, 0.5), n, 1000, permutations=199)
    assert rejected(found.p) <= 0.065 < rejected(found.p_hutson_yu)


def test_the_bound_covers_under_an_offset():
    options = {"null_value": 0, "confidence": 0.95, "permutations": 199}
    found = setting_results("normal", OFFSET, 20, 2000, **options)
    assert 0.935 <= (found.lower_bound <= OFFSET.truth).mean() < 0.98


def test_the_bound_is_where_p_crosses_under_an_offset():
    x, y = with_offset(1)
    bound = table(x, y, permutations=999).lower_bound[0]
    found = table(x, y, null_value=[bound - 1e-6, bound], permutations=999)
    assert found.p.equals(found.p_bootstrap)
    assert found.p[0] <= 0.05 < found.p[1]


def test_the_null_value_0_has_the_papers_test_alone():
    found = table(*simulate("t 4.1", 0.3, (15, 40), np.random.default_rng(1)), permutations=199)
    assert found.p.equals(found.p_hutson_yu) and found.p_bootstrap.isna().all()


def test_the_papers_test_alone_warns_of_an_offset_before_any_tallying():
    x, y = with_offset(2)
    y[:, 1] -= 1
    problem = ConcordanceProblem(x, y, ConcordanceOptions(test="hutson_yu"))
    assert "In 1 feature ('0'), a constant offset" in problem.warnings[0]
    for options in ({}, {"test": "hutson_yu", "confidence": None}):
        assert not ConcordanceProblem(x, y, ConcordanceOptions(**options)).warnings


@pytest.mark.parametrize("origin", [0, 0.1, 1e6 + 0.3])
def test_resamples_that_agree_exactly_count_against_rejecting(origin):
    """Two of 20 pairs differ, so a share 0.9²⁰ of the resamples has neither."""
    x = origin + np.arange(20) / 10
    y = x + np.r_[0.1, -0.1, np.zeros(18)]
    found = table(x, y, null_value=0.2)
    assert found.p[0] == pytest.approx(0.9**20, abs=0.01)
    assert 0 < found.lower_bound[0] < 1e-5


def test_blocks_and_threads_change_nothing(monkeypatch):
    x, y = with_offset(9)
    x[0, ::2] = np.nan
    expected = table(x, y, null_value=0.5, permutations=300)
    monkeypatch.setattr(bootstrap, "NULL_CELLS", 700)
    assert table(x, y, null_value=0.5, permutations=300, threads=2).equals(expected)
