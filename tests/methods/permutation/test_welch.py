from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from permpipe import InputError, PermpipeWarning, null_f_test, permutation_test


def simulated(sizes, spreads, features, seed=0):
    y = np.random.default_rng(seed).normal(size=(sum(sizes), features))
    return y * np.repeat(spreads, sizes)[:, None], np.repeat(list("abc"[: len(sizes)]), sizes)


@pytest.mark.parametrize("alternative", ["two_sided", "greater", "less"])
@pytest.mark.parametrize("gaps", [False, True])
def test_two_groups_equal_scipy_and_its_tail_under_enumeration(alternative, gaps):
    y, groups = simulated((4, 7), (3, 1), 20)
    y[5, ::2] = np.nan if gaps else 0
    options = {"equal_var": False, "alternative": alternative.replace("_", "-")}

    def welch(a):
        return stats.ttest_ind(np.delete(y, a, 0), y[a], nan_policy="omit", **options)

    table = permutation_test(y, groups, statistic="welch", alternative=alternative).table
    observed = welch([0, 1, 2, 3])
    assert_allclose(table["statistic"], observed.statistic)
    assert_allclose(table["p_parametric"], observed.pvalue)
    if alternative == "two_sided":
        assert_allclose(table[["effect_lower", "effect_upper"]].T, observed.confidence_interval())
    null = np.array([welch([*a]).pvalue for a in combinations(range(11), 4)])
    # The kernel's tail is an approximation, which may reorder values that are all but equal.
    low, high = ((null <= observed.pvalue * x).mean(axis=0) for x in (0.995, 1.005))
    assert ((low <= table["p"]) & (table["p"] <= high + 1e-12)).all()


def test_three_groups():
    y, groups = simulated((4, 5, 9), (3, 2, 1), 20)
    orders = np.random.default_rng(1).permuted(np.tile(np.arange(18), (300, 1)), axis=1)
    table = permutation_test(y, groups, statistic="welch", permutations=orders).table
    observed, *null = (
        stats.f_oneway(*np.split(x, [4, 9]), equal_var=False) for x in (y, *y[orders])
    )
    assert_allclose(table[["statistic", "p_parametric"]].T, observed)
    null = np.array([x.pvalue for x in null])
    low, high = ((1 + (null <= observed.pvalue * x).sum(axis=0)) / 301 for x in (0.99, 1.01))
    assert ((low <= table["p"]) & (table["p"] <= high + 1e-12)).all()


def test_welch_holds_its_level_where_t_warns():
    y, groups = simulated((6, 24), (3, 1), 10_000)
    with pytest.warns(PermpipeWarning, match="too small. `statistic: welch`"):
        assert (permutation_test(y, groups, permutations=499).table["p"] <= 0.05).mean() > 0.2
    table = permutation_test(y, groups, statistic="welch", permutations=499).table
    assert 0.04 < (table["p"] <= 0.05).mean() < 0.065
    assert 0.94 < (table["effect_lower"] * table["effect_upper"] < 0).mean() < 0.96


def test_one_outcome_warns_too_and_equal_sizes_do_not():
    y, groups = simulated((15, 60), (4, 1), 1)
    with pytest.warns(PermpipeWarning, match="welch"):
        permutation_test(y, groups)
    assert not permutation_test(*simulated((20, 20), (4, 1), 50)).warnings
    assert not permutation_test(*simulated((10, 30), (1, 1), 50)).warnings


def test_null_f_notes_the_rows_that_it_misjudges():
    y, groups = simulated((4, 12, 12), (1, 1, 1), 10_000)
    y[:4, :500] *= 3
    table = null_f_test(y, groups, permutations=100).table
    noted = table["note"].notna()
    assert noted[:500].mean() > 0.6
    assert noted[500:].mean() < 0.02
    assert table["note"][noted].str.contains("welch").all()


def test_groups_that_are_constant_or_tiny():
    y, groups = np.array([[1.0, 1, 1, 5, 5, 5, 5], [1, 1, 1, 2, 4, 3, 9]]).T, [*"aaabbbb"]
    table = permutation_test(y, groups, statistic="welch").table
    assert table["statistic"][0] == np.inf
    assert table["p"][0] == pytest.approx(1 / 35)
    assert table["statistic"][1] == pytest.approx(3.5 / stats.sem([2, 4, 3, 9]))
    with pytest.raises(InputError, match="only 1 sample"):
        permutation_test(y[2:], groups[2:], statistic="welch")
