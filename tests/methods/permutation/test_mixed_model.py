"""`mixed`, against nlme and against trials whose truth is known. Those are simulated."""

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, permutation_test
from validation import trials

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def mixed(y, sheet, formula, test=None, **keys):
    keys = {"subject": sheet["id"], "mixed": True, "permutations": 399, "threads": 1} | keys
    return permutation_test(y, sheet, formula=formula, test=test, **keys)


def assert_like_r(table, theirs):
    np.testing.assert_allclose(table[["effect", "p_parametric"]], theirs, rtol=2e-4)


def test_a_numeric_time_is_lmes_random_slope(r):
    teeth = r.dataset("nlme", "Orthodont").rename(columns={"Subject": "id"})
    theirs = r.evaluate(
        "coef(summary(nlme::lme(distance ~ Sex * I(age - 14), d, ~ age | id)))[c(2, 4), c(1, 5)]",
        d=teeth,
    )
    assert_like_r(mixed(teeth["distance"], teeth, "~ Sex * age", "Sex:age").table, theirs[1:])
    last = mixed(teeth["distance"], teeth, "~ Sex * age", "Sex", at={"age": 14})
    assert_like_r(last.table, theirs[:1])
    assert last.table["term"].tolist() == ["Sex: Male vs Female at age 14"]
    assert not last.warnings


def test_irregular_visits_with_gaps_are_lmes(r):
    liver = r.dataset("survival", "pbcseq")
    liver = liver.assign(year=liver["day"] / 365.25, bili=np.log(liver["bili"]))
    theirs = r.evaluate(
        """t(sapply(c("bili", "platelet"), function(y) coef(summary(nlme::lme(
            as.formula(paste(y, "~ trt * year + age")), d, ~ year | id, na.action = na.omit
        )))["trt:year", c(1, 5)]))""",
        d=liver,
    )
    ours = mixed(liver[["bili", "platelet"]], liver, "~ trt * year + age", "trt:year")
    assert_like_r(ours.table, theirs)


def test_visits_as_a_factor_are_glss_unstructured_covariance(r):
    sheet, y = trials.after_a_bad_value(np.random.default_rng(0), 40, 1)
    sheet = sheet.assign(y=y, visit="w" + sheet["week"].astype(int).astype(str)).dropna()
    theirs = r.evaluate(
        """d$visit <- relevel(d$visit, "w12"); d$k <- d$week / 4 + 1
        fit <- nlme::gls(y ~ arm * visit, d, nlme::corSymm(form = ~ k | id),
                         nlme::varIdent(form = ~ 1 | visit))
        list(coef(summary(fit))[2, c(1, 4)], anova(fit)["arm:visit", 3],
             coef(summary(fit))[1, 1:2])""",
        d=sheet,
    )
    last = mixed(sheet["y"], sheet, "~ arm * visit", "arm", at={"visit": "w12"})
    assert_like_r(last.table, theirs[:1])
    whole = mixed(sheet["y"], sheet, "~ arm * visit", "arm:visit").table
    assert whole["p_parametric"][0] == pytest.approx(theirs[1], rel=1e-3)
    course = last.tables["courses"].query("group == 'drug'")
    assert course["visit"].tolist() == ["w0", "w4", "w8", "w12"]
    assert course["n"].tolist() == sheet.query("arm == 'drug'").groupby("week").size().tolist()
    assert course["mean"].iloc[-1] == pytest.approx(theirs[2][0], rel=1e-3)


def test_clusters_are_lmes_random_intercept(r):
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"id": np.repeat(range(14), rng.integers(2, 30, 14))})
    sheet = sheet.assign(arm=sheet["id"] % 2, weight=rng.normal(size=len(sheet)).round(1))
    sheet["y"] = rng.normal(size=14)[sheet["id"]] + rng.normal(size=len(sheet))
    code = "coef(summary(nlme::lme(y ~ arm + weight, d, ~ 1 | id)))[2:3, c(1, 5)]"
    ours = mixed(sheet["y"], sheet, "~ arm + weight", ["arm", "weight"])
    assert_like_r(ours.table, r.evaluate(code, d=sheet))


