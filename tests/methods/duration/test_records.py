from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permpipe import InputError
from permpipe.data.outcomes import read_outcomes
from permpipe.data.records import NEW_EPISODE, as_records
from permpipe.methods.duration.checks import pattern_shares, sensitivity_bounds
from tests.methods.duration import plain

people = st.dictionaries(st.integers(0, 40).map(lambda x: 10 * x), st.booleans(), min_size=1)


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(
    st.lists(people, min_size=1, max_size=4), st.sampled_from([NEW_EPISODE, NEW_EPISODE[:1], []])
)
def test_episodes_follow_the_rule(cohort, rule):
    records = plain.records_of(*cohort)
    table = records.describe(records.episodes(rule))
    expected = [[i, *x] for i, tests in enumerate(cohort) for x in plain.episodes(tests, rule)]
    assert table[["person", "first_positive", "last_positive"]].to_numpy().tolist() == expected


@pytest.mark.parametrize(("negatives", "days"), [(1, 120), (2, 90), (3, 60)])
def test_a_new_episode_needs_more_than_its_days(negatives, days):
    start = {0: 1} | dict.fromkeys(range(1, negatives + 1), 0)
    assert len(plain.records_of(start | {days: 1}).episodes()) == 1
    assert len(plain.records_of(start | {days + 1: 1}).episodes()) == 2


def test_detection_needs_the_window_and_an_earlier_test():
    records = plain.records_of(
        {5: 1}, {0: 0, 4: 1, 5: 1}, {0: 0, 5: 1}, {0: 0, 9: 1}, {0: 0, 10: 1}
    )
    table = records.describe(records.detected(records.episodes(), (5, 9)))
    assert table["person"].tolist() == [2, 3]
    assert table["negative_after"].isna().all()
    assert records.cohort((5, 9)).sum() == 4


def test_a_day_is_positive_if_any_of_its_tests_is():
    days = pd.Series([1.9, -0.5, 1.1, 2.0, 2.5])
    records = as_records(pd.Series(["a"] * 5), days, np.array([0, 0, 1, 0, 0], bool))
    assert records.day.tolist() == [-1, 1, 2]
    assert records.positive.tolist() == [False, True, False]
    assert "Merged 2 tests" in records.notes[0]
    assert "disagreed on 1 day" in records.notes[0]


@pytest.mark.parametrize(
    "day",
    ["2021-03-04", "2021-03-04 23:10", date(2021, 3, 4), pd.Timestamp("2021-03-04 23:10-05:00")],
)
def test_dates_keep_their_local_day(day):
    records = as_records(pd.Series([1]), pd.Series([day]), np.ones(1, bool))
    assert records.label(records.day[0]) == "2021-03-04"
    assert records.window(["2021-03-04", date(2021, 3, 4)]) == (records.day[0],) * 2
    with pytest.raises(InputError, match="as dates"):
        records.window([0, 10])


@pytest.mark.parametrize("day", ["03/04/2021", 20210403, np.inf, True])
def test_days_that_could_mislead_are_refused(day):
    with pytest.raises(InputError, match="format"):
        as_records(pd.Series([1]), pd.Series([day]), np.ones(1, bool))


@pytest.mark.parametrize("kind", ["category", "Int64", "string", "int64[pyarrow]", str, object])
def test_people_of_any_type(kind):
    ids = pd.Series([2, 2, 1, 2]).astype(kind)
    records = as_records(ids, pd.Series([0, 1, 2, 3]), np.ones(4, bool))
    assert records.person.tolist() == [0, 1, 1, 1]
    assert records.describe(records.episodes())["person"].astype(int).tolist() == [1, 2]


def outcomes(values, **options):
    found = read_outcomes(pd.Series(values, name="pcr"), **options)
    return "".join(np.where(found.valid, np.where(found.positive, "+", "-"), "."))


def test_results_in_their_usual_spellings():
    assert outcomes([True, False, None]) == "+-."
    assert outcomes([1, 0, np.nan]) == "+-."
    assert outcomes(["Positive", "NEG", "Not Detected", "void", "TRUE", "no"]) == "+--.+-"
    assert outcomes(["2", "1"], positive=2) == "+-"
    assert outcomes(["a", "b", "c", "d"], positive=["a", "b"], negative="c", void="d") == "++-."


def test_ct_values():
    values = ["21.4", "40", "0", "-1", ">40", "Undetermined", "invalid", None]
    assert outcomes(values, positive_below=40) == "+-----.."
    assert outcomes(values, positive_below=40, empty="negative") == "+-----.-"
    assert "empty: negative" in read_outcomes(pd.Series(values), positive_below=40).warnings[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["pos", "neg", "weak", "lost"], {}, "'weak', 'lost'"),
        (["detected", "neg", "positive"], {"positive": "detected"}, "'positive'"),
        (["detected", "positive"], {"positive": "detected"}, "'positive'"),
        ([21.5, 40.0], {}, "positive_below"),
        ([">30"], {"positive_below": 40}, "'>30'"),
        (["pos", "neg"], {"positive": "detected"}, "Its values are 'pos', 'neg'"),
        (["a"], {"positive": "a", "void": "A"}, "both"),
        (["1"], {"positive": "1", "positive_below": 40}, "either"),
    ],
)
def test_unknown_results_are_listed(values, options, message):
    with pytest.raises(InputError, match=message):
        outcomes(values, **options)


def test_bounds_on_sensitivity_and_patterns():
    records = plain.records_of(
        {0: 0, 7: 1, 14: 1, 21: 0, 28: 0}, {0: 0, 1: 1, 8: 0, 15: 1}, {0: 0, 2: 1, 9: 0}
    )
    bounds = sensitivity_bounds(records, records.episodes()).set_index("day")
    assert bounds["lower"].to_dict() == {0: 1, 7: 1 / 3, 14: 1 / 2}
    assert bounds["upper"].to_dict() == {0: 1, 7: 1 / 2, 14: 1}
    assert pattern_shares(records, records.episodes()) == [1 / 3, 1 / 3]
