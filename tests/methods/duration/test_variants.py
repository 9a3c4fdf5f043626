"""Several priors and totals in one analysis, and what is said about what ran."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import InputError, read_results, simulate_survey
from permpipe.data.records import as_records
from permpipe.data.sources import NEW_EPISODE
from permpipe.methods.duration import survey_schedules
from permpipe.methods.duration.options import DurationOptions, TotalEpisodes
from permpipe.methods.duration.paragraph import methods_paragraph
from permpipe.methods.duration.problem import DurationProblem
from tests.methods.duration.short import fit

USUAL = {"window": (7, 40), "sensitivity": 0.9, "max_duration": 25, "draws": 50}
TOTAL = {"mean": 150, "sd": 20}
EARLIER = np.full((60, 9), 0.2)


def survey(gap, duration=None, people=400):
    schedules = survey_schedules(people, gaps=[gap], enrolment=gap, days=70, jitter=0)
    duration = duration or stats.gamma(5, scale=2)
    return simulate_survey(schedules, duration=duration, sensitivity=0.9, max_duration=25)


@pytest.fixture(scope="module")
def tests():
    return survey(5)


@pytest.fixture(scope="module")
def four(tests):
    priors = {"prior": ["independent", "combined"], "earlier": EARLIER, "strength": 30}
    return fit(tests, **USUAL, **priors, total_episodes=[None, TOTAL])


def test_a_fit_among_several_equals_that_fit_alone(tests, four):
    alone = fit(tests, **USUAL, prior="independent", total_episodes=TOTAL)
    assert len(four.tables["diagnostics"]) == 4
    for together, single in ((four.table, alone.table), (four.draws, alone.draws)):
        rows = together.query("prior == 'independent' and total_prior == 'mean 150, sd 20'")
        rows = rows.drop(columns=["prior", "total_prior"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, single, check_exact=True)


def test_the_fits_of_an_earlier_analysis_are_never_pooled(tests, four):
    with pytest.raises(InputError, match="differ in 'prior', 'total_prior'"):
        fit(tests, **USUAL, prior="combined", earlier=four)


def test_the_comparison_with_an_earlier_study(four):
    curve = four.tables["earlier_curve"][:10]
    np.testing.assert_allclose(curve["survival"], 0.8 ** np.arange(10))
    ratio, first = four.tables["earlier_ratio"].iloc[0], four.table[:25]
    assert ratio["days"] == 10
    assert ratio["earlier_mean"] == pytest.approx((1 - 0.8**10) / 0.2)
    hazards = four.draws[:50][[f"hazard_{day}" for day in range(1, 10)]]
    within = 1 + (1 - hazards).cumprod(axis=1).sum(axis=1)
    assert ratio["ratio"] == pytest.approx(within.median() / ratio["earlier_mean"], rel=0.02)
    assert first["survival_mean"].sum() == pytest.approx(four.draws["mean"][:50].mean())


def test_a_total_has_the_standard_deviation_that_was_asked_for():
    mean, dispersion = TotalEpisodes(**TOTAL).among(400)
    prior = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    assert (prior.mean(), prior.std()) == pytest.approx((150, 20))


def test_a_national_total_gives_the_chapters_dispersion():
    total = TotalEpisodes(mean=4_136_368, sd=27_932, population=50e6)
    assert total.among(500_000) == pytest.approx((41_363.68, 22_047), abs=0.5)


def test_lists_in_a_config(project, tests):
    tests.to_csv(project.folder / "swabs.csv", index=False)
    lists = {"prior": ["random_walk", "linear_walk"], "total_episodes": ["none", TOTAL]}
    analysis = {"dataset": "swabs", "method": "duration", "chains": 1, **USUAL, **lists}
    project.configure(datasets={"swabs": {"tests": "swabs.csv"}}, analyses={"time": analysis})
    result = read_results(project.analyse().out / "swabs" / "time")
    direct = fit(tests.astype({"person": str}), **USUAL, **lists)
    pd.testing.assert_frame_equal(result.tables["summary"], direct.summary)
    assert "prior linear_walk, total (mean 150, sd 20)" in result.info["headline"]
    assert "The fits side by side" in project.report("swabs")


def test_the_methods_paragraph_says_what_ran(tests, four):
    text = methods_paragraph(four)
    for words in ("up to day 9, with strength 30", "(mean 150, dispersion 90)", "(4 fits)"):
        assert words in text
    assert "did not converge" in text
    assert "2 negatives in a row and more than 90 days" in text
    plain = fit(tests, **USUAL | {"sensitivity": 1}, new_episode=[{"negatives": 3, "days": 0}])
    text = methods_paragraph(plain)
    assert "a new episode after at least 3 negatives in a row. " in text
    assert "allowing for interval censoring and undetected episodes (" in text
    assert "combination" not in text


@pytest.mark.parametrize(
    ("gap", "options", "words"),
    [
        (2, {}, None),
        (7, {}, "have a single positive"),
        (7, {"prior": ["random_walk", "linear_walk"]}, None),
        (2, {"likelihood": "approximate"}, "becomes too short"),
        (2, {"total_episodes": [TOTAL, {"mean": 30, "sd": 8}]}, "expects 30 episodes, but"),
        (2, {"total_episodes": {"mean": 4e5, "sd": 4e4}}, "1,000 episodes for each person"),
        (2, {"total_episodes": {"mean": 4e5, "sd": 4e4, "population": 1e6}}, None),
    ],
)
def test_warnings_that_are_known_before_sampling(gap, options, words):
    tests = survey(gap)
    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    problem = DurationProblem(records, DurationOptions.of_call(USUAL | options), NEW_EPISODE)
    assert [words in text for text in problem.warnings] == [True] * bool(words)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_the_linear_walk_warns_of_a_falling_hazard(shape):
    tests = survey(5, stats.weibull_min(shape, scale=8), people=3000)
    result = fit(tests, **USUAL, prior="linear_walk")
    assert any("too few short episodes" in text for text in result.warnings) == (shape < 1)
