import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import stats

from permpipe import PermpipeWarning, concordance_test
from permpipe.methods.concordance.pairs import ranked, standardised
from permpipe.methods.concordance.trials import studentised
from tests.methods.concordance import plain
from tests.support import DATA
from validation import concordance as paper

EPI_CCC = json.loads((DATA / "concordance" / "epi_ccc.json").read_text())["cases"]


def table(x, y, **options):
    return concordance_test(x, y, **{"confidence": None, "threads": 1} | options).table


def test_cardiac_output(shared):
    rows = pd.read_csv(shared / "agreement" / "cardiac.csv")
    means = rows.groupby(["item", "meth"])["y"].mean().unstack()
    options = {"null_value": [0, 0.3], "permutations": 200_000}
    found = table(means.IC, means.RV, **options)
    assert found.estimate[0] == pytest.approx(0.639, abs=5e-4)
    assert found.p[0] == pytest.approx(0.016, abs=1e-3)
    assert found.p_naive[0] == pytest.approx(0.0035, abs=5e-4)
    assert found.p_hutson_yu[1] == pytest.approx(0.080, abs=2e-3)
    one_order = table(means.IC, means.RV, symmetric=False, **options)
    assert one_order.p_hutson_yu[1] == pytest.approx(0.049, abs=2e-3)


@pytest.mark.parametrize("case", EPI_CCC, ids=lambda case: str(len(case["x"])))
def test_agrees_with_epi_ccc(case):
    x, y = np.array(case["x"]), np.array(case["y"])
    ends = [case["z_lower"], case["estimate"] - stats.norm.isf(0.025) * case["se"]]
    result = concordance_test(x, y, null_value=ends, confidence=None, permutations=10)
    found = result.table
    assert found.estimate_lin[0] == pytest.approx(case["estimate"], rel=1e-11)
    assert found.se_asymptotic[0] == pytest.approx(case["se"], rel=1e-10)
    # The lower end of each of its 95% intervals is the null value whose p is 2.5%.
    assert [found.p_fisher_z[0], found.p_asymptotic[1]] == pytest.approx([0.025] * 2, rel=1e-9)
    # `estimate` differs from it only in taking the variances over n − 1.
    inflated = y + (np.sqrt(len(x) / (len(x) - 1)) - 1) * (y.mean() - x.mean())
    assert table(x, inflated, permutations=1).estimate[0] == pytest.approx(case["estimate"])
    limits = result.tables["differences"].iloc[0]  # R takes x − y
    assert [-limits.mean_difference, -limits.upper_limit, -limits.lower_limit] == pytest.approx(
        [case["mean_difference"], case["lower_limit"], case["upper_limit"]]
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=4, max_size=6),
    st.sampled_from(["greater", "less", "two_sided"]),
    st.sampled_from([0, 7, 1000, 10**6]),
)
@example([(-1, 0), (1, 0), (0, -1), (0, 1)], "greater", 7)  # every product is 0
@example([(-1, -1), (1, 1), (0, 0), (0, 0), (0, 0)], "less", 1000)
def test_tied_decimals_equal_enumeration_in_fractions(tenths, alternative, offset):
    x, y = np.round(np.array(tenths).T / 10 + offset, 1)
    assume(np.ptp(x) and np.ptp(y))
    found = table(x, y, alternative=alternative)
    assert [found.p[0], found.p_naive[0]] == plain.in_fractions(x, y, alternative)


@pytest.mark.parametrize("n", [4, 6, 7, 9, 40])
@pytest.mark.parametrize("c0", [-0.2, 0.3, 0.7])
def test_other_null_values_equal_the_definition(n, c0):
    x, y = paper.simulate("exponential", 0.6, (n, 6), np.random.default_rng(n))
    paper_rule = [c0 > -plain.accuracy(a, b) / 2 for a, b in zip(x.T, y.T, strict=True)]
    x, y = x[:, paper_rule], y[:, paper_rule]
    orders = [
        [plain.one_order(a, b, c0, 6000, 3) for a, b in zip(first.T, second.T, strict=True)]
        for first, second in ((x, y), (y, x))
    ]
    options = {"null_value": c0, "permutations": 6000, "seed": 3}
    assert table(x, y, symmetric=False, **options).p_hutson_yu.tolist() == orders[0]
    assert table(y, x, symmetric=False, **options).p_hutson_yu.tolist() == orders[1]
    assert table(x, y, **options).p_hutson_yu.tolist() == np.max(orders, axis=0).tolist()


