"""The keys that a trial's table calls for are written, and run. Data are R's or simulated."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import expit

from permpipe.init.question import Choices
from permpipe.init.starter import starter_for
from permpipe.methods.calling import solve
from permpipe.workflow.config import Config
from tests.cases import normalized
from tests.design.trials import HIGH, trial

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


@pytest.fixture
def started(tmp_path):
    def start(table, **choices):
        """The analyses that are no comments, each of which has given a p-value; and the text."""
        table.to_csv(tmp_path / "trial.csv", index=False)
        text = starter_for(tmp_path / "trial.csv", tmp_path, Choices(**choices)).text
        (tmp_path / "config.yaml").write_text(text.replace("10000", "99"))
        config = Config.read(tmp_path / "config.yaml")
        for analysis in config.analyses.values():
            problem = analysis.prepare(analysis.study(normalized(config), {}))
            assert solve(problem, analysis, 1).table["p"].notna().any()
        return yaml.safe_load(text).get("analyses", {}), text

    return start


@pytest.mark.parametrize("setting", [{}, HIGH, HIGH | {"empty": True}, {"late": 0.5}])
def test_mixed_unless_all_have_the_same_visits(started, setting):
    y, sheet = trial(0, **setting)
    table = sheet.drop(columns="visit").assign(pain=y).round(2)
    assert started(table)[0]["change"].get("mixed", False) == bool(setting)


@pytest.mark.parametrize("confounded", [True, False])
def test_odds_and_rate_ratios(started, confounded):
    rng = np.random.default_rng(2)
    z = rng.normal(size=200)
    table = pd.DataFrame({"patient": range(200), "age": (60 + 10 * z).round()})
    table["treatment"] = np.where(rng.random(200) < expit(z * confounded), "drug", "placebo")
    table["response"] = np.where(rng.random(200) < expit(z), "yes", "no")
    table["n_falls"], table["pain"] = rng.poisson(np.exp(z / 2), (2, 200))
    analyses, text = started(table)
    assert "family: binomial" in text
    found = {
        x["family"]: (x["features"], x["covariates"]) for x in analyses.values() if "family" in x
    }
    expected = {"binomial": (["response"], ["age"]), "poisson": (["n_falls"], ["age"])}
    assert found == (expected if confounded else {})


def cohort(status):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"treatment": ["drug", "placebo"] * 40})
    return table.assign(time=rng.exponential(20, 80).round(1) + 1, status=rng.choice(status, 80))


@pytest.mark.parametrize(
    ("status", "event", "competing"),
    [
        ([0, 1, 2], "1", ["2"]),
        ([1, 2, 3], "1", None),
        (["censored", "relapse", "death", "withdrew"], "relapse", ["death"]),
        (["alive", "dead", "lost to follow-up"], "dead", None),
    ],
)
def test_competing_events(started, status, event, competing):
    assert started(cohort(status), event=event)[0]["survival"].get("competing") == competing


@pytest.mark.parametrize(("share", "entry"), [(0.5, "entry"), (2, None)])
def test_late_entry_on_the_clock_of_the_time(started, share, entry):
    table = cohort([0, 1, 2]).eval(f"entry = time * {share}")
    keys = started(table, event="1")[0]["survival"]
    assert (keys.get("entry"), "competing" in keys) == (entry, not entry)


def test_real_trials(started, r):
    visits = r.dataset("survival", "pbcseq")[["id", "trt", "day", "albumin"]]
    assert started(visits.query("id <= 60"))[0]["change"]["mixed"]
    assert "mixed" not in started(r.dataset("nlme", "Orthodont"), group="Sex")[0]["change"]
    keys = started(r.dataset("MASS", "birthwt"), group="smoke")[0]["odds_ratios"]
    assert (keys["family"], keys["categorical"]) == ("binomial", ["race"])
