"""Rank tests of three or more levels, ordered levels, rotated ranks and the null as p-values."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from permpipe import InputError, PermpipeWarning, adjust_pvalues, permutation_test
from tests.support import DATA

RANKS = {"statistic": "wilcoxon", "threads": 1}


def test_an_effect_in_a_third_level_leaves_the_second_alone():
    folder = DATA / "cases" / "wilcoxon-other-groups-inflate"
    y = pd.read_csv(folder / "matrix.csv.gz", index_col=0).T
    dose = pd.read_csv(folder / "samples.csv", index_col=0)["dose"]
    table = permutation_test(y, dose, reference="control", permutations=12_870, **RANKS).table
    p = table[table["term"].str.endswith("low vs control")].set_index("feature")["p"]
    assert (p["g001"], (p <= 0.05).sum()) == (12344 / 12870, 19)


@pytest.mark.parametrize("permutations", [200, 5000])
def test_each_term_is_the_test_of_its_two_levels_within_strata(permutations):
    rng = np.random.default_rng(0)
    order = rng.permutation(18)
    group, site = np.tile(list("aaabbbccc"), 2)[order], np.repeat([0, 1], 9)[order]
    y = rng.integers(6, size=(18, 4)) + 2.0 * site[:, None]
    y[3, 1], y[np.flatnonzero(group == "c")[0], 3] = np.nan, np.inf
    table = permutation_test(y, group, strata=site, permutations=permutations, **RANKS).table
    assert table["p"][6:].isna().all()
    for term, level in enumerate("bc"):
        two = np.isin(group, ["a", level])
        alone = permutation_test(y[two, :3], group[two], strata=site[two], **RANKS).table
        columns = ["n", "effect", "statistic", "p_parametric"]
        assert_allclose(table[columns][term:6:2], alone[columns], atol=1e-12)
        assert_allclose(table["p"][term:6:2], alone["p"], atol=0.12 * (permutations < 400))


@pytest.mark.parametrize("sizes", [(4, 16, 16, 16, 16), (40, 5, 5, 5, 5)])
def test_the_joint_null_of_the_terms_keeps_its_level(sizes):
    """Shuffles that the terms shared gave 12% for the combination, and 7.5% for the maximum."""
    group = np.repeat(list("abcde"), sizes)
    y = np.random.default_rng(0).normal(size=(len(group), 2000))
    sets = {str(i): [i] for i in range(2000)}
    result = permutation_test(y, group, sets=sets, permutations=399, keep_null=True, **RANKS)
    assert (result.combined["p"] <= 0.05).mean() < 0.064
    largest = np.abs(result.table["statistic"].to_numpy()).reshape(-1, 4).max(axis=1)
    reached = (np.abs(result.null).reshape(399, -1, 4).max(axis=2) >= largest).sum(axis=0)
    assert (reached < 20).mean() < 0.062


def test_adjustments_that_need_the_terms_correlation_fall_back():
    group = np.repeat(list("abc"), 9)
    y = np.random.default_rng(0).normal(size=(27, 3)) + (group != "a")[:, None]
    adjust = ["closed_fisher", "kfwer", "maxt"]
    one, two = (
        permutation_test(y, group, adjust=adjust, k=2, permutations=9999, **RANKS | {"threads": x})
        for x in (1, 2)
    )
    pd.testing.assert_frame_equal(one.table, two.table)
    p = one.table["p"]
    assert (one.table["p_closed_fisher"] >= adjust_pvalues(p, "holm")).all()
    assert (one.table["p_kfwer"] >= np.minimum(3 * p, 1) - 1e-12).all()
    assert one.table["p_maxt"].between(p, 7 * p + 0.002).all()


def test_two_factors_of_three_levels_are_refused():
    x = pd.DataFrame({"dose": np.repeat(list("abc"), 6), "site": list("xyz") * 6})
    with pytest.raises(InputError, match="an analysis of its own"):
        permutation_test(np.arange(18.0), x, **RANKS)


def test_ordered_levels_against_enumeration():
    y, levels = np.array([1.0, 3, 2, 6, 4, 7, 5]), ["low", "mid", "high"]
    rank = np.repeat([0, 1, 2], [2, 2, 3])
    every = [
        np.select([np.isin(range(7), low), np.isin(range(7), mid)], [0, 1], 2)
        for low in combinations(range(7), 2)
        for mid in combinations(sorted(set(range(7)) - set(low)), 2)
    ]
    sums = np.array([[y[x >= cut].sum() for cut in (1, 2)] for x in every])
    p = (sums[:, None] >= sums).mean(axis=0)
    product = p.prod(axis=1)
    given = [(np.array(levels)[rank], levels), (rank, True)]
    for x, ordered in [*given, (pd.Categorical.from_codes(rank, levels), True)]:
        result = permutation_test(y, x, ordered=ordered, alternative="greater", **RANKS)
        assert_allclose(result.table["p"], p[0])
        assert_allclose(result.combined["p"], (product <= product[0] * (1 + 1e-9)).mean())


@pytest.mark.parametrize(
    ("ordered", "message"), [(True, "order is unknown"), (["a", "b"], "each level")]
)
def test_an_order_must_be_whole(ordered, message):
    with pytest.raises(InputError, match=message):
        permutation_test(np.arange(9.0), list("abc") * 3, ordered=ordered)


def test_rotated_ranks_give_the_t_test_of_ranks():
    y, group = np.random.default_rng(0).normal(size=(12, 20)), np.arange(12) < 5
    with pytest.warns(PermpipeWarning, match="t test on ranks"):
        p = permutation_test(y, group, resampling="rotation", **RANKS).table["p"]
    ranks = stats.rankdata(y, axis=0)
    assert_allclose(p, stats.ttest_ind(ranks[group], ranks[~group]).pvalue, atol=0.02)


@pytest.mark.parametrize("alternative", ["two_sided", "less"])
def test_the_null_as_p_values(alternative):
    y, group = np.random.default_rng(0).integers(5, size=(8, 3)) * [1, 0, 1], np.arange(8) < 4
    result = permutation_test(y, group, alternative=alternative, keep_null=True, threads=1)
    scores = np.abs(result.null) if alternative == "two_sided" else -result.null
    wanted = (scores[:, None] >= scores - 1e-9).mean(axis=0)
    assert_allclose(result.null_p, np.where([True, False, True], wanted, np.nan))
    assert_array_equal(result.null_p[0], result.table["p"])
    assert permutation_test(y, group, threads=1).null_p is None
