from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import InputError, simulate_survey
from permpipe.methods.duration import survey_schedules
from permpipe.methods.duration.simulation import duration_mass
from tests.methods.duration import plain


def test_patterns_occur_as_often_as_brute_force_says():
    schedule, mass, people = [0, 2, 3, 6], np.array([1, 2, 0, 3, 2, 2]) / 10, 30_000
    line = {"start": 0.9, "end": 0.5, "days": 4}
    tests = simulate_survey([schedule] * people, duration=mass, sensitivity=line, infected=0.7)
    seen = pd.Series(map(tuple, tests["result"].to_numpy().reshape(people, -1))).value_counts()
    rows = plain.pattern_rows(schedule, [Fraction(n, 10) for n in (9, 8, 7, 6, 5, 5)])
    starts = schedule[-1] + len(mass)
    expected = {x: 0.7 * people * (np.array(row, float) @ mass) / starts for x, row in rows.items()}
    expected[(False,) * 4] = people - sum(expected.values())
    expected = {pattern: count for pattern, count in expected.items() if count}
    assert set(seen.index) == set(expected)
    assert stats.chisquare([seen[x] for x in expected], list(expected.values())).pvalue > 0.01


def test_default_schedules_are_weekly_then_four_weekly():
    days = survey_schedules(50, jitter=0).groupby("person")["day"].agg(list)
    assert all(np.diff(x)[:6].tolist() == [7, 7, 7, 7, 28, 28] for x in days)
    assert max(map(max, days)) < 300


def test_a_table_keeps_its_names_and_dates():
    schedules = pd.DataFrame({"person": ["b", "a"], "day": ["2021-03-04", "2021-03-04"]})
    tests = simulate_survey(schedules, duration=[1], sensitivity=1)
    assert tests.astype(str).to_numpy().tolist() == [[x, "2021-03-04", "True"] for x in "ab"]


def test_the_seed_decides():
    a, b, c = (simulate_survey(99, duration=[1] * 9, sensitivity=0.8, seed=x) for x in (1, 1, 2))
    assert a.equals(b)
    assert not a.equals(c)


def test_a_distribution_is_rounded_up_and_cut_off():
    np.testing.assert_allclose(duration_mass(stats.uniform(0, 5), 3), [0.2, 0.2, 0.6])


@pytest.mark.parametrize(
    "options", [{"duration": 20}, {"duration": [-1, 2]}, {"sensitivity": 80}, {"infected": 2}]
)
def test_bad_input(options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate_survey(10, **{"duration": [1], "sensitivity": 1} | options)
