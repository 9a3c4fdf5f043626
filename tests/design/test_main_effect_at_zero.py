"""With `subject`, `arm` in `~ arm * week` is the difference at week 0. The trials are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import null_f_test, permutation_test

KEYS = {"formula": "~ arm * week", "test": "arm", "permutations": 199, "threads": 1}


def trial(features=1):
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"id": np.repeat(range(20), 4), "week": np.tile([-12, -8, -4, 0.0], 20)})
    sheet["arm"] = np.where(sheet["id"] < 10, "control", "drug")
    slopes = (
        0.1 * rng.normal(size=(20, features))[sheet["id"]]
        + (sheet[["arm"]] == "drug").to_numpy() / 6
    )
    y = rng.normal(size=(20, features))[sheet["id"]] + rng.normal(size=(80, features))
    return y + slopes * sheet[["week"]].to_numpy(), sheet


@pytest.mark.parametrize("test", [permutation_test, null_f_test])
def test_a_complete_trial_compares_each_subject_s_own_line(test):
    y, sheet = trial(30)
    at_end = np.array([np.polyfit(sheet["week"][:4], x, 1)[1] for x in y.reshape(20, 4, -1)])
    table = test(y, sheet, subject=sheet["id"], **KEYS).table
    assert table["effect"].to_numpy() == pytest.approx(at_end[10:].mean(0) - at_end[:10].mean(0))
    assert table["statistic"].to_numpy() == pytest.approx(
        stats.ttest_ind(at_end[10:], at_end[:10])[0]
    )


@pytest.mark.parametrize("gone", [[3], [3, 78], [1, 2, 3, 42, 43, 47, 60]])
def test_missed_visits_leave_it_near_and_at_its_level(gone):
    y, sheet = trial(2000)
    whole = permutation_test(y, sheet, subject=sheet["id"], **KEYS).table
    rest = sheet.drop(index=gone)
    absent = permutation_test(
        y[rest.index], rest.reset_index(), subject=rest["id"].to_numpy(), **KEYS
    ).table
    assert (absent["effect"] - whole["effect"]).std() < whole["effect"].std() / 2
    assert 0.03 < (absent["p"] <= 0.05).mean() < 0.07
    y[gone] = np.nan
    empty = permutation_test(y, sheet, subject=sheet["id"], **KEYS).table
    assert empty["effect"].to_numpy() == pytest.approx(absent["effect"].to_numpy())


def test_a_treatment_within_subjects_is_read_at_zero_too():
    y, sheet = trial()
    at_end = np.polyfit(sheet["week"][:4], y.reshape(20, 4).T, 1)[1]
    row = permutation_test(y, sheet, subject=sheet["id"] % 10, **KEYS).table.iloc[0]
    assert row["p_parametric"] == pytest.approx(stats.ttest_rel(at_end[10:], at_end[:10])[1])


def test_orthodont_at_fourteen_is_as_in_nlme(r):
    data = r.dataset("nlme", "Orthodont").eval("age = age - 14")
    fit = "nlme::lme(distance ~ Sex * age, d, ~ age | Subject)"
    effect, p = r.evaluate(f'unname(summary({fit})$tTable["SexMale", c(1, 5)])', d=data)
    keys = KEYS | {"formula": "~ Sex * age", "test": "Sex", "subject": data["Subject"]}
    row = permutation_test(data["distance"], data, **keys).table.iloc[0]
    assert (row["effect"], row["p_parametric"]) == pytest.approx((effect, p), rel=1e-3)
