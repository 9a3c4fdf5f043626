import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, PermpipeWarning, adjust_pvalues, contamination_test, skewness_scan
from permpipe.methods.contamination.cohort import as_cohort, relocated, subjects

pytestmark = pytest.mark.filterwarnings(
    "ignore::permpipe.warnings.SkewnessParadoxWarning",
    "ignore::permpipe.warnings.DirectionLosesPowerWarning",
)
Y = np.random.default_rng(0).normal(size=(20, 6)).round(1)
POSITIVE = np.arange(20) >= 10


def table(y=Y, positive=POSITIVE, **options):
    return contamination_test(y, positive, **{"permutations": 200} | options).table


@pytest.mark.parametrize(
    ("negatives", "percentage", "moved"),
    [(10, 5, 0), (10, 15, 2), (10, 25, 2), (150, 5, 8), (250, 64.6, 162), (375, 4.4, 16)],
)
def test_halves_go_to_the_even_number(negatives, percentage, moved):
    assert relocated(np.array([negatives]), np.array([float(percentage)])) == moved


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"percentages": [0, 101]}, "from 0 to 100.*101"),
        ({"percentages": -1}, "from 0 to 100"),
        ({"percentages": [np.nan]}, "from 0 to 100"),
        ({"percentages": []}, "from 0 to 100"),
        ({"percentages": "5%"}, "'5%'"),
        ({"percentages": [0, 90]}, "90% of 10 test-negatives leaves 1.*80 or less"),
        ({"direction": "higher"}, "`direction`"),
        ({"alternative": "greater"}, "`alternative`"),
        ({"adjust": "maxt"}, "joint null"),
        ({"permutations": 10**10}, "`permutations`"),
        ({"positive": ["yes", "no", "equivocal", "no"] * 5}, "'equivocal'"),
        ({"positive": POSITIVE + 1}, "'1', '2'"),
        ({"positive": POSITIVE[1:]}, "19 entries for 20"),
        ({"positive": np.zeros(20, bool)}, "has 20 and 0"),
        ({"positive": [None] * 20}, "has 0 and 0"),
        ({"strata": POSITIVE}, "confounded"),
        ({"strata": [None, "a"] * 10}, "`strata` is missing"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        table(**options)


def test_percentages_come_in_any_form_and_order():
    for given in ([10, 0, 5, 5.0], range(0, 11, 5), pd.Series([0, 5, 10]), {0, 5, 10}):
        pd.testing.assert_frame_equal(table(percentages=given), table())


def test_status_in_any_spelling():
    for given in (POSITIVE * 1.0, np.where(POSITIVE, "Yes", "FALSE"), pd.array(POSITIVE)):
        pd.testing.assert_frame_equal(table(positive=given), table())


def test_a_missing_status_is_left_out_and_counted():
    positive = pd.array([None, *POSITIVE[1:]], "boolean")
    with pytest.warns(PermpipeWarning, match="Left out 1 sample"):
        result = contamination_test(Y, positive, permutations=200, strata=[None, *"a" * 19])
    assert result.info["n_no_status"] == 1
    pd.testing.assert_frame_equal(result.table, table(Y[1:], POSITIVE[1:]))


def test_untestable_traits_keep_their_rows():
    y, gap = Y[:, 0], np.nan
    traits = {
        "constant": np.full(20, 0.1),
        "all values are missing": np.full(20, gap),
        "has infinite values": np.r_[np.inf, y[1:]],
        "no test-positive has a value": np.where(POSITIVE, gap, y),
        "fewer than two test-negatives have a value": np.r_[[gap] * 9, y[9:]],
    }
    found = table(pd.DataFrame(traits | {"good": y}))
    assert found["note"][:-3].equals(found["feature"][:-3].rename("note"))
    assert found[["p", "p_bh", "p_any_percentage", "direction"]][:-3].isna().all(axis=None)
    assert found["p_bh"][-3:].equals(found["p"][-3:].rename("p_bh"))

    nothing = pd.DataFrame(traits)
    assert table(nothing, skewness_scan=True, strata=np.arange(20) % 2)["p"].isna().all()
    assert skewness_scan(nothing, POSITIVE).summary["note"].tolist() == list(traits)


def test_a_percentage_that_one_trait_cannot_bear():
    y = np.r_[[np.nan] * 7, Y[7:, 0]]
    found, fewer = table(y, percentages=[0, 20, 60]), table(y, percentages=[0, 20])
    pd.testing.assert_frame_equal(found[:2], fewer)
    assert found["note"][2].endswith("would be left") and np.isnan(found["p"][2])


def test_one_positive_has_a_test_but_no_sd():
    found = table(Y[:, 0], np.arange(20) == 0, percentages=0)
    assert found["p"].notna().all() and found[["sd_positive", "skewness_p"]].isna().all(axis=None)


def test_adjustment_runs_within_a_percentage():
    for _, rows in table(adjust=["holm"], percentages=[0, 30]).groupby("percentage"):
        np.testing.assert_allclose(rows["p_holm"], adjust_pvalues(rows["p"], "holm"))


@pytest.mark.parametrize("factor", [1e-120, 1e120])
def test_the_unit_changes_no_p(factor):
    columns = ["p", "p_any_percentage", "skewness_p", "cohens_d"]
    pd.testing.assert_frame_equal(table(Y * factor)[columns], table()[columns])


def test_what_strata_add_to_a_trait_changes_nothing():
    strata = np.array(list("aaaaaaabbbaabbbbbbbb"))
    options = {"percentages": [0, 20], "alternative": "two_sided"}
    plain = table(strata=strata, **options)
    shifted = table(Y + 50 * (strata == "b")[:, None], strata=strata == "a", **options)
    columns = ["direction", "difference", "p", "p_any_percentage", "skewness_p"]
    pd.testing.assert_frame_equal(shifted[columns], plain[columns])
    np.testing.assert_allclose(shifted["crude_difference"], plain["crude_difference"] - 25)


def test_traits_that_strata_leave_nothing_of():
    strata = np.arange(20) % 2
    traits = {
        "constant within strata": strata * 0.1 - 0.05,
        "no stratum has values of both groups": np.where(strata == POSITIVE, Y[:, 0], np.nan),
    }
    assert table(pd.DataFrame(traits), strata=strata, percentages=0)["note"].tolist() == list(
        traits
    )


def test_strata_too_fine_to_shuffle_are_warned_of():
    with pytest.warns(PermpipeWarning, match="16 of 20 samples"):
        table(strata=np.r_[np.arange(8), [99] * 4, 10 + np.arange(8)])


def test_the_subjects_that_a_report_marks_are_those_that_moved():
    y = np.r_[np.nan, Y[1:, 0]]
    row = table(y, percentages=30, direction="negatives_lower").iloc[0]
    people = subjects(as_cohort(y, POSITIVE), 0, 3, higher=False)
    stayed = people["value"][~people["positive"] & ~people["relocated"]]
    assert (len(stayed), stayed.mean()) == (row["n_negative"], pytest.approx(row["mean_negative"]))
