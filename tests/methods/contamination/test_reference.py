"""Against the authors' R function, the paper's table and simulations with a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import PermpipeWarning, contamination_test, skewness_scan
from tests.support import DATA
from validation import contamination as validation
from validation.contamination import POSITIVE, paper_samples

CASES = json.loads((DATA / "contamination" / "contamination-cmv.json").read_text())


@pytest.fixture(scope="module")
def cmv(shared):
    return pd.read_csv(shared / "serology" / "milieu_interieur_cmv.csv")


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['feature']}-{case['direction']}")
def test_the_authors_function(cmv, case):
    table = contamination_test(
        cmv[case["feature"]],
        cmv["CMVPositiveSerology"] == "Yes",
        percentages=case["percentage"],
        direction=case["direction"],
        permutations=20_000,
    ).table
    within = dict.fromkeys(["n_negative", "n_positive"], 0)
    within |= dict.fromkeys(["mean_negative", "mean_positive", "difference"], 0.005)
    within |= dict.fromkeys(["skewness_negative", "skewness_positive"], 0.0005)
    within |= dict.fromkeys(["p", "skewness_p"], 0.015)
    for name, gap in within.items():
        np.testing.assert_allclose(table[name], case[name], rtol=0, atol=gap, err_msg=name)


@pytest.mark.parametrize(("true", "sd"), [(0, 9), (5, 6)])
def test_rows_of_table_1(true, sd):
    paper = pd.read_csv(validation.TABLE_1, index_col=[0, 1]).loc[true, sd]
    ours = validation.table_1_row(true, sd, map(int, paper.index), samples=1000)
    np.testing.assert_allclose(ours, paper, atol=0.015)


@pytest.mark.parametrize("direction", ["auto", "skewness"])
def test_choosing_from_the_data_keeps_the_level(direction):
    for rate in validation.null_rates("Normal", direction, samples=6000, permutations=499):
        assert 0.04 <= rate <= 0.06


@pytest.mark.parametrize("design", list(validation.null_designs())[-2:])
def test_gaps_and_confounding_keep_the_level(design):
    for rate in validation.null_rates(design, "auto", samples=3000, permutations=199):
        assert 0.03 <= rate <= 0.065


def test_skewness_sees_through_the_paradox():
    y = paper_samples(np.random.default_rng(0), 400, true=20, sd=10, effect=5)
    with pytest.warns(PermpipeWarning, match="Possible paradox.*among 400.*direction: skewness"):
        auto = contamination_test(y, POSITIVE, percentages=0, permutations=199).table
    with pytest.warns(PermpipeWarning, match="Possible paradox|Do not report"):
        scan = skewness_scan(y, POSITIVE, permutations=199).summary
    assert (auto["direction"] == "negatives_higher").mean() < 0.1
    assert (scan["direction"] == "negatives_higher").mean() >= 0.95
    wrong_order = (auto["difference"] < 0) == (
        auto["skewness_negative"] < auto["skewness_positive"]
    )
    assert auto["paradox"].equals(wrong_order & (auto["skewness_p"] <= 0.05))


def test_a_skewed_trait_that_defeats_auto_is_named():
    y = np.random.default_rng(1).lognormal(0.45 * ~POSITIVE)
    with pytest.warns(PermpipeWarning, match="`direction: auto` loses power for 1 trait"):
        table = contamination_test(y, POSITIVE, permutations=999).table
    stated = contamination_test(y, POSITIVE, direction="negatives_higher", permutations=999).table
    np.testing.assert_array_equal(table["p_doubled"], 2 * stated["p"])
    assert "p_doubled" not in stated


@pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")
def test_groups_and_scan_are_described_as_scipy_does():
    y = paper_samples(np.random.default_rng(2), 1, true=10, sd=6)[:, 0]
    options = {"direction": "negatives_higher", "permutations": 999}
    result = contamination_test(y, POSITIVE, percentages=10, skewness_scan=True, **options)
    ordered = np.sort(y[~POSITIVE])
    negative, positive = ordered[15:], np.r_[ordered[:15], y[POSITIVE]]
    row, scan = result.table.iloc[0], result.tables["skewness"]
    assert row["sd_negative"] == pytest.approx(negative.std(ddof=1))
    assert row["sd_positive"] == pytest.approx(positive.std(ddof=1))
    t = stats.ttest_ind(negative, positive).statistic
    assert row["cohens_d"] == pytest.approx(t * np.sqrt(1 / 135 + 1 / 165))
    assert row["skewness_negative"] == pytest.approx(stats.skew(ordered))
    assert scan["skewness_negative"][10] == pytest.approx(stats.skew(negative))
    assert scan["skewness_positive"][10] == pytest.approx(stats.skew(positive))

    pd.testing.assert_frame_equal(scan, skewness_scan(y, POSITIVE, **options).table)
    alike, first = scan["percentage"][scan["p"] > 0.05], scan.iloc[0]
    assert (first["range_lower"], first["range_upper"]) == (alike.min(), alike.max())
    assert (
        first["most_alike"]
        == (scan["skewness_negative"] - scan["skewness_positive"]).abs().idxmin()
    )
