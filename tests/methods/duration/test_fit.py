from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from permpipe import InputError, PermpipeWarning, fit_duration, read_results, simulate_survey
from permpipe.data.records import as_records
from permpipe.methods.duration import sampling, survey_schedules
from permpipe.methods.duration.draws import median_of
from permpipe.methods.duration.earlier import earlier_hazards
from permpipe.methods.duration.options import as_sensitivity
from permpipe.methods.duration.priors import Posterior
from permpipe.methods.duration.simulation import duration_mass
from permpipe.methods.duration.weights import build_weights
from permpipe.workflow.checkpoints import write_result
from tests.methods.duration import plain, short

FALLING = {"start": 0.9, "end": 0.5, "days": 30}
MASS = duration_mass(stats.gamma(4, scale=3.5), 50)
MEAN = MASS @ np.arange(1, 51)
PEOPLE, WINDOW = 3000, (10, 69)


def survey(sensitivity):
    schedules = survey_schedules(PEOPLE, gaps=[5], enrolment=5, days=90, jitter=1)
    return simulate_survey(schedules, duration=MASS, sensitivity=sensitivity)


fit = partial(short.fit, window=WINDOW, sensitivity=0.8, max_duration=50)


@pytest.fixture(scope="module")
def tests():
    return survey(0.8)


@pytest.fixture(scope="module")
def three(tests):
    return fit(tests, sensitivity=[0.6, 0.8, 1], draws=400, chains=2, checks=True)


@pytest.mark.slow
def test_the_truth_is_recovered(three):
    summary = three.summary.query("sensitivity == 0.8").set_index("quantity")
    assert summary.at["mean", "lower"] < MEAN < summary.at["mean", "upper"]
    begun = PEOPLE * 60 / (90 + 49)
    assert summary.at["total_episodes", "lower"] < begun < summary.at["total_episodes", "upper"]
    curve = three.table.query("sensitivity == 0.8")
    np.testing.assert_allclose(curve["survival"], MASS[::-1].cumsum()[::-1], atol=0.05)
    assert three.tables["diagnostics"].set_index("sensitivity").at[0.8, "converged"]
    assert three.info["perfect_tests"]["mean"] < summary.at["mean", "lower"]


def test_a_falling_sensitivity():
    mean = fit(survey(FALLING), sensitivity=FALLING, draws=200).summary.iloc[0]
    assert mean["sensitivity"] == "0.9 to 0.5 by day 30"
    assert mean["lower"] < MEAN < mean["upper"]


def test_tables(three):
    assert list(three.table)[:6] == [
        *("sensitivity", "day", "survival", "survival_lower", "survival_upper", "hazard")
    ]
    assert list(three.summary) == [
        *("sensitivity", "quantity", "estimate", "lower", "upper", "rhat", "ess")
    ]
    assert len(three.table) == 3 * 50
    assert len(three.draws) == 3 * 2 * 400
    assert "total_episodes" in repr(three)


@pytest.mark.parametrize("stored", [False, True])
def test_the_plot_shows_each_curve_with_its_band(three, stored, tmp_path):
    write_result(tmp_path, three, {})
    (axes,) = (read_results(tmp_path) if stored else three).plot().axes
    fits = [rows for _, rows in three.table.groupby("sensitivity")]
    for line, rows in zip(axes.lines, [*fits, three.tables["perfect_tests"]], strict=True):
        np.testing.assert_array_equal(line.get_xydata(), rows[["day", "survival"]])
    for band, rows in zip(axes.collections[::2], fits, strict=True):
        ends = rows.melt("day", ["survival_lower", "survival_upper"])[["day", "value"]]
        assert set(map(tuple, band.get_paths()[0].vertices)) == set(map(tuple, ends.to_numpy()))
    labels = [x.get_text() for x in axes.get_legend().texts]
    assert labels[-4:] == [*(f"sensitivity {x}" for x in (0.6, 0.8, 1)), "ignoring false negatives"]


