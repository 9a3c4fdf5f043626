"""Hodges and Lehmann's shift, against R and all the differences. Data not R's are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import permutation_test

SHIFT = ["shift", "shift_lower", "shift_upper"]
pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def table(y, x=None, statistic="wilcoxon", **keys):
    return permutation_test(y, x, statistic=statistic, permutations=9, threads=1, **keys).table


def in_r(r, calls, **frames):
    each = (
        f"with(wilcox.test({x}, conf.int = TRUE), unname(c(estimate, conf.int)))" for x in calls
    )
    return np.array(r.evaluate(f"suppressWarnings(list({', '.join(each)}))", **frames))


def test_two_groups_with_ties_and_gaps_equal_r(r):
    d = r.dataset("survival", "pbc").dropna(subset="hepato")
    names = ["alk.phos", "bili", "chol", "copper", "albumin", "platelet"]
    theirs = in_r(r, [f"d${x}[d$hepato == 1], d${x}[d$hepato == 0]" for x in names], d=d)
    for statistic in "wilcoxon", "kruskal", "spearman":
        ours = table(d[names], d["hepato"], statistic)[SHIFT].to_numpy()
        np.testing.assert_allclose(ours[:, 1:], theirs[:, 1:], atol=2e-4)
        # R stops anywhere between the two middle differences.
        np.testing.assert_allclose(ours[:, 0], theirs[:, 0], atol=2e-4, rtol=2e-3)
    assert ours[0].round().tolist() == [234, 76, 404]


@pytest.mark.parametrize("confidence", [0.9, 0.95])
def test_small_samples_get_rs_exact_limits(r, confidence):
    y = np.random.default_rng(0).lognormal(size=(98, 4))
    for j, size in enumerate([9, 20, 55]):
        y[size:, j] = np.nan
    d = pd.DataFrame(y, columns=list("abcd")).assign(x=np.arange(98) % 2)
    level = f"conf.level = {confidence}"
    calls = [f"d${k}[d$x == 1], d${k}[d$x == 0], {level}" for k in "abcd"]
    theirs = in_r(r, calls + [f"d${k} - 1, {level}" for k in "ab"], d=d)
    ours = table(y, d["x"], confidence=confidence), table(y[:, :2] - 1, confidence=confidence)
    np.testing.assert_allclose(pd.concat(ours)[SHIFT], theirs, rtol=1e-9)


def test_pairs_with_ties_and_zeros_equal_r(r):
    sleep, weights = r.dataset("datasets", "sleep"), r.dataset("MASS", "anorexia")
    calls = ["s$extra[11:20], s$extra[1:10], paired = TRUE", "round(w$Postwt - w$Prewt, 1)"]
    theirs = in_r(r, calls, s=sleep, w=weights)
    ours = [
        table(sleep[["extra"]], sleep["group"], strata=sleep["ID"]),
        table(weights[["Prewt", "Postwt"]], differences={"gain": ["Prewt", "Postwt"]}),
        table(sleep[["extra"]], sleep["group"], subject=sleep["ID"]),
    ]
    np.testing.assert_allclose(pd.concat(ours)[SHIFT], theirs[[0, 1, 0]], atol=2e-4)


def test_each_term_is_the_shift_of_its_own_two_groups():
    rng = np.random.default_rng(1)
    x, y = np.repeat(list("abc"), 12), rng.normal(size=(36, 1)).round(1)
    pairwise = table(y, x, contrasts="pairwise")[SHIFT].to_numpy()
    alone = [table(y[x != k], x[x != k])[SHIFT].iloc[0] for k in "cba"]
    np.testing.assert_array_equal(pairwise, alone)
    splits = table(y, x, ordered=list("abc"))[SHIFT].to_numpy()
    np.testing.assert_array_equal(splits, [table(y, x >= k)[SHIFT].iloc[0] for k in "bc"])


def test_in_strata_the_limits_are_where_the_test_turns():
    rng = np.random.default_rng(2)
    site, x = rng.integers(0, 5, 70), rng.random(70) < 0.4
    y = (rng.lognormal(size=70) + 2 * site + x).round(1)
    y[:4] = np.nan
    shift, lower, upper = table(y, x, strata=site)[SHIFT].iloc[0]
    tried = np.array([[lower], [upper], [shift]]) + np.array([-0.01, 0.01])
    found = table(y[:, None] - np.outer(x, tried.ravel()), x, strata=site)
    assert (found["p_parametric"] <= 0.05).tolist() == [True, False, False, True, False, False]
    assert found["statistic"][4] > 0 > found["statistic"][5]


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_search_finds_the_median_among_outliers_and_ties(scale):
    rng = np.random.default_rng(3)
    x, y = np.arange(61) < 24, np.c_[rng.standard_cauchy((61, 30)) ** 5, rng.poisson(1, (61, 30))]
    expected = np.median((y[x, None] - y[~x]).reshape(-1, 60), axis=0)
    np.testing.assert_allclose(
        table(y * scale, x)["shift"] / scale, expected, rtol=1e-9, atol=1e-12
    )


def test_the_sign_test_gets_the_median_and_its_order_statistics():
    y = np.random.default_rng(4).normal(size=(31, 2))
    y[20:, 1] = np.nan
    for column, row in zip(y.T, table(y, statistic="sign")[SHIFT].to_numpy(), strict=True):
        own = column[~np.isnan(column)]
        np.testing.assert_allclose(
            row, [np.median(own), *stats.quantile_test(own).confidence_interval()]
        )


def test_too_few_values_to_reject_anything_leave_the_interval_open():
    y, x = np.array([1.0, 2, 4, 8, 16, 32]), np.arange(6) > 2
    assert table(y, x)[SHIFT].iloc[0].tolist() == [14, -np.inf, np.inf]
    assert table(y, x, confidence=0.9)[SHIFT].iloc[0].tolist() == [14, 4, 31]
    assert table(y[:5], statistic="sign")[SHIFT].iloc[0].tolist() == [4, -np.inf, np.inf]


def test_only_rank_tests_of_two_groups_have_a_shift():
    rng = np.random.default_rng(5)
    y, x = (
        pd.DataFrame({"a": rng.normal(size=20), "b": rng.normal(size=20), "c": 1.0}),
        np.arange(20),
    )
    assert "shift" not in table(y, x, "spearman")
    assert "shift" not in table(y, x % 2, "t")
    assert table(y, x % 2)["shift"].notna().tolist() == [True, True, False]
    assert table(y, x % 2, {"b": "wilcoxon"})["shift"].notna().tolist() == [False, True, False]
