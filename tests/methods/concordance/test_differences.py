"""The bias, the limits of agreement and the checks of normality."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import concordance_test
from permpipe.methods.concordance import normality
from tests.methods.concordance import plain
from tests.support import DATA

PRESSURE = DATA / "cases" / "limits-with-replicates" / "pressure.csv"  # made up
KEYS = {"rater": "meth", "subject": "item", "x": "cuff", "y": "wrist", "features": "y"}


def tables(x, y, **options):
    return concordance_test(x, y, confidence=None, permutations=1, threads=1, **options).tables


def analyse(project, rows, **keys):
    rows.to_csv(project.folder / "rows.csv", index=False)
    analysis = {"dataset": "d", "method": "concordance", "permutations": 200} | KEYS | keys
    project.configure(datasets={"d": {"table": "rows.csv"}}, analyses={"a": analysis}).analyse()
    return project.table("d", "a", "differences").iloc[0]


def test_replicates_give_limits_for_means_and_for_single_measurements(project):
    found = analyse(project, pd.read_csv(PRESSURE))
    assert found.limits_of == "means of replicates"
    of_means = found[["mean_difference", "sd_difference", "lower_limit", "upper_limit"]]
    assert of_means.tolist() == pytest.approx([1.7111, 4.8559, -7.8063, 11.2285], abs=1e-4)
    single = found[["sd_single", "lower_limit_single", "upper_limit_single"]]
    assert single.tolist() == pytest.approx([7.8174, -13.6108, 17.0330], abs=1e-4)
    # R's t.test(paired = TRUE) and shapiro.test, on the subjects' means.
    assert found[["bias_lower", "bias_upper", "p_bias"]].tolist() == pytest.approx(
        [-1.3741739125, 4.7963961348, 0.2477298357]
    )
    checks = project.table("d", "a", "normality").filter(like="shapiro").iloc[0]
    assert checks.tolist() == pytest.approx([0.6089958776, 0.6167785774, 0.6520431903], abs=1e-6)
    for words in ("-13.61 and 17.03", "were averaged", "(200 resamples)", "Henze–Zirkler tests"):
        assert words in project.report("d")


def test_unequal_replicates(project):
    """Subject 12 loses one method. The value is from the mean squares of R's anova."""
    rows = pd.read_csv(PRESSURE).drop([0, 1, 39, 43, 44, 69, 70, 71])
    rows.loc[4, "y"] = np.nan
    assert analyse(project, rows.iloc[::-1]).sd_single == pytest.approx(8.793576778)


def test_the_methods_paragraph_leaves_out_what_did_not_run(project):
    found = analyse(
        project, pd.read_csv(PRESSURE), where={"repl": 1}, confidence="off", normality=False
    )
    assert found.limits_of == "single measurements" and found.sd_single == found.sd_difference
    for words in ("were averaged", "bootstrap of", "inverting", "Shapiro"):
        assert words not in project.report("d")


def test_the_papers_checks_of_cardiac_output(shared):
    rows = pd.read_csv(shared / "agreement" / "cardiac.csv")
    means = rows.groupby(["item", "meth"])["y"].mean().unstack()
    found = tables(means.IC, means.RV)
    assert found["differences"].p_bias[0] == pytest.approx(0.026, abs=5e-4)
    checks = found["normality"].iloc[0]
    assert [checks.p_shapiro_x, checks.p_shapiro_y] == pytest.approx([0.96, 0.97], abs=0.005)
    # Henze and Zirkler take the covariance over n. The paper's p comes out with n − 1.
    u = plain.unit(means.IC.to_numpy())
    e = plain.unit(means.RV.to_numpy() - np.polyfit(u, means.RV, 1)[0] * u)
    assert checks.p_henze_zirkler == pytest.approx(normality.henze_zirkler(u[None], e[None])[0])
    shrunk = np.sqrt(11 / 12) * np.array([[u], [e]])
    assert normality.henze_zirkler(*shrunk)[0] == pytest.approx(0.99, abs=0.005)


def test_each_feature_is_checked_on_its_complete_pairs():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(25, 6)) * [1, 9, 1, 0.1, 1, 1], rng.lognormal(size=(25, 6)) - 2
    x[:5, 1], y[3, 2], x[:, 5] = np.nan, np.nan, 1
    found = tables(x, y)
    found = found["differences"].merge(found["normality"])
    assert found.drop(columns="feature").iloc[5].isna().all()
    for a, b, row in zip(x.T, y.T, found[:5].itertuples(), strict=False):
        a, b = a[~np.isnan(a + b)], b[~np.isnan(a + b)]
        wanted = [stats.shapiro(values).pvalue for values in (a, b, b - a)]
        assert [row.p_shapiro_x, row.p_shapiro_y, row.p_shapiro_difference] == pytest.approx(wanted)
        assert row.p_bias == pytest.approx(stats.ttest_rel(b, a).pvalue)


def test_henze_zirkler_holds_its_level_and_sees_what_the_margins_hide():
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(2, 40, 2000))
    level = (tables(x, 3 * x + noise)["normality"].p_henze_zirkler <= 0.05).mean()
    assert level == pytest.approx(0.05, abs=0.015)
    crossed = tables(x[:, :200], (x * np.sign(noise))[:, :200])["normality"]
    assert (
        (crossed.p_shapiro_y <= 0.05).mean() < 0.1 < 0.9 < (crossed.p_henze_zirkler <= 0.05).mean()
    )


def test_a_constant_difference_has_no_test():
    x = np.array([0.1, 0.7, 0.3, 1.9, 0.5, 1.3])
    found = tables(x, x + 0.3)
    assert found["differences"].loc[0, ["p_bias", "bias_lower"]].isna().all()
    assert found["normality"].iloc[0].isna().tolist() == [False, False, False, True, True]


def test_too_many_pairs_are_not_checked():
    x, y = np.random.default_rng(2).normal(size=(2, normality.MOST_PAIRS + 1))
    assert tables(x, y)["normality"].loc[0, list(normality.CHECKS)].isna().all()