def test_the_checks_single_out_the_wrong_sensitivities(three):
    smallest = three.tables["patterns"].groupby("sensitivity")["p"].min()
    assert (smallest <= 0.01).to_dict() == {0.6: True, 0.8: False, 1.0: True}
    assert any("cannot happen at a sensitivity of 1" in text for text in three.warnings)
    assert not any("sensitivity 0.8" in text for text in three.warnings)


def test_a_rule_that_splits_episodes_is_pointed_out(tests):
    result = fit(tests[:5000], new_episode=[{"negatives": 1, "days": 0}], checks=True)
    assert any("`new_episode`" in text for text in result.warnings)


def test_the_posterior_equals_importance_sampling_from_the_prior():
    schedules = [[0, 2, 3, 5, 8]] * 40
    tests = simulate_survey(schedules, duration=[1, 2, 3, 2, 1], sensitivity=0.7)
    total = {"mean": 25, "dispersion": 8}
    options = {"window": (1, 8), "sensitivity": 0.7, "max_duration": 5, "total_episodes": total}
    draws = fit(tests, prior="independent", draws=1000, chains=2, **options).draws

    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    detected = records.detected(records.episodes(), (1, 8))
    weights = build_weights(records, detected, (1, 8), np.full(5, 0.7), exact=True)
    hazard = np.random.default_rng(0).beta(0.1, 1.9, (400_000, 4)).clip(1e-12)
    chance = np.exp(plain.log_likelihood(hazard, weights, (25, 8)))
    mass = plain.masses(hazard)
    expected = {
        "mean": mass @ np.arange(1, 6),
        "total_episodes": (8 + len(detected)) / (8 / 25 + mass @ weights.detection),
    }
    for name, values in expected.items():
        tolerance = 0.15 * draws[name].std()
        assert draws[name].mean() == pytest.approx(
            np.average(values, weights=chance), abs=tolerance
        )


def test_the_linear_walk_recovers_the_curve(tests):
    result = fit(tests, prior="linear_walk", draws=200)
    assert result.summary["estimate"][0] == pytest.approx(MEAN, rel=0.06)
    np.testing.assert_allclose(result.table["survival"], MASS[::-1].cumsum()[::-1], atol=0.05)


@pytest.mark.parametrize("prior", ["random_walk", "combined"])
def test_draws_depend_on_the_seed_and_not_on_cores_or_row_order(tests, three, prior):
    options = {"chains": 2, "draws": 20, "prior": prior, "max_duration": 50}
    options |= {"earlier": three} if prior == "combined" else {"max_duration": 100}
    tests = tests[:6000]
    with threadpool_limits(1):
        one = fit(tests, threads=1, **options).draws
    with threadpool_limits(2):
        two = fit(tests.sample(frac=1, random_state=0), threads=2, **options).draws
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not np.isin(fit(tests, seed=1, **options).draws["mean"], one["mean"]).any()


def test_a_strong_earlier_study_pulls_the_hazards(tests):
    earlier = np.random.default_rng(0).normal(0.2, 0.001, (100, 8))
    result = fit(tests[:1000], prior="combined", earlier=earlier, strength=5000, draws=100)
    np.testing.assert_allclose(result.table["hazard"][:8], 0.2, atol=0.02)


def test_earlier_draws_are_those_of_the_same_sensitivity(three):
    chosen = earlier_hazards(three.draws, as_sensitivity(1))
    np.testing.assert_array_equal(chosen[:, 9], three.draws.query("sensitivity == 1")["hazard_10"])
    with pytest.raises(InputError, match=r"not with 0\.7"):
        earlier_hazards(three, as_sensitivity(0.7))


def test_a_fit_that_has_not_converged_warns(tests):
    with pytest.warns(PermpipeWarning, match="has not converged|single positive") as caught:
        result = fit_duration(
            tests, window=WINDOW, sensitivity=0.8, draws=10, chains=1, checks=False
        )
    assert "has not converged" in str(caught[0].message)
    assert not result.converged


