"""The moderated kernels beside twins in plain NumPy."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from permpipe import InputError, PermpipeWarning, null_f_test, permutation_test
from permpipe.engine.tally import add_counts
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.problem import NullFProblem
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem

CONSTANT = {"trend": False}


def simulated(sizes, features=45, missing=0.0, seed=0):
    rng, groups = np.random.default_rng(seed), np.repeat(list("abc"[: len(sizes)]), sizes)
    y = rng.normal(size=(len(groups), features)) / np.sqrt(rng.chisquare(4, features))
    y[groups == "a", :5] += 3
    y[1::4][rng.random(y[1::4].shape) < missing] = np.nan
    return y + rng.normal(8, 1, features), groups


def squares(x):
    return np.square(x - x.mean()).sum()


def prior_of(result, y, groups):
    """d0, and the d0·s0² that the first feature's moderated F implies. Both equal limma's."""
    d0, x = result.info["df_prior"], y[~np.isnan(y[:, 0]), 0]
    labels = groups[~np.isnan(y[:, 0])]
    within, k = sum(squares(x[labels == g]) for g in set(labels)), len(set(labels))
    f = result.table["statistic"][0] ** (1 + (result.info.get("statistic") == "t"))
    return d0, (squares(x) - within) / (k - 1) / f * (d0 + len(x) - k) - within


def null_f_tails(parts, halves, d0, added):
    """`halves` has the first half of each group's values."""
    k, df = len(parts), sum(map(len, parts)) - len(parts)
    w = np.array([len(a) * (len(x) - len(a)) / len(x) for x, a in zip(parts, halves, strict=True)])
    u = np.array(
        [
            np.mean(a) - (x.sum() - sum(a)) / (len(x) - len(a))
            for x, a in zip(parts, halves, strict=True)
        ]
    )
    between = w @ (u - w @ u / w.sum()) ** 2
    df2 = d0 + df - (k - 1)
    return between / (k - 1) / ((added + sum(map(squares, parts)) - between) / df2), df2


