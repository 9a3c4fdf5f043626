import numpy as np
import pandas as pd
import pytest

from permpipe import read_results
from permpipe.data.records import as_records
from permpipe.methods.duration.follow_up import FollowUp
from tests.methods.duration.short import fit
from tests.support import DATA

# Made up: half the episodes last 5 to 12 days and half 30 to 40, and tests stop on day 29.
SWABS = DATA / "cases" / "mean-past-follow-up" / "swabs.csv"
CASE = {"window": [1, 29], "sensitivity": 1, "draws": 300, "chains": 1}


def said(result, words):
    return any(words in text for text in result.warnings)


def reach(*people):
    rows = [(i, *test) for i, tests in enumerate(people) for test in tests.items()]
    table = pd.DataFrame(rows, columns=["person", "day", "result"])
    records = as_records(table["person"], table["day"], table["result"].to_numpy(bool))
    return FollowUp.of(records, records.detected(records.episodes(), (0, 20))).days


def test_follow_up_runs_from_the_negative_before_to_the_last_test_of_the_episode():
    assert reach({0: 0, 3: 0, 5: 1, 9: 1}) == 6
    assert reach({0: 0, 3: 0, 5: 1, 9: 1, 12: 0, 40: 0}) == 9
    assert reach({3: 0, 5: 1}, {0: 1, 50: 1}, {0: 0, 90: 0}) == 2


@pytest.mark.slow
def test_a_mean_past_the_follow_up_is_not_a_finding(project):
    # The ends of an interval need many draws, which differ between machines.
    analysis = {"dataset": "swabs", "method": "duration", **CASE, "draws": 2000}
    project.configure(datasets={"swabs": {"tests": SWABS}}, analyses={"time": analysis}).analyse()
    result = read_results(project.out / "swabs" / "time")
    summary = result.tables["summary"].set_index("quantity")[["estimate", "lower", "upper"]]
    assert summary.loc["follow_up"].tolist() == [28] * 3
    np.testing.assert_allclose(summary.loc["restricted_mean"], [18.1, 16.2, 19.9], atol=0.4)
    assert summary.at["mean", "estimate"] == pytest.approx(52.2, abs=2)
    draws = result.tables["draws"]
    survival = (1 - draws[[f"hazard_{day}" for day in range(1, 28)]]).cumprod(axis=1)
    np.testing.assert_allclose(draws["restricted_mean"], 1 + survival.sum(axis=1))
    assert any(said(result, f"{x}% of episodes last at least 28 days") for x in (48, 49, 50))
    assert not said(result, "max_duration")
    assert "within the first 28 days: 18." in result.info["headline"]
    assert "The tests reach 28 days" in project.report("swabs")


def test_the_restricted_mean_does_not_move_with_max_duration():
    result = fit(pd.read_csv(SWABS), **CASE, max_duration=150)
    summary = result.summary.set_index("quantity")["estimate"]
    assert summary["restricted_mean"] == pytest.approx(18.1, abs=0.3)
    assert summary["mean"] > 65
    assert not said(result, "max_duration")


@pytest.mark.parametrize("day", [60, 150])
def test_one_late_test_does_not_silence_the_warning(day):
    late = pd.DataFrame({"person": "late", "day": [0, 4, day], "result": [0, 1, 0]})
    result = fit(pd.concat([pd.read_csv(SWABS), late]), **CASE | {"draws": 50})
    assert result.info["follow_up"] == day
    assert (result.info["past_follow_up"], result.info["reported_mean"]) == (True, "mean")
    assert said(result, "last at least 28 days, and hardly anyone was followed for longer")
    assert not said(result, "max_duration")


def test_max_duration_is_blamed_where_the_tests_reach_it():
    result = fit(pd.read_csv(SWABS), **CASE | {"draws": 50}, max_duration=26)
    summary = result.summary.set_index("quantity")["estimate"]
    assert summary["restricted_mean"] == summary["mean"]
    assert said(result, "reach `max_duration`")
    assert not result.info["past_follow_up"]