@pytest.mark.parametrize("likelihood", ["exact", "approximate"])
def test_a_single_episode_gives_a_finite_fit_and_warnings(likelihood):
    tests = plain.table_of({10: 0, 11: 1, 12: 0, 13: 1})
    result = fit(tests, sensitivity=1, max_duration=5, likelihood=likelihood, checks=True)
    assert np.isfinite(result.summary[["estimate", "lower", "upper"]]).all(axis=None)
    assert any("only 1 detected episode" in text for text in result.warnings)
    assert any("as far as the data reach" in text for text in result.warnings)


def test_a_total_for_a_whole_country_is_flagged():
    schedules = survey_schedules(300, gaps=[3], enrolment=5, days=150, jitter=0)
    tests = simulate_survey(schedules, duration=0.7 ** np.arange(10), sensitivity=0.6, seed=2)
    total = {"mean": 1e6, "dispersion": 1e4}
    result = fit(tests, window=(5, 140), max_duration=30, total_episodes=total, draws=10)
    assert any("episodes for each person" in text for text in result.warnings)


def test_a_sampler_that_cannot_start_gives_a_message():
    nowhere = Posterior(lambda x: (-np.inf, 0 * x), np.copy, np.zeros(3), (0.9,))
    with pytest.raises(InputError, match="total_episodes"):
        sampling.sample(nowhere, draws=10, chains=1, seed=0, threads=1)


def test_the_median_of_a_fixed_duration_is_that_duration():
    assert median_of(np.array([[1, 1, 1, 0.0], [1, 1, 1, 1], [1, 0.5, 0, 0]])).tolist() == [
        3,
        4,
        1.5,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (500, 600)}, "No episode is detected"),
        ({"window": (60, 10)}, "first and then its last day"),
        ({"window": ("2021-01-01", "2021-02-01")}, "as day numbers"),
        ({"max_duration": 10}, r"person '\d+' has \d+ days .* Raise it to at least"),
        ({"sensitivity": 80}, "write 80% as 0.8"),
        ({"sensitivity": 0}, "above 0"),
        ({"sensitivity": []}, "empty list"),
        ({"sensitivity": {"start": 0.9}}, "a line such as"),
        ({"sensitivity": FALLING, "likelihood": "approximate"}, "needs a constant"),
        ({"prior": "randomwalk"}, "Did you mean 'random_walk'"),
        ({"prior": "combined"}, "`earlier`"),
        ({"prior": "combined", "earlier": pd.DataFrame({"p": [0.1] * 99})}, "hazard_1"),
        ({"total_episodes": {"mean": 10}}, "dispersion"),
        ({"total_episodes": {"mean": 10, "sd": 5, "dispersion": 2}}, "either an `sd` or"),
        ({"total_episodes": {"mean": 100, "sd": 10}}, "an SD of 10. Give a larger"),
        ({"total_episodes": {"mean": 100, "sd": 20, "population": 50}}, "smaller than the 3,000"),
        ({"total_episodes": [None, 900]}, "a `mean` with an `sd`"),
        ({"prior": []}, "`prior` cannot be"),
        ({"prior": ["random_walk", "combined"]}, "`earlier`"),
        ({"new_episode": [{"negatives": 0, "days": 5}]}, "negatives"),
        ({"void": [True, False]}, "no test with a result"),
    ],
)
def test_bad_options(tests, options, message):
    with pytest.raises(InputError, match=message):
        fit(tests, **options)


def test_a_missing_column_or_day(tests):
    with pytest.raises(InputError, match="no column 'day'"):
        fit(tests.rename(columns={"day": "date"}))
    with pytest.raises(InputError, match="'day' is empty in 1 row"):
        fit(tests.assign(day=tests["day"].mask(tests.index == 3)))


def test_without_the_sampler_the_message_says_what_to_install(tests, monkeypatch):
    monkeypatch.setattr(sampling, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\.\[duration\]"):
        fit(tests)
