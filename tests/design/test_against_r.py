"""Formulas, contrasts and subjects, against R's lm, aov and limma."""

import json

import numpy as np
import pandas as pd
import pytest

from permpipe import permutation_test
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")

R = json.loads((DATA / "design_references.json").read_text())
SHEET, Y, KEPT = pd.DataFrame(R["sheet"]), pd.DataFrame(R["y"]).T, np.array(R["kept"])
TWO, THREE = "~ drug * sex + age", "~ drug * visit + age"


def table(rows=KEPT, features=1, predictor=None, covariates=None, subject=None, **options):
    sheet = SHEET[rows]
    columns = {"covariates": covariates, "subject": subject}
    options |= {key: sheet[name] for key, name in columns.items() if name}
    given = sheet[predictor] if predictor else sheet
    return permutation_test(Y[rows].iloc[:, :features], given, permutations=20, **options).table


def assert_equals_r(found, name):
    for column, expected in R[name].items():
        np.testing.assert_allclose(found[column], expected, rtol=1e-7, err_msg=column)


@pytest.mark.parametrize(
    ("name", "options"),
    {
        "interaction": {"formula": TWO, "test": "drug:sex"},
        "main_effect": {"formula": TWO, "test": "drug"},
        "slope": {"formula": TWO, "test": "age"},
        "slope_by_group": {"formula": "~ drug * age", "test": "age:drug"},
        "wide_interaction": {"formula": THREE, "test": "drug:visit"},
        "wide_main_effect": {"formula": THREE, "test": "visit"},
        "nested": {"formula": "~ sex + drug:sex", "test": "drug:sex"},
    }.items(),
)
def test_a_term(name, options):
    found = table(**options)
    assert found["term"].tolist() == [options["test"]]
    assert_equals_r(found, name)


def test_several_terms_each_get_t_or_f():
    found = table(formula=THREE, test=["drug", "visit", "drug:visit"]).set_index("term")
    assert_equals_r(found.loc["drug"], "narrow_beside_wide")
    assert_equals_r(found.loc["visit"], "wide_main_effect")
    assert_equals_r(found.loc["drug:visit"], "wide_interaction")


def test_t_takes_a_term_column_by_column():
    found = table(formula=THREE, test="drug:visit", statistic="t").set_index("term")
    assert_equals_r(found.loc["drug:visit: treated vs control, v3 vs v1"], "one_column")


def test_a_contrast():
    late = {"contrasts": {"late": "v3 - (v1 + v2) / 2"}}
    assert_equals_r(table(predictor="visit", covariates="age", **late), "contrast")
    assert_equals_r(table(formula="~ visit + age", test="visit", **late), "contrast")
    found = table(features=None, predictor="visit", covariates="age", moderate=True, **late)
    assert_equals_r(found, "moderated_contrast")


def test_a_moderated_interaction():
    found = table(features=None, formula=THREE, test="drug:visit", moderate=True)
    assert_equals_r(found, "moderated_interaction")


@pytest.mark.parametrize(("name", "test"), [("between", "drug"), ("mixed", "drug:visit")])
def test_a_split_plot(name, test):
    options = {"formula": "~ drug * visit", "test": test, "subject": "patient", "statistic": "f"}
    found = table(KEPT | True, **options)
    assert_equals_r(found, name)
    assert found["n"].tolist() == [14]


@pytest.mark.parametrize(
    ("name", "n", "options"),
    [
        ("within", 13, {"predictor": "visit"}),
        ("between_with_gaps", 14, {"predictor": "drug", "covariates": "visit"}),
        ("mixed_with_gaps", 13, {"formula": "~ drug * visit", "test": "drug:visit"}),
        ("slopes", 13, {"formula": "~ drug * week", "test": "drug:week"}),
        ("mean_slope", 13, {"predictor": "week", "per_subject": True}),
    ],
)
def test_missed_visits_as_absent_rows_or_as_missing_values(name, n, options):
    found = table(subject="patient", **options)
    assert_equals_r(found, name)
    assert found["n"].tolist() == [n]
    given = SHEET[options["predictor"]] if "predictor" in options else SHEET
    rest = {key: SHEET[x] if key == "covariates" else x for key, x in options.items()}
    rest.pop("predictor", None)
    gapped = Y[0].where(KEPT)
    found = permutation_test(gapped, given, subject=SHEET["patient"], permutations=20, **rest).table
    assert_equals_r(found, name)
    assert found["n"].tolist() == [n]


def test_moderated_changes_keep_the_trend_on_the_features_level():
    options = {"formula": "~ drug * visit", "test": "drug:visit", "subject": "patient"}
    found = table(SHEET["visit"] != "v2", None, moderate=True, **options)
    assert_equals_r(found, "moderated_changes")
