from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from permpipe.data.records import as_records
from permpipe.methods.duration import simulate_survey
from permpipe.methods.duration.weights import build_weights, detection_row, episode_rows
from permpipe.methods.duration.weights_kernel import multiplicities
from tests.methods.duration import plain

quick = settings(derandomize=True, deadline=None, database=None, max_examples=40)
schedules = st.lists(st.integers(-3, 12), min_size=1, max_size=5, unique=True).map(sorted)
cohorts = st.lists(schedules, min_size=1, max_size=3)
windows = st.tuples(st.integers(-2, 10), st.integers(-2, 10)).map(sorted).map(tuple)
tenths = st.integers(1, 10).map(lambda n: Fraction(n, 10))
sensitivities = st.lists(tenths, min_size=2, max_size=8)


def negative_cohort(cohort):
    return plain.records_of(*(dict.fromkeys(days, False) for days in cohort))


@quick
@given(schedules, sensitivities)
def test_exact_rows_equal_brute_force(schedule, sensitivity):
    expected = plain.pattern_rows(schedule, sensitivity)
    records = plain.records_of(*(dict(zip(schedule, x, strict=True)) for x in expected))
    episodes = records.episodes([])
    fits = records.day[episodes.last] - records.day[episodes.first] < len(sensitivity)
    rows, scales = episode_rows(records, episodes[fits], np.array(sensitivity, float), exact=True)
    expected = np.array(list(expected.values()), float)
    np.testing.assert_allclose(rows * np.exp(scales)[:, None], expected[fits], 1e-12, 1e-250)
    assert not expected[~fits].any()


@quick
@given(cohorts, windows, sensitivities)
def test_exact_detection_equals_brute_force(cohort, window, sensitivity):
    assume(plain.exposure(cohort, window))
    cohort = [*cohort, cohort[0]]  # a shared schedule
    row = detection_row(negative_cohort(cohort), window, np.array(sensitivity, float), exact=True)
    np.testing.assert_allclose(row, plain.exact_detection(cohort, window, sensitivity), 1e-12)


@quick
@given(cohorts, windows, tenths.map(float), st.integers(2, 18))
def test_approximate_detection_is_the_chapters(cohort, window, p, days):
    assume(plain.exposure(cohort, window))
    row = detection_row(negative_cohort(cohort), window, np.full(days, p), exact=False)
    expected = [plain.chapter_detection(mass, cohort, window, p) for mass in np.eye(days)]
    np.testing.assert_allclose(row, expected, 1e-12)


@pytest.mark.parametrize("p", [0.6, 1.0])
@pytest.mark.parametrize("after", [19, None])
def test_approximate_rows_are_the_chapters(p, after):
    tests = {0: 0, 3: 0, 8: 1, 10: 0, 13: 1} | ({after: 0, 25: 0} if after else {})
    records = plain.records_of(tests, {0: 0})
    row = episode_rows(records, records.episodes(), np.full(30, p), exact=False)[0][0]
    expected = [plain.chapter_episode(mass, 3, 8, 13, after or 99, p) for mass in np.eye(30)]
    np.testing.assert_allclose(row, expected, 1e-12)


def test_the_likelihoods_agree_at_sensitivity_one():
    # Simulated with false negatives, so that some episodes are impossible as they stand.
    tests = simulate_survey(3000, duration=np.ones(50), sensitivity=0.8)
    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    window, perfect = (50, 299), np.ones(100)
    detected = records.detected(records.episodes(), window)
    table = records.describe(detected)
    assert table["negatives_between"].any()
    assert table["negative_after"].isna().any()
    exact, approximate = (episode_rows(records, detected, perfect, x)[0] for x in (True, False))
    np.testing.assert_allclose(exact, approximate, 1e-12)
    np.testing.assert_allclose(
        *(detection_row(records, window, perfect, x) for x in (True, False)), 1e-12
    )


def test_an_episode_stops_short_of_its_neighbours_positives():
    records = plain.records_of({0: 1, 2: 0, 4: 1, 6: 0, 8: 1})
    episodes = records.episodes([{"negatives": 1, "days": 0}])
    row = episode_rows(records, episodes, np.full(12, 0.5), exact=True)[0][1]
    assert np.flatnonzero(row).tolist() == list(range(7))  # at most days 1 to 7


def test_a_long_run_of_tests_does_not_underflow():
    records = plain.records_of({day: day % 3 == 1 for day in range(1900)})
    row = episode_rows(records, records.episodes([]), np.full(2000, 0.9), exact=True)[0]
    assert 1 <= row.max() < np.inf


def test_identical_rows_are_merged():
    a, b = {0: 0, 7: 1, 14: 0}, {0: 0, 7: 1, 14: 1}
    records = plain.records_of(a, b, a, {day + 3: x for day, x in a.items()})
    weights = build_weights(records, records.episodes(), (0, 20), np.full(30, 0.8), exact=True)
    assert weights.counts.tolist() == [3, 1]


@quick
@given(st.lists(st.lists(st.integers(-1, 1), max_size=3).map(tuple), min_size=1, max_size=40))
def test_multiplicities(slices):
    words = np.array([word for part in slices for word in part], np.int64)
    left = Counter(slices)
    counts = multiplicities(words, np.cumsum([0, *map(len, slices)]))
    assert counts.tolist() == [left.pop(part, 0) for part in slices]