@pytest.mark.parametrize("setting", [trials.after_a_bad_value, trials.shared_curve])
def test_dropout_is_no_effect(setting):
    sheet, y = setting(np.random.default_rng(0), 60, 400)
    table = mixed(y, sheet, "~ arm * week", "arm:week").table
    assert 0.02 < (table["p"] <= 0.05).mean() < 0.08
    assert ((table["effect_lower"] < 0) & (table["effect_upper"] > 0)).mean() > 0.91


def test_arms_of_unlike_spread_get_their_own_covariance():
    sheet, y = trials.unlike_arms(np.random.default_rng(0), 100, 300)
    result = mixed(y, sheet, "~ arm * week", "arm:week")
    rejected = (result.table[["p", "p_parametric"]] <= 0.05).mean()
    assert rejected["p"] < 0.07 and rejected["p_parametric"] > 0.1
    assert "groups-vary-unlike" in {x.code for x in result.warnings}


@pytest.mark.parametrize("formula", ["~ week", "~ arm * week"])
def test_the_test_is_of_the_reported_slope_where_the_course_bends(formula):
    sheet, y = trials.serial(np.random.default_rng(0), 80, 150)
    y = np.random.default_rng(1).normal(size=(80, 6, 150)).cumsum(axis=1).reshape(y.shape)
    bend = np.minimum(sheet["week"], 2) * (sheet["arm"] == "placebo") * 2
    test = formula[2:].replace(" * ", ":")
    slope = np.polyfit(sheet["week"][-6:], bend[-6:], 1)[0] / (1 + (test == "week"))
    y += bend.to_numpy()[:, None]
    for side in ("less", "greater"):
        table = mixed(y, sheet, formula, test, margin=slope, alternative=side).table
        assert (table["p"] <= 0.05).mean() < 0.1
        assert np.corrcoef(table["effect"], table["statistic"])[0, 1] > 0.9


def screened(trials_count):
    """A narrow baseline, which no random slope describes, and dropout after a bad value."""
    rng = np.random.default_rng(0)
    sheet = trials.after_a_bad_value(rng, 200, 1)[0]
    y = rng.normal(size=(200, 1, trials_count)) * 1.2 + rng.normal(size=(200, 4, trials_count))
    y[:, 0] = 0.08 * y[:, 1] + 0.4 * rng.normal(size=(200, trials_count))
    return sheet, trials.leaving(rng, y + 0.7, (0.7, 0.1))


@pytest.mark.parametrize("off", ["one row", "all rows", "a label"])
def test_visits_off_the_plan_keep_its_covariance(off):
    sheet, y = screened(200)
    if off == "a label":
        sheet["week"] = "week " + sheet["week"].astype(int).astype(str)
        sheet.loc[[1, 798], "week"] = "unscheduled"
        result = mixed(y, sheet, "~ arm * week", "arm", at={"week": "week 12"})
    else:
        jitter = np.random.default_rng(1).uniform(-0.3, 0.3, 800)
        sheet["week"] += jitter if off == "all rows" else np.arange(800) == 1
        result = mixed(y, sheet, "~ arm * week", "arm:week")
    assert (result.table["p"] <= 0.05).mean() < 0.09
    assert "covariance-simplified" not in {x.code for x in result.warnings}


def test_too_few_for_an_unstructured_covariance_is_said():
    sheet, y = trials.serial(np.random.default_rng(0), 10, 1)
    y[-1] = np.nan
    assert "covariance-simplified" in {
        x.code for x in mixed(y, sheet, "~ arm * week", "arm").warnings
    }


def test_a_clusters_ages_are_no_time():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"id": np.arange(300) % 20, "age": rng.uniform(20, 80, 300)})
    sheet, y = sheet.assign(arm=sheet["id"] % 2), rng.normal(size=300)
    found, told = (mixed(y, sheet, "~ arm + age", "arm", visit=x) for x in (None, False))
    pd.testing.assert_frame_equal(found.table, told.table)
    assert "courses" not in found.tables