def test_random_draws_equal_the_definition_at_zero():
    x, y = paper.simulate("t 4.1", 0.3, (15, 70), np.random.default_rng(0))
    for a, b, p in zip(x.T, y.T, table(x, y, permutations=500).p, strict=True):
        assert p in (plain.one_order(a, b, 0, 500), plain.one_order(b, a, 0, 500))


@pytest.mark.parametrize(
    ("outlier", "offset", "noise"),
    [(0, 0, 1), (1e3, 0, 1), (1e7, 0, 1e2), (0, 1e7, 1), (0, 0, 1e-5), (0, 0, 30)],
)
@pytest.mark.parametrize("r0", [-0.9, 0.2, 0.999])
def test_linear_jackknife_keeps_its_digits(outlier, offset, noise, r0):
    rng = np.random.default_rng(1)
    x = rng.normal(offset, 1, 20)
    x[3] += outlier
    y = x + rng.normal(0, noise, 20)
    pairs = standardised(x[:, None], y[:, None])
    found = studentised(pairs, pairs.as_given, np.array([r0]))[0]
    x, y = x.astype(np.longdouble), y.astype(np.longdouble)
    assert found == pytest.approx(plain.t_over_se(x, y, r0 * plain.accuracy(x, y)), rel=1e-6)


def test_correlations_are_the_same_test_on_values_or_ranks():
    x, y = np.round(paper.simulate("normal", 0.4, (14, 5), np.random.default_rng(2)), 1)
    x[2, 1] = np.nan
    pearson, spearman = (table(x, y, measure=name) for name in ("pearson", "spearman"))
    assert pearson.p.equals(table(x, y).p)
    y[2, 1] = np.nan
    ranks = [stats.rankdata(values, axis=0, nan_policy="omit") for values in (x, y)]
    assert spearman.p.equals(table(*ranks, measure="pearson").p)
    r = stats.pearsonr(x[:, 0], y[:, 0], alternative="greater")
    assert pearson.estimate[0] == pytest.approx(r.statistic)
    assert pearson.p_fisher_z[0] == pytest.approx(stats.norm.sf(np.arctanh(r.statistic) * 11**0.5))
    assert spearman.estimate[0] == pytest.approx(stats.spearmanr(x[:, 0], y[:, 0]).statistic)
    assert spearman[["pearson", "accuracy"]].equals(pearson[["pearson", "accuracy"]])


def test_rounding_splits_no_rank():
    values = np.array([[(0.1 + 0.2) / 2, 0.15, np.nan, 0.1, np.nan, 0.4]]).T
    np.testing.assert_array_equal(ranked(values)[:, 0], [2.5, 2.5, np.nan, 1, np.nan, 4])


@pytest.mark.parametrize("name", paper.DISTRIBUTIONS)
def test_part_of_the_papers_tables(name):
    zero = paper.results(name, 0, 25, 4000)
    assert paper.rejected(zero.p) == pytest.approx(paper.STUDENTISED[name][1], abs=0.015)
    assert paper.rejected(zero.p_naive) == pytest.approx(paper.NAIVE[name][1], abs=0.025)
    for c0 in (0.3, 0.7):
        assert 0.01 < paper.rejected(paper.results(name, c0, 25, 2000).p) <= 0.06


def test_excess_rejections_of_the_papers_test_carry_a_note():
    with pytest.warns(PermpipeWarning, match="offset"):
        setting = paper.Setting(0.999, 0.3, 1)
        found = paper.setting_results("normal", setting, 25, 2000, test="hutson_yu")
    assert paper.rejected(found.p) > 0.15
    assert found.note.str.contains("offset").all()


def test_good_agreement_rejects_every_negative_null_value():
    """As r0 nears −1, the paper's statistic falls to 0."""
    x, y = paper.simulate("normal", 0.7, (25, 1), np.random.default_rng(3))
    c = plain.accuracy(x, y)
    assert plain.one_order(x[:, 0], y[:, 0], -0.9999 * c) > 0.05
    assert (table(x, y, null_value=[-0.999, -0.9999 * c, -0.3]).p < 0.01).all()
