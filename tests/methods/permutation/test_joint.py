"""Adjustments and combinations against their definitions on the whole null matrix."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from permpipe import permutation_test
from permpipe.engine.tally import add_counts
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.multiplicity.names import COMBINERS

GROUPS = np.repeat(list("abc"), [5, 6, 7])


def data(features, missing=0.0):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(18, features)) + rng.normal(size=(18, 1))
    y[:5, :3] += 2
    y[rng.random(y.shape) < missing] = np.nan
    return y.round(1)


def scores(result):
    """Row 0 is the observed data, as among the random draws of (1 + count) / (1 + B)."""
    return np.abs(np.vstack([result.table["statistic"], result.null])).round(8)


def as_p(values):
    return stats.rankdata(-values, method="max", axis=0) / len(values)


def step_down(values):
    order = np.argsort(values[0], kind="stable")
    raw = (np.maximum.accumulate(values[:, order], axis=1) >= values[0, order]).mean(axis=0)
    return np.maximum.accumulate(raw[::-1])[::-1][np.argsort(order)]


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("statistic", ["f", "t", "kruskal"])
@pytest.mark.parametrize("also", [[], ["kfwer"]])  # the fused kernel, and the one on blocks
def test_step_down(statistic, missing, also):
    options = {"statistic": statistic, "permutations": 333, "keep_null": True, "k": 3}
    result = permutation_test(data(75, missing), GROUPS, adjust=["maxt", "minp", *also], **options)
    values = scores(result)
    assert_allclose(result.table["p"], as_p(values)[0])
    assert_allclose(result.table["p_maxt"], step_down(values))
    assert_allclose(result.table["p_minp"], step_down(-as_p(values)))
    if also:
        third = np.sort(values[1:], axis=1)[:, -3:-2]
        assert_allclose(result.table["p_kfwer"], (1 + (third >= values[0]).sum(axis=0)) / 334)


def combine(name, t, signed):
    p = as_p(t)
    z = stats.norm.isf(p - 0.5 / len(p))

    def distance(x):
        x = x - x.mean(axis=0)
        return np.einsum("bi,ij,bj->b", x, np.linalg.inv(np.atleast_2d(np.cov(x.T))), x)

    return {
        "fisher": lambda: -np.log(p).sum(axis=1),
        "liptak": lambda: z.sum(axis=1),
        "tippett": lambda: -p.min(axis=1),
        "simes": lambda: -(np.sort(p) / np.arange(1, p.shape[1] + 1)).min(axis=1),
        "sum_t": lambda: t.sum(axis=1),
        "sum_t_std": lambda: stats.zscore(t).sum(axis=1),
        "sum_t2": lambda: (t**2).sum(axis=1),
        "max_t": lambda: t.max(axis=1),
        "max_t_std": lambda: stats.zscore(t).max(axis=1),
        "mahalanobis_t": lambda: distance(signed),
        "mahalanobis_p": lambda: distance(z),
    }[name]().round(9)


@pytest.mark.parametrize("name", COMBINERS)
def test_combination_of_sets_and_closed_testing(name):
    sets = {"first": [0, 1, "absent"], "second": [2, 3, 4], "empty": ["absent"]}
    options = {"combine": name, "sets": sets, "permutations": 199, "keep_null": True}
    result = permutation_test(
        data(6)[:, 1:], np.arange(18) % 7, adjust=["holm", f"closed_{name}", "minp"], **options
    )
    t, signed = scores(result), np.vstack([result.table["statistic"], result.null])

    def null(members):
        return combine(name, t[:, members], signed[:, members])

    nulls = np.transpose([null([0, 1]), null([2, 3, 4])])
    table = result.combined
    assert table["size"].tolist() == [2, 3, 0]
    assert_allclose(table["p"], [*as_p(nulls)[0], np.nan])
    assert_allclose(table["p_minp"][:2], step_down(-as_p(nulls)))
    assert table["p_holm"].min() == pytest.approx(min(1, 2 * table["p"].min()))
    subsets = [list(x) for size in range(2, 6) for x in combinations(range(5), size)]
    closed = [max(as_p(t)[0, i], *(as_p(null(x))[0] for x in subsets if i in x)) for i in range(5)]
    assert_allclose(result.table[f"p_closed_{name}"], closed)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_pooled(missing):
    result = permutation_test(
        data(40, missing), GROUPS, pooled=True, permutations=70, keep_null=True
    )
    table = result.table
    tails = stats.f.sf(result.null, 2, table["n"].to_numpy() - 3).ravel()
    own = stats.f.sf(table["statistic"], 2, table["n"] - 3)
    assert_allclose(
        table["p"], (1 + (tails[:, None] <= own * (1 + 1e-9)).sum(axis=0)) / (1 + tails.size)
    )
    assert_allclose(table["p_feature"], as_p(scores(result))[0])


def test_threads_shards_and_feature_order_change_nothing():
    y = pd.DataFrame(data(70, 0.03))
    options = {
        "adjust": ["maxt", "minp", "kfwer"],
        "k": 2,
        "combine": "fisher",
        "permutations": 500,
    }
    first = permutation_test(y, GROUPS, threads=1, **options)
    second = permutation_test(y.iloc[:, ::-1], GROUPS, threads=3, **options)
    pd.testing.assert_frame_equal(
        first.table, second.table[::-1].reset_index(drop=True), check_exact=True
    )
    pd.testing.assert_frame_equal(first.combined, second.combined, check_exact=True)
    problem = PermutationProblem(
        y,
        GROUPS,
        PermutationOptions.of_call(options),
        covariates=options.get("covariates"),
        strata=options.get("strata"),
    )
    sharded = problem.finish(add_counts([problem.tally(0, 77), problem.tally(77, 500)]), 1)
    pd.testing.assert_frame_equal(first.table, sharded.table, check_exact=True, check_like=True)


def test_untestable_features_never_reach_the_maximum():
    y = data(10)
    odd = np.tile([0.1, np.nan, 1.0], (18, 1))
    odd[:2, 2] = np.inf, 2
    options = {"adjust": ["maxt", "minp", "bh"], "combine": "max_t", "permutations": 300}
    clean, mixed = (permutation_test(x, GROUPS, **options) for x in (y, np.c_[y, odd]))
    assert mixed.table["note"][10:].nunique() == 3
    pd.testing.assert_frame_equal(mixed.table[:10], clean.table)
    pd.testing.assert_frame_equal(mixed.combined, clean.combined)
    nothing = permutation_test(odd, GROUPS, **options)
    assert nothing.table["p_maxt"].isna().all()
    assert nothing.combined["p"].isna().all()


def test_a_function_and_a_matrix_of_permutations():
    y, x = data(4), GROUPS == "a"
    rows = np.argsort(np.random.default_rng(1).random((200, 18)), axis=1)

    def difference(values, group):
        return np.median(values[group], axis=0) - np.median(values[~group], axis=0)

    values = np.array([difference(y[row], x) for row in [np.arange(18), *rows]])
    result = permutation_test(
        y, x, statistic=difference, permutations=rows, keep_null=True, adjust="maxt"
    )
    centred = np.abs(values - values.mean(axis=0)).round(9)
    assert_allclose(result.null, values[1:])
    assert_allclose(result.table["p"], as_p(centred)[0])
    assert_allclose(result.table["p_maxt"], step_down(centred))
    greater = permutation_test(
        y, x, statistic=lambda v: difference(v, x), permutations=rows, alternative="greater"
    )
    assert_allclose(greater.table["p"], as_p(values.round(9))[0])
    built_in = permutation_test(y, x, permutations=rows, keep_null=True)
    assert_allclose(
        built_in.null, [stats.ttest_ind(y[row][x], y[row][~x]).statistic for row in rows], atol=1e-9
    )
    with_identity = permutation_test(y, x, permutations=np.vstack([rows, np.arange(18)]))
    assert_allclose(with_identity.table["p"], built_in.table["p"])


def test_weights_reach_adjustment_and_combination():
    y, weights = data(3), {"0": 4, "2": 0}
    result = permutation_test(
        y, GROUPS, weights=weights, adjust="bonferroni", combine="sum_t", permutations=999
    )
    table = result.table
    assert_allclose(table["p_bonferroni"], [table["p"][0] * 5 / 4, min(1, table["p"][1] * 5), 1])
    assert result.combined["statistic"][0] == pytest.approx(table["statistic"] @ [4, 1, 0])