@pytest.mark.parametrize("absent", [True, False])
def test_dropout_is_seen_whatever_the_visits_are_called(absent):
    sheet, y = trials.after_a_bad_value(np.random.default_rng(0), 100, 1)
    sheet = sheet.assign(stage=np.tile([*"dcba"], 100), y=y)
    sheet = sheet.dropna() if absent else sheet
    result = mixed(sheet["y"], sheet, "~ arm * stage", "arm:stage", mixed=False)
    assert {"dropout-follows-values", "visits-differ"} & {x.code for x in result.warnings}


def test_a_stepped_wedges_estimate_allows_for_the_period():
    sheet, y = trials.close_visits(np.random.default_rng(0), 40, 100)
    sheet["treated"] = 1 * (sheet["week"] / 52 > sheet["id"] % 4)
    y += 0.01 * sheet[["week"]].to_numpy()
    assert abs(mixed(y, sheet, "~ treated", visit=sheet["week"]).table["effect"].mean()) < 0.08


def test_visits_that_differ_in_a_late_digit_can_be_drawn():
    sheet, y = trials.after_a_bad_value(np.random.default_rng(0), 30, 1)
    result = mixed(y, sheet.assign(week=2019 + sheet["week"] / 8), "~ arm * week", "arm:week")
    assert result.tables["courses"]["visit"].nunique() == 4 and result.plot().axes


def test_two_close_visits_cost_no_power():
    sheet, y = trials.close_visits(np.random.default_rng(0), 80, 200, effect=1)
    assert (mixed(y, sheet, "~ arm * week", "arm:week").table["p"] <= 0.05).mean() > 0.85


def test_a_missed_visit_may_be_empty_or_absent_and_rows_may_come_in_any_order():
    sheet, y = trials.shared_curve(np.random.default_rng(0), 40, 3)
    whole = mixed(y, sheet, "~ arm * week", "arm:week").table
    rows = np.flatnonzero(~np.isnan(y[:, 1]))
    rows = rows[np.argsort(sheet["week"].to_numpy()[rows], kind="stable")]
    alone = mixed(y[rows, 1], sheet.iloc[rows].reset_index(), "~ arm * week", "arm:week").table
    columns = ["n", "effect", "effect_lower", "statistic", "p", "p_parametric"]
    np.testing.assert_allclose(alone[columns], whole[columns][1:2], rtol=1e-4)


def test_a_change_from_baseline_may_keep_its_zeros():
    sheet, y = trials.after_a_bad_value(np.random.default_rng(0), 60, 4)
    sheet["visit"] = sheet["week"].astype(str)
    change, later = y - y[::4].repeat(4, axis=0), (sheet["week"] > 0).to_numpy()
    keys = {"formula": "~ arm * visit", "test": "arm", "at": {"visit": 12}}
    zeros, without = mixed(change, sheet, **keys), mixed(change[later], sheet[later], **keys)
    columns = ["effect", "effect_lower", "statistic"]
    np.testing.assert_allclose(zeros.table[columns], without.table[columns], rtol=1e-2)


def test_visits_that_the_model_lacks_are_asked_for():
    sheet, y = trials.shared_curve(np.random.default_rng(0), 60, 300)
    assert "visit-unknown" in {x.code for x in mixed(y[:, 0], sheet, "~ arm").warnings}
    assert (mixed(y, sheet, "~ arm", visit=sheet["week"]).table["p"] <= 0.05).mean() < 0.08


def test_a_visit_must_lie_within_the_trial_and_each_gets_a_row():
    sheet, y = trials.shared_curve(np.random.default_rng(0), 30, 1)
    result = mixed(y, sheet, "~ arm * week", "arm", at={"week": [8, 16]})
    assert result.table["term"].tolist() == [f"arm: placebo vs drug at week {x}" for x in (8, 16)]
    assert len(result.plot().axes) > 1
    with pytest.raises(InputError, match="runs from 0 to 16"):
        mixed(y, sheet, "~ arm * week", "arm", at={"week": 24})