@pytest.mark.parametrize(
    ("sizes", "missing"), [((2, 2), 0), ((3, 3), 0), ((4, 5), 0.3), ((3, 2, 4), 0)]
)
def test_enumerated_null_f(sizes, missing):
    y, groups = simulated(sizes, missing=missing)
    result = null_f_test(y, groups, moderate=CONSTANT)
    d0, added = prior_of(result, y, groups)
    null = []
    for column in y.T:
        parts = [column[(groups == g) & ~np.isnan(column)] for g in np.unique(groups)]
        splits = product(*(combinations(x, len(x) // 2) for x in parts))
        null += [null_f_tails(parts, halves, d0, added) for halves in splits]
    tails = stats.f.sf(np.array(null)[:, 0], len(sizes) - 1, np.array(null)[:, 1])
    reached = (tails <= result.table["p_parametric"].to_numpy()[:, None]).sum(axis=1)
    assert_allclose(result.table["p"], (1 + reached) / (1 + len(tails)), rtol=1e-12)
    again = null_f_test(y, groups, moderate=CONSTANT, seed=9, permutations="auto", threads=2)
    assert_array_equal(again.table["p"], result.table["p"])


@pytest.mark.parametrize("missing", [0, 0.3])
def test_drawn_null_f_in_any_shards(missing):
    y, groups = simulated((8, 9), missing=missing)
    problem = NullFProblem(y, groups, NullFOptions(moderate=CONSTANT, permutations=60))
    result = problem.finish(add_counts([problem.tally(0, 7), problem.tally(7, 60)]), 1)
    d0, added = prior_of(result, y, groups)
    null = []
    for column in (x for order in problem.rearrangements.draw(0, 60) for x in y[order].T):
        parts = [column[(groups == g) & ~np.isnan(column)] for g in "ab"]
        null.append(null_f_tails(parts, [x[: len(x) // 2] for x in parts], d0, added))
    tails = stats.f.sf(np.array(null)[:, 0], 1, np.array(null)[:, 1])
    reached = (tails <= result.table["p_parametric"].to_numpy()[:, None]).sum(axis=1)
    assert_allclose(result.table["p"], (1 + reached) / (1 + len(tails)), rtol=1e-12)
    threaded = null_f_test(y, groups, moderate=CONSTANT, permutations=60, threads=3)
    assert_array_equal(threaded.table["p"], result.table["p"])


def moderated_f(y, groups, d0, added):
    """And its denominator's degrees of freedom."""
    levels = np.unique(groups)
    within = sum(
        np.nansum((x - np.nanmean(x, 0)) ** 2, 0) for x in (y[groups == g] for g in levels)
    )
    between = np.nansum((y - np.nanmean(y, 0)) ** 2, 0) - within
    df2 = d0 + (y == y).sum(axis=0) - len(levels)
    return between / (len(levels) - 1) / ((added + within) / df2), df2


@pytest.mark.parametrize(
    ("sizes", "missing"), [((3, 3), 0), ((3, 4), 0), ((4, 4), 0.3), ((2, 2, 2), 0), ((7, 8), 0)]
)
def test_permutation_own_pooled_and_max_t(sizes, missing):
    y, groups = simulated(sizes, missing=missing)
    options = PermutationOptions(moderate=CONSTANT, pooled=True, adjust="maxt", permutations=200)
    problem = PermutationProblem(y, groups, options)
    drawn = problem.rearrangements
    counts = add_counts([problem.tally(0, 7), problem.tally(7, drawn.count)])
    result = problem.finish(counts, 1)
    prior, orders = prior_of(result, y, groups), drawn.draw(0, drawn.count)
    observed, df2 = moderated_f(y, groups, *prior)
    null = np.array([moderated_f(y[order], groups, *prior)[0] for order in orders])
    one = not drawn.exact
    own = (one + (null >= observed * (1 - 1e-9)).sum(axis=0)) / (one + len(null))
    assert_allclose(result.table["p_feature"], own, rtol=1e-12)

    mixed = [len({*zip(groups[order], groups, strict=True)}) > len(sizes) for order in orders]
    tails = stats.f.sf(null[mixed], len(sizes) - 1, df2).ravel()
    reached = (tails <= result.table["p_parametric"].to_numpy()[:, None] * (1 + 1e-9)).sum(axis=1)
    assert_allclose(result.table["p"], (1 + reached) / (1 + len(tails)), rtol=1e-12)

    if not missing:
        top = (one + (null.max(axis=1) >= observed.max() * (1 - 1e-9)).sum()) / (one + len(null))
        assert result.table["p_maxt"].min() == pytest.approx(top)
    again = permutation_test(y, groups, threads=3, **options.model_dump(exclude={"seed"}), seed=0)
    pd.testing.assert_frame_equal(again.table, result.table, check_like=True, check_exact=True)


def test_covariates_and_strata_follow_freedman_and_lane():
    (y, groups), rng = simulated((6, 6)), np.random.default_rng(1)
    age, strata = rng.normal(size=12), np.tile([0, 1], 6)
    orders = rng.permuted(np.tile(np.arange(12).reshape(6, 2), (99, 1, 1)), axis=1).reshape(99, 12)
    result = permutation_test(
        y, groups, covariates=age, strata=strata, moderate=CONSTANT, permutations=orders
    )
    nuisance = np.c_[strata, 1 - strata, age]
    left = y - nuisance @ np.linalg.lstsq(nuisance, y)[0]
    full = np.c_[nuisance, groups == "b"]
    before, after = (
        np.array([np.linalg.lstsq(design, x)[1] for x in (left, *left[orders])])
        for design in (nuisance, full)
    )
    d0, t = result.info["df_prior"], result.table["statistic"][0]
    added = (before - after)[0, 0] / t**2 * (d0 + 8) - after[0, 0]
    observed = (before - after)[0] / (added + after[0])
    # Fitting `age` took one of the residuals' 10 degrees of freedom, which the null gives back.
    f = (before - after) / (added * 9 / 10 + after)
    assert_allclose(result.table["p"], (1 + (f[1:] >= observed).sum(axis=0)) / 100)


@pytest.mark.parametrize("nuisance", ["freedman_lane", "huh_jhun"])
def test_fitted_columns_leave_the_level(nuisance):
    """Fitting shrinks the residuals, and rearranged as they are they give too narrow a null."""
    rng, groups = np.random.default_rng(0), np.repeat(list("abcd"), 3)
    options = {"covariates": rng.normal(size=(12, 2)), "nuisance": nuisance, "statistic": "t"}
    y = rng.normal(size=(12, 2000))
    p = permutation_test(y, groups, moderate=True, permutations=399, **options).table["p"]
    assert 0.03 < (p <= 0.05).mean() < 0.06


def test_rotation():
    y, groups = simulated((6, 6))
    options = {"covariates": y[:, -1], "resampling": "rotation", "keep_null": True}
    plain, result = (
        permutation_test(y[:, :-1], groups, moderate=x, permutations=99, **options)
        for x in (False, CONSTANT)
    )
    # Both have the same rotations, which keep each feature's total of squares.
    total = np.linalg.lstsq(np.c_[np.ones(12), y[:, -1]], y[:, :-1])[1]
    t = np.vstack([plain.table["statistic"], plain.null])
    explained, d0 = total * t**2 / (t**2 + 9), result.info["df_prior"]
    added = explained[0, 0] / result.table["statistic"][0] ** 2 * (d0 + 9)
    added -= (total - explained)[0, 0]
    f = explained * (d0 + 9) / (added + total - explained)
    assert_allclose(result.null**2, f[1:], rtol=1e-8)
    assert_allclose(result.table["p"], (f >= f[0] * (1 - 1e-9)).mean(axis=0))


def test_pairs_flip_signs():
    y, groups = simulated((5, 5))
    result = permutation_test(y, groups, strata=[*range(5)] * 2, moderate=CONSTANT, pooled=True)
    d, d0 = y[5:] - y[:5], result.info["df_prior"]
    explained = 5 * (np.array([*product((1, -1), repeat=5)]) @ d / 5) ** 2
    residual = (d**2).sum(axis=0) - explained
    added = explained[0, 0] / result.table["statistic"][0] ** 2 * (d0 + 4) - residual[0, 0]
    f = explained / (added + residual)
    assert_allclose(result.table["p_feature"], (f >= f[0] * (1 - 1e-9)).mean(axis=0))
    reached = (f[1:-1].reshape(-1, 1) >= f[0]).sum(axis=0)
    assert_allclose(result.table["p"], (1 + reached) / (1 + f[1:-1].size))


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_equal_variances_give_an_infinite_prior_and_valid_p_values(test):
    rng, groups = np.random.default_rng(3), np.repeat(["a", "b"], 4)
    y = rng.uniform(size=(8, 4000))  # its sample variances scatter less than normal ones
    options = {} if test is null_f_test else {"pooled": True}
    result = test(y, groups, moderate=True, **options)
    assert result.info["df_prior"] == np.inf
    assert 0.04 < (result.table["p"] <= 0.05).mean() < 0.06


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_units_and_the_order_of_features_change_no_p(test):
    y, groups = simulated((4, 4), missing=0.2)
    p = test(y, groups, moderate=True).table["p"]
    assert_allclose(test(y[:, ::-1] * 1e100, groups, moderate=True).table["p"][::-1], p, 1e-12)


def test_three_against_three_finds_what_the_plain_test_cannot():
    y, groups = simulated((3, 3), features=2000)
    y[:3, 5:200] += 2
    with pytest.warns(PermpipeWarning, match="`moderate: true`"):
        plain = null_f_test(y, groups).table["p_bh"] <= 0.05
    found = null_f_test(y, groups, moderate=True).table["p_bh"] <= 0.05
    assert found[:200].sum() > 100 > 3 * plain.sum()
    assert found[200:].sum() < 0.1 * found.sum()


def test_what_cannot_be_moderated():
    y, groups = simulated((4, 4))
    with pytest.raises(InputError, match="t or f"):
        permutation_test(y, groups, moderate=True, statistic="wilcoxon")
    with pytest.raises(InputError, match="fewer than two"):
        permutation_test(y[:, :1], groups, moderate=True)
    with pytest.raises(InputError, match="scheme: across"):
        null_f_test(y, groups, moderate=True, scheme="across")
    with pytest.raises(InputError, match="true, false or"):
        null_f_test(y, groups, moderate={"trends": False})


@pytest.mark.parametrize(("method", "key"), [("null_f", "group"), ("permutation", "predictor")])
def test_the_prior_comes_from_the_whole_matrix_and_never_from_a_table(project, method, key):
    analysis = {"dataset": "d", "method": method, key: "group", "moderate": True}
    analyses = {"all": analysis, "few": analysis | {"features": ["g1", "g7"]}}
    project.configure(datasets={"d": project.simulate(60, (3, 3))}, analyses=analyses).analyse()
    everything, few = (project.table("d", x).set_index("feature")["statistic"] for x in analyses)
    assert_allclose(few, everything[few.index], rtol=1e-12)
    assert "Smyth" in project.report("d")
    project.configure(datasets={"d": {"table": "samples.csv"}}, analyses={"all": analysis})
    with pytest.raises(InputError, match="units"):
        project.analyse()
