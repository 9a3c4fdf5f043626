"""Dropout, unequal slopes, spread along a number and bent outcomes. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from permpipe import null_f_test, permutation_test
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.workflow.config import Config
from tests.cases import checked
from tests.design.trials import CLOSE, HIGH, UNEQUAL, confounded, dose, trial

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")

CODES = {"visits-differ", "dropout-follows-values", "slopes-unequally-known"}
CODES |= {"straight-line-misfits", "unequal-spread-in-features"}
SLOPES = {"formula": "~ arm * week", "test": "arm:week"}


def codes(y, predictor, keys, **data):
    problem = PermutationProblem(y, predictor, PermutationOptions(**keys), **data)
    return {x.code for x in problem.warnings} & CODES


def of_one_feature(keys, **setting):
    trials = (trial(seed, **setting) for seed in range(12))
    return [codes(y, sheet, keys, subject=sheet["id"]) for y, sheet in trials]


@pytest.mark.parametrize(
    ("code", "keys", "setting"),
    [
        ("visits-differ", SLOPES, UNEQUAL),
        ("visits-differ", SLOPES, UNEQUAL | {"empty": True}),
        ("visits-differ", SLOPES, UNEQUAL | {"late": 0.5}),
        ("visits-differ", {"formula": "~ arm"}, UNEQUAL),
        ("dropout-follows-values", SLOPES, HIGH),
        ("dropout-follows-values", SLOPES, HIGH | {"empty": True, "late": 0.5}),
        ("dropout-follows-values", {"formula": "~ arm * visit", "test": "arm:visit"}, HIGH),
        ("dropout-follows-values", {"formula": "~ week"}, {"after_high": (0.4, 0.4)}),
        ("slopes-unequally-known", SLOPES, CLOSE),
        ("slopes-unequally-known", {"formula": "~ week", "per_subject": True}, CLOSE),
    ],
)
def test_one_feature_draws_it(code, keys, setting):
    assert sum(code in x for x in of_one_feature(keys, **setting)) >= 10


@pytest.mark.parametrize(
    ("keys", "setting"),
    [
        (SLOPES, {"curve": 3}),
        (SLOPES, {"curve": 3, "late": 0.5}),
        (SLOPES, {"leave": (0.15, 0.15)}),
        ({"formula": "~ arm + visit", "test": "arm"}, UNEQUAL),
    ],
)
def test_harmless_trials_seldom_do(keys, setting):
    assert sum(map(bool, of_one_feature(keys, **setting))) <= 1


@pytest.mark.parametrize("test", [permutation_test, null_f_test])
@pytest.mark.parametrize("setting", [UNEQUAL, HIGH, {"leave": (0.2, 0.2)}])
def test_many_features_draw_one_where_the_level_fails(test, setting):
    y, sheet = trial(0, features=600, empty=True, **setting)
    result = test(y, sheet, subject=sheet["id"], permutations=99, threads=1, **SLOPES)
    said = [x for x in result.warnings if x.code in CODES]
    assert bool(said) == ((result.table["p"] <= 0.05).mean() > 0.075)
    assert all("`mixed: true`" in x for x in said)


def test_null_f_by_halves_warns_of_its_means():
    y, sheet = trial(0, features=200, **UNEQUAL)
    result = null_f_test(y, sheet["arm"], subject=sheet["id"], permutations=99, threads=1)
    assert "column under `visit`" in next(x for x in result.warnings if x.code in CODES)


def test_planned_replicates_are_no_dropout():
    ids = np.repeat(range(30), [2] * 15 + [3] * 15)
    y = np.random.default_rng(0).normal(size=len(ids))
    assert not codes(y, ids < 15, {}, subject=ids)


def test_the_order_of_the_rows_changes_nothing():
    y, sheet = trial(0, **HIGH)
    sheet = sheet.assign(y=y).sample(frac=1, random_state=0)
    assert "dropout-follows-values" in codes(sheet["y"], sheet, SLOPES, subject=sheet["id"])


def test_check_says_it(tmp_path):
    y, sheet = trial(0, **HIGH)
    sheet.assign(pain=y).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "config.yaml").write_text(
        "datasets: {trial: {table: trial.csv}}\n"
        "analyses: {a: {dataset: trial, method: permutation, features: [pain], subject: id,\n"
        '  formula: "~ arm * week", test: "arm:week"}}\n'
    )
    assert "`mixed: true`" in checked(Config.read(tmp_path / "config.yaml"), tmp_path)["warning"]


@pytest.mark.parametrize(("rise", "least", "most"), [(2, 15, 20), (0, 0, 1)])
def test_one_feature_whose_spread_rises_with_a_dose(rise, least, most):
    assert least <= sum(bool(codes(*dose(seed, rise), {})) for seed in range(20)) <= most


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_bent_outcome_beside_a_confounder_and_no_other_covariate(family):
    y, exposed, z = confounded(0, family)
    assert "straight-line-misfits" in codes(y, exposed, {}, covariates=z)
    assert not codes(y, np.arange(len(z)) % 2 == 0, {}, covariates=z)
    assert "straight-line-misfits" not in codes(y, exposed, {}, covariates=1.0 * (z > 0))


def test_a_count_in_line_with_its_baseline_is_fitted_well():
    rng = np.random.default_rng(0)
    before = rng.poisson(rng.gamma(2, 3, 200))
    exposed = rng.random(200) < expit(before / 3 - 2)
    sheet = pd.DataFrame({"before": before})
    assert "straight-line-misfits" not in codes(rng.poisson(before), exposed, {}, covariates=sheet)
