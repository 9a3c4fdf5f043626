"""What the skewness scan reports, and the upper limit beside it."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import InputError, PermpipeWarning, contamination_test, skewness_scan
from permpipe.methods.contamination.limit import upper_limit
from tests.support import DATA
from validation import contamination as validation
from validation.contamination import POSITIVE, paper_samples

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")


def test_a_constant_group_has_no_skewness(project):
    made_up = DATA / "cases" / "scan-constant-group" / "cohort.csv"
    keys = {"status": "igg", "positive": "positive", "direction": "negatives_lower"}
    analysis = {"dataset": "d", "method": "contamination", "skewness_scan": True, **keys}
    project.configure(datasets={"d": {"table": made_up}}, analyses={"a": analysis}).analyse()
    scan = project.table("d", "a", "skewness").set_index(["feature", "percentage"])
    symptoms, rash = scan.loc["symptoms"], scan.loc["rash"]
    for rows in (symptoms.loc[19:], rash):
        assert rows[["skewness_negative", "p"]].isna().all(axis=None)
        assert rows["note"].str.contains("constant").all()
    assert (symptoms.loc[:18, "p"] < 0.01).all() and symptoms.loc[:18, "note"].isna().all()
    assert set(symptoms["most_alike"]) == {4}
    skewness = symptoms.loc[4, ["skewness_negative", "skewness_positive"]].tolist()
    assert skewness == pytest.approx([2.7786, 0.8858], abs=1e-4)
    assert scan[["range_lower", "range_upper", "estimate"]].isna().all(axis=None)
    assert rash["most_alike"].isna().all()
    assert "distribution-free 95% upper limit" in project.report("d")


def test_own_percentages():
    y = paper_samples(np.random.default_rng(0), 2, true=20, sd=10, effect=5)
    y[:7, 1] = np.nan
    options = {"direction": "negatives_higher", "permutations": 199}
    own = skewness_scan(y, POSITIVE, percentages=[70, 10, 12.5, 100], **options).table
    rows = own[own["feature"] == "1"].set_index("percentage")
    assert rows.index.tolist() == [0, 10, 12.5, 70, 100]
    assert "would be left" in rows.loc[100, "note"]
    ordered = np.sort(y[7:150, 1])
    negative, positive = ordered[100:], np.r_[ordered[:100], y[150:, 1]]
    assert rows.loc[70, "skewness_negative"] == pytest.approx(stats.skew(negative))
    assert rows.loc[70, "difference"] == pytest.approx(negative.mean() - positive.mean())
    usual = skewness_scan(y, POSITIVE, **options).table
    assert (
        own.query("percentage == 10")["p"].tolist() == usual.query("percentage == 10")["p"].tolist()
    )
    options["scan_percentages"] = [70, 10, 12.5, 100]
    within = contamination_test(y, POSITIVE, skewness_scan=True, **options)
    pd.testing.assert_frame_equal(within.tables["skewness"], own)
    with pytest.raises(InputError, match="no use without `skewness_scan"):
        contamination_test(y, POSITIVE, **options)


def test_no_estimate_without_a_sign_of_contamination_and_none_without_a_warning():
    rng = np.random.default_rng(1)
    y = np.c_[paper_samples(rng, 200, 0, 10, 5), paper_samples(rng, 50, 20, 10, 5)]
    with pytest.warns(PermpipeWarning, match="Do not report the skewness scan's `estimate`"):
        scan = skewness_scan(y, POSITIVE, permutations=199)
    summary = scan.summary
    assert summary["range_upper"][:200].median() > 30
    assert summary["estimate"][:200].notna().mean() < 0.08
    assert (summary["range_upper"][200:] == 50).any()
    shown = (summary["range_lower"] > 0) & (summary["range_upper"] < 50)
    assert summary["estimate"].equals(summary["range_upper"].where(shown))
    assert "estimate" not in repr(scan).partition("Warning")[0]


def test_the_limit_inverts_beta_binomial_tests():
    rng = np.random.default_rng(2)
    negatives, positives = rng.normal(1.5, 1, 60).round(1), rng.normal(size=40).round(1)
    kept = np.ones(61, bool)
    for k in (4, 10, 20, 30):
        beyond = (negatives <= np.sort(positives)[k - 1]).sum()
        kept &= stats.betabinom.cdf(beyond, np.arange(61), k, 41 - k) > 0.05 / 4
    wanted = 100 * np.flatnonzero(kept).max() / 60
    y, positive = np.r_[negatives, np.nan, positives], np.arange(101) > 60
    for sign, direction in ((1, "negatives_higher"), (-1, "negatives_lower")):
        scan = skewness_scan(sign * y, positive, direction=direction, permutations=1)
        assert scan.summary["upper_limit"][0] == wanted < 100


def test_the_limit_covers_over_every_order_of_the_infected():
    """Six of twelve negatives are false and like the eight positives; the healthy lie apart."""
    infected, healthy = np.arange(14.0), np.full(6, 99.0)
    limits = [
        upper_limit(np.r_[infected[list(missed)], healthy], np.delete(infected, missed), 0)
        for missed in combinations(range(14), 6)
    ]
    assert 0.95 <= np.mean(np.array(limits) >= 50) < 1


def test_the_limit_covers_for_a_skewed_trait():
    draw = partial(
        validation.missed_at_random, true=20, effect=6, noise=lambda rng, n: rng.lognormal(size=n)
    )
    limits = validation.upper_limits(draw, 500)
    assert (limits >= 20).mean() >= 0.95 and limits.median() < 30


@pytest.mark.parametrize(
    "options", [{}, {"direction": "negatives_higher", "strata": np.arange(300) % 2}]
)
def test_no_limit_with_a_direction_from_the_data_or_with_strata(options):
    y = paper_samples(np.random.default_rng(3), 1, true=0, sd=1)
    assert skewness_scan(y, POSITIVE, permutations=1, **options).table["upper_limit"].isna().all()
