import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from permpipe import InputError, null_f_test, permutation_test

RNG = np.random.default_rng(0)
Y, GROUPS = RNG.normal(size=(11, 30)), np.repeat(["a", "b"], [5, 6])
INTERVAL = ["effect_lower", "effect_upper"]


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_a_difference_of_two_groups(test):
    table = test(Y, GROUPS, reference="b", confidence=0.9).table
    expected = stats.ttest_ind(Y[:5], Y[5:])
    assert_allclose(table["effect"], Y[:5].mean(axis=0) - Y[5:].mean(axis=0))
    assert_allclose(table[INTERVAL].T, expected.confidence_interval(0.9))
    assert_allclose(table.get("p_anova", table["p_parametric"]), expected.pvalue)


@pytest.mark.parametrize("statistic", ["t", "sum", "pearson", "coefficient"])
def test_a_slope(statistic):
    x = np.arange(11.0) ** 2
    table = permutation_test(Y, x, statistic=statistic, alternative="greater").table
    fit = stats.linregress(x, Y[:, 0], alternative="greater")
    margin = stats.t.ppf(0.975, 9) * fit.stderr
    assert_allclose(table.loc[0, INTERVAL].tolist(), [fit.slope - margin, fit.slope + margin])
    assert table["p_parametric"][0] == pytest.approx(fit.pvalue)


def test_pairs():
    table = permutation_test(Y[:10], GROUPS[:10], strata=[*range(5)] * 2).table
    expected = stats.ttest_rel(Y[5:10], Y[:5])
    assert_allclose(table[INTERVAL].T, expected.confidence_interval())
    assert_allclose(table["p_parametric"], expected.pvalue)


def test_textbook_tests_of_ranks_and_counts():
    def p(y, *design, **options):
        return permutation_test(y, *design, **options).table["p_parametric"]

    tied, three, normal = Y.round(), np.array([*"aaaabbbbccc"]), {"method": "asymptotic"}
    expected = stats.mannwhitneyu(tied[:5], tied[5:], use_continuity=False, **normal)
    assert_allclose(p(tied, GROUPS, statistic="wilcoxon"), expected.pvalue)
    assert_allclose(p(Y, statistic="wilcoxon"), stats.wilcoxon(Y, **normal).pvalue)
    assert_allclose(p(tied, three, statistic="kruskal"), stats.kruskal(*np.split(tied, [4, 8]))[1])
    assert_allclose(p(Y, three, statistic="f"), stats.f_oneway(*np.split(Y, [4, 8])).pvalue)
    cured, counts = np.array([*"nnnnyyyyyyn"]), [[4, 1], [1, 5]]
    assert_allclose(p(cured, GROUPS, statistic="fisher"), stats.fisher_exact(counts).pvalue)
    assert_allclose(p(cured, GROUPS, statistic="chisq"), stats.chi2_contingency(counts, False)[1])


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_moderated_intervals_cover(test):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(6, 20_000)) / np.sqrt(rng.chisquare(5, 20_000))
    table = test(y, [*"aaabbb"], moderate=True).table
    assert 0.94 < (table[INTERVAL].prod(axis=1) < 0).mean() < 0.96


def test_null_f_has_a_reference_only_for_two_groups():
    assert "effect" not in null_f_test(Y, [*"aaaabbbbccc"]).table
    with pytest.raises(InputError, match="two groups"):
        null_f_test(Y, [*"aaaabbbbccc"], reference="a")


def test_alpha_decides_headlines_and_selections_and_reruns_no_shard(project):
    project.standard(200, analysis={"adjust": []}).analyse()
    later = {"dataset": "d", "method": "permutation", "predictor": "age", "permutations": 9}
    project.change("analyses", "b", to=later | {"features": {"discoveries": "a"}})
    shards = {x: x.stat().st_mtime_ns for x in project.out.glob("d/a/shards/*")}
    project.change("analyses", "a", "alpha", to=0.2).analyse()
    found = (project.table("d", "a")["p"] <= 0.2).sum()
    assert len(project.table("d", "b")) == found > 30
    assert f"{found} of 200 features" in project.report("d")
    assert {x: x.stat().st_mtime_ns for x in project.out.glob("d/a/shards/*")} == shards
