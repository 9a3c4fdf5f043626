"""What the user hears of a run's cost, before it starts and while it goes on."""

import numpy as np
import pytest

from permpipe import InputError, permutation_test, progress
from permpipe.cores import in_threads
from permpipe.workflow import tracker
from permpipe.workflow.check import findings
from permpipe.workflow.config import Config
from permpipe.workflow.forecast import Forecast
from permpipe.workflow.plan import NOTICE, PROGRESS
from permpipe.workflow.planner import Planner

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


@pytest.fixture
def heard(monkeypatch):
    monkeypatch.setattr(progress, "_EVERY", 0)
    shares = []
    with progress.reported_to(shares.append):
        yield shares


def test_an_inner_loop_fills_the_step_of_the_outer_one(heard):
    assert list(in_threads(lambda x: sum(in_threads(abs, [x, x], 1)), [1, 2], 1)) == [2, 4]
    assert heard == [0.25, 0.5, 0.5, 0.75, 1, 1]


@pytest.mark.parametrize("permutations", [10_000, {"auto": True, "most": 16_000}])
def test_a_shard_reports_as_it_goes_and_counts_the_same(permutations, heard):
    groups = np.arange(30) < 15
    y = np.random.default_rng(0).normal(size=(30, 5)) + np.outer(groups, [3, 0, 0, 0, 0])
    watched = permutation_test(y, groups, permutations=permutations, threads=1).table
    assert len(set(heard)) >= 20
    assert heard == sorted(heard)
    assert heard[-1] == 1
    with progress.reported_to(None):
        assert permutation_test(y, groups, permutations=permutations).table.equals(watched)


def planned(project, **keys):
    analysis = {"dataset": "d", "method": "permutation", "predictor": "group"} | keys
    datasets = {"d": project.simulate(sizes=(20, 20))}
    project.configure(datasets=datasets, analyses={"a": analysis}, shard_size=10**11)
    return Planner(Config.read(project.config), project.out)


def test_check_forecasts_and_names_what_would_take_days(project, monkeypatch):
    # The forecast is timed, and a fast machine would come in under the usual limit.
    monkeypatch.setattr("permpipe.workflow.forecast.TOO_LONG", 60)
    planner = planned(project, permutations=10**12)
    forecast = Forecast(planner.plan, 2)
    (warning,) = (text for _, text in findings(planner, 1, forecast) if "will take" in text)
    assert "137,846,528,820 rearrangements. Lower `permutations`" in warning
    assert "of memory" in str(forecast)
    assert "of disk" in str(forecast)


def test_check_names_the_sets(project):
    sets = {f"s{i}": [f"g{j}" for j in range(40)] for i in range(100)}
    planner = planned(project, permutations=2 * 10**9, sets=sets)
    said = [text for _, text in findings(planner, 1, Forecast(planner.plan, 1))]
    assert any("`sets` have 4,000 members" in text for text in said)


def test_thousands_of_groups_are_refused_before_any_work():
    groups = np.repeat(np.arange(2000), 2).astype(str)
    for options in ({"statistic": "t"}, {"contrasts": "pairwise"}):
        with pytest.raises(InputError, match=r"2,000 groups.*would take days"):
            permutation_test(np.arange(4000.0), groups, **options)


def test_the_time_left_follows_the_steps_own_pace(project, monkeypatch):
    plan = planned(project, permutations=2 * 10**11).plan
    for step in plan.steps.values():
        step.done = step.rule in ("ingest", "normalize")
    watcher, folder = tracker.Tracker(plan), plan.folder(plan.find("permute", "d", "a").id)
    folder.mkdir(parents=True)
    (folder / NOTICE).write_text("Slow.")
    for now, share in ((0, 0.1), (1000, 0.2)):
        monkeypatch.setattr(tracker.time, "monotonic", lambda now=now: now)
        (folder / PROGRESS).write_text(str(share))
        assert watcher.newly_finished() == []
    # Two shards of 10,000 seconds, and a fifth of one is done.
    assert watcher.seconds_left == pytest.approx(18_000, rel=0.01)
    assert "about 5 hours left" in watcher.state
    assert (watcher.notices(), watcher.notices()) == (["d/a: Slow."], [])
