"""Sign-flipped scores, against their definition and against R. Other data are simulated."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from permpipe import InputError, meta_analysis, permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}


def scores(y, x=None, **keys):
    return permutation_test(y, x, **{"resampling": "scores", "threads": 1} | keys)


def codes(result):
    return {x.code for x in result.notices}


def by_definition(y, x, z, family="gaussian", units=None, offset=0.0):
    """The share of all flips that are as extreme, one flip at a time."""
    kept = ~np.isnan(y)
    units = (np.arange(len(y)) if units is None else units)[kept]
    y, x, z, offset = y[kept], x[kept], z[kept], (offset + np.zeros(len(kept)))[kept]
    fit = sm.GLM(y, z, family=FAMILIES[family](), offset=offset).fit(tol=1e-13)
    root = np.sqrt(fit.family.variance(fit.mu))
    q = np.linalg.qr(root[:, None] * z)[0]
    a, r = root[:, None] * x, (y - fit.mu) / root
    a = np.linalg.qr(a - q @ (q.T @ a))[0]
    found = []
    for signs in product([1, -1], repeat=units.max() + 1):
        flipped = np.array(signs)[units, None] * a
        score, left = flipped.T @ r, flipped - q @ (q.T @ flipped)
        found.append(score @ np.linalg.pinv(left.T @ left, 1e-9, hermitian=True) @ score)
    observed = found[0]
    if family != "gaussian":  # the score's variance is at least the model's
        dispersion = 1 if family == "binomial" else np.mean(r**2)
        parts = (a**2).sum(axis=1) * r**2 / (a**2).sum() / dispersion
        observed *= min(1, parts.sum())
    if family == "binomial" and x.shape[1] == 1 and parts.sum() > 1:
        count, z2 = parts.sum() ** 2 / (parts**2).sum(), observed / parts.sum()
        raised = np.roots([1 / (6 * count), 1, -z2 * parts.sum() ** (2 / 3)]).max()
        observed = max(z2, min(raised, 0.75**2 * count)) * parts.sum()
    return np.mean(np.array(found) >= observed * (1 - 1e-8))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("groups", [2, 3])
def test_p_is_that_of_every_flip_in_turn(family, groups):
    rng = np.random.default_rng(groups)
    group, z = np.arange(11) % groups, rng.normal(size=11)
    y = rng.poisson(4, (11, 5)) * 1.0
    y = (y > 3) * 1.0 if family == "binomial" else y
    y[3, 1] = y[6, 4] = np.nan
    result = scores(y, group.astype(str), covariates=z, family=family)
    x, nuisance = np.eye(groups)[group][:, 1:], np.c_[np.ones(11), z]
    expected = [by_definition(own, x, nuisance, family) for own in y.T]
    np.testing.assert_allclose(result.table["p"], expected, atol=1e-12)


def test_a_subjects_rows_share_a_sign():
    rng = np.random.default_rng(0)
    subject = rng.permutation(np.repeat(range(8), [2, 3, 3, 4, 2, 3, 4, 3]))
    arm, z, y = subject % 2, rng.normal(size=24), rng.normal(size=(24, 3))
    table = scores(y, arm, covariates=z, subject=subject).table
    nuisance = np.c_[np.ones(24), z]
    expected = [by_definition(own, arm[:, None], nuisance, units=subject) for own in y.T]
    np.testing.assert_allclose(table["p"], expected, atol=1e-12)
    assert set(table["n"]) == {8}


def test_a_lopsided_term_is_standardised_by_the_residuals():
    rng = np.random.default_rng(0)
    x, y = np.r_[np.zeros(9), np.ones(3)], rng.normal(size=(12, 4))
    a, r = (x - x.mean()) / np.std(x) / 12**0.5, y - y.mean(axis=0)
    flipped = np.array(list(product([1, -1], repeat=12))) * a
    variances = (r - np.outer(a, a @ r) / 2) ** 2 / (1 - 1 / 12 - a**2 / 2)[:, None]
    left = flipped - flipped.mean(axis=1, keepdims=True)
    z = np.abs(flipped @ r) / np.sqrt(left**2 @ variances)
    np.testing.assert_allclose(scores(y, x).table["p"], (z >= z[0] - 1e-9).mean(axis=0))


def test_a_margin_is_an_offset_and_equivalence_the_weaker_side():
    rng = np.random.default_rng(0)
    arm, y = np.arange(40) % 2, rng.normal(size=(40, 30))
    below, above = (
        scores(y - x * arm[:, None], arm, alternative=side, permutations=499).table
        for x, side in ((0.6, "less"), (-0.6, "greater"))
    )
    table = scores(y, arm, margin=0.6, alternative="equivalent", permutations=499).table
    for column, slack in (("p", 0.01), ("p_parametric", 1e-12)):
        weaker = np.maximum(below[column], above[column])
        np.testing.assert_allclose(table[column], weaker, atol=slack)
    np.testing.assert_allclose(table["effect"], below["effect"] + 0.6)


def test_two_arms_risks_at_a_margin_get_their_own_test():
    cured, arm = np.r_[np.ones(95), np.zeros(5)], np.arange(100) % 2
    keys = {"margin": -0.1, "alternative": "greater", "permutations": 999}
    pd.testing.assert_frame_equal(
        scores(cured, arm, **keys).table, permutation_test(cured, arm, **keys).table
    )


def test_odds_ratios_are_those_of_glm(r):
    births = r.dataset("MASS", "birthwt").astype({"race": str})
    formula, keys = "~ smoke + age + lwt + race", {"family": "binomial", "permutations": 99}
    ours = scores(births["low"], births, formula=formula, test=["smoke", "lwt", "race"], **keys)
    theirs = r.evaluate(
        """fit <- glm(low ~ smoke + age + lwt + factor(race), binomial, d, epsilon = 1e-14)
        list(cbind(coef(summary(fit)), confint.default(fit))[c("smoke", "lwt"), c(1, 4, 5, 6)],
             drop1(fit, test = "LRT")["factor(race)", 5])""",
        d=births,
    )
    columns = ["effect", "p_parametric", "effect_lower", "effect_upper"]
    np.testing.assert_allclose(ours.table[columns][:2], theirs[0], rtol=1e-6)
    np.testing.assert_allclose(ours.table["p_parametric"][2], theirs[1], rtol=1e-6)
    np.testing.assert_allclose(ours.table["odds_ratio"], np.exp(ours.table["effect"]))


def test_rate_ratios_are_those_of_glm_with_an_offset(r):
    fits = r.dataset("MASS", "epil").assign(weeks=lambda x: 2 + x["period"] % 2)
    keys = {"family": "poisson", "exposure": fits["weeks"], "subject": fits["subject"]}
    ours = scores(fits["y"], fits, formula="~ trt + lbase + lage", test="trt", **keys)
    theirs = r.evaluate(
        "coef(summary(glm(y ~ trt + lbase + lage + offset(log(weeks)), poisson, d, "
        "epsilon = 1e-14)))[2, c(1, 4)]",
        d=fits,
    )
    np.testing.assert_allclose(ours.table.loc[0, ["effect", "p_parametric"]].tolist(), theirs, 1e-6)
    assert "parametric-assumes-more" in codes(ours)


def test_the_interval_of_two_groups_has_welchs_error():
    rng = np.random.default_rng(0)
    small, y = np.arange(30) < 8, rng.normal(size=30)
    row = scores(y, small).table.iloc[0]
    parts = np.array([y[small].var(ddof=1) / 8, y[~small].var(ddof=1) / 22])
    assert row["standard_error"] == pytest.approx(parts.sum() ** 0.5)
    assert row["error_df"] == pytest.approx((1 / 8 + 1 / 22) ** 2 / (1 / 448 + 1 / 22**2 / 21))


def test_the_error_of_equal_clusters_is_that_of_their_means():
    rng = np.random.default_rng(0)
    subject, y = np.arange(36) // 3, rng.normal(size=36)
    rows = scores(y, subject < 5, subject=subject).table
    means = scores(y.reshape(12, 3).mean(axis=1), np.arange(12) < 5).table
    columns = ["effect", "standard_error", "error_df", "p"]
    np.testing.assert_allclose(rows[columns], means[columns])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_gets_a_note_and_no_estimate(family):
    rng = np.random.default_rng(0)
    arm, z = np.arange(60) % 2, rng.normal(size=60)
    y = pd.DataFrame({"none": (rng.random(60) < 0.5) * arm, "some": rng.random(60) < 0.5})
    result = scores(y, arm, covariates=z, family=family)
    none, some = result.table.iloc[0], result.table.iloc[1]
    assert none[["effect", "effect_lower", "effect_upper"]].isna().all()
    assert none["note"].startswith("separation") and pd.isna(some["note"])
    assert none["p"] < 0.002 and none["p_parametric"] < 1e-3 and abs(some["effect"]) < 2
    assert "separation" in codes(result)


def test_a_number_can_separate_and_a_stratum_without_events_changes_nothing():
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=90), np.arange(90) % 3
    assert scores(x > 0.3, x, family="binomial").table["note"][0].startswith("separation")
    y = (rng.random(90) < expit(x)) & (site > 0)
    whole = scores(y, x, strata=site, family="binomial").table
    rest = scores(y[site > 0], x[site > 0], strata=site[site > 0], family="binomial").table
    columns = ["effect", "effect_lower", "statistic", "p_parametric"]
    np.testing.assert_allclose(whole[columns], rest[columns], rtol=1e-6)
    alone = scores(x > 0.3, site == 1, covariates=x, family="binomial").table
    assert alone["note"][0] == "constant but for the strata and covariates"


def test_words_booleans_and_codes_are_one_outcome():
    rng = np.random.default_rng(0)
    died, arm = rng.random(50) < 0.4, np.arange(50) % 2
    y = pd.DataFrame({"flag": died, "word": np.where(died, " yes", "no"), "code": 1 + died})
    table = scores(y, arm, family="binomial").table
    assert table["odds_of"].tolist() == ["True", "yes", "2"]
    assert table[["effect", "p"]].nunique().max() == 1


@pytest.mark.parametrize(
    ("family", "unit"), [("gaussian", 1e-150), ("gaussian", 1e150), ("poisson", 1e9)]
)
def test_the_unit_changes_no_p(family, unit):
    rng = np.random.default_rng(0)
    y, x, z = rng.poisson(3, (30, 8)), rng.normal(size=30), rng.normal(size=30)
    plain, scaled = (
        scores(y * k, x / 1e6, covariates=z + 1e4, family=family, permutations=499).table
        for k in (1, unit)
    )
    assert plain["p"].tolist() == scaled["p"].tolist() and plain["p"].notna().all()


def rejected(y, x, **keys):
    return (scores(y, x, permutations=399, **keys).table["p"] <= 0.05).mean()


def test_the_level_holds_where_shuffles_fail():
    rng = np.random.default_rng(0)
    dose = np.repeat([0, 1, 3, 10, 30, 100.0], 5)
    assert 0.04 < rejected(rng.normal(size=(30, 6000)) * (1 + dose / 50)[:, None], dose) < 0.07
    z = rng.normal(size=300)
    exposed, y = (
        rng.random(300) < expit(1.5 * z - 1.5),
        rng.random((1500, 300)) < expit(1.5 * z - 2.5),
    )
    assert 0.03 < rejected(y.T, exposed, covariates=z, family="binomial") < 0.06


@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_group_without_a_rare_event_is_no_discovery(family):
    """By its residuals alone, one in five would be."""
    y = np.random.default_rng(0).random((200, 400)) < 0.08
    assert rejected(y, np.arange(200) < 20, family=family) < 0.05


def test_every_use_of_the_null_works_and_threads_change_nothing():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"x": rng.normal(size=60), "g": np.tile([*"abc"], 20)})
    y = rng.poisson(np.exp(1 + np.outer(sheet["x"], np.arange(40) < 4)))
    keys = {"formula": "~ x + g", "test": ["x", "g"], "family": "poisson", "permutations": 999}
    keys |= {"adjust": ["maxt", "minp", "holm"], "bounds": True, "combine": "fisher"}
    one, two = (scores(y, sheet, keep_null=True, **keys | {"threads": x}) for x in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    found = one.table[one.table["p_maxt"] <= 0.05]
    assert set(found["term"]) == {"x"} and set(found["feature"]) <= set("0123") and len(found) > 1
    reached = (np.abs(one.null) >= np.abs(one.table["statistic"].to_numpy()) - 1e-8).sum(axis=0)
    np.testing.assert_allclose(one.table["p"], (1 + reached) / 1000)


def test_the_tail_is_near_the_enumeration():
    rng = np.random.default_rng(0)
    arm = np.arange(20) % 2
    y = rng.normal(size=20) + 2.5 * arm
    exact = scores(y, arm, permutations=2**20).table["p"][0]
    row = scores(y, arm, permutations=999, tail=True).table.iloc[0]
    assert row["p_method"] == "estimated" and row["p"] == pytest.approx(exact, rel=0.3)


def test_ratios_can_be_summed_up_but_not_with_differences():
    rng = np.random.default_rng(0)
    arm = np.arange(200) % 2
    ys = [rng.negative_binomial(1, 1 / (1 + 3 * 2**arm)) for _ in range(3)]
    studies = [scores(y, arm, family="poisson") for y in ys]
    effects, errors = np.array([x.table.loc[0, ["effect", "standard_error"]] for x in studies]).T
    row = meta_analysis(studies).table.iloc[0]
    assert row["effect"] == pytest.approx(np.average(effects, weights=errors**-2), abs=0.03)
    assert row["p"] < 1e-6
    with pytest.raises(InputError, match="log rate ratios"):
        meta_analysis([studies[0], scores(ys[1], arm)])
    with pytest.raises(InputError, match="margin"):
        meta_analysis([scores(y, arm, margin=-1, alternative="greater") for y in ys])


def test_a_group_that_gaps_make_small_is_treated_as_small():
    y, group = np.random.default_rng(0).normal(size=40), np.arange(40) < 20
    y[3:20] = np.nan
    kept = ~np.isnan(y)
    gappy, short = scores(y, group), scores(y[kept], group[kept])
    assert "few-units" in codes(gappy) & codes(short)
    assert gappy.table["p"][0] == pytest.approx(short.table["p"][0], abs=0.02)


def test_an_outlying_predictor_is_no_separation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = rng.random(200) < expit(1.5 * x)
    x[y.argmax()] = 99_999
    kept = x < 99
    whole, rest = (scores(y[k], x[k], family="binomial").table for k in (slice(None), kept))
    assert whole["effect"][0] == pytest.approx(rest["effect"][0], rel=1e-4)


def test_an_odds_ratios_margin_is_refused_in_small_strata():
    y, rows = np.random.default_rng(0).random(80) < 0.5, np.arange(80)
    keys = {"family": "binomial", "margin_ratio": 2, "alternative": "greater"}
    with pytest.raises(InputError, match="strata of under"):
        scores(y, rows % 2, strata=rows // 4, **keys)


def test_matched_pairs_are_advised_a_model_that_takes_them():
    rng, rows = np.random.default_rng(0), np.arange(400)
    age = rng.normal(size=400) + rows % 2
    y = 1.0 * (rng.random(400) < expit(2 * age - 2))
    plain = scores(y, rows % 2, covariates=age, strata=rows // 2, resampling="permutation")
    assert any("under `subject` in place of `strata`" in x for x in plain.warnings)
    advised = scores(y, rows % 2, covariates=age, subject=rows // 2, family="binomial")
    assert advised.table["p"].notna().all()


def test_studies_that_count_other_events_are_named():
    rng, arm = np.random.default_rng(0), np.arange(80) % 2
    studies = [
        scores(np.where(rng.random(80) < 0.2 + 0.4 * arm, *words), arm, family="binomial")
        for words in (("dead", "alive"), ("died", "survived"))
    ]
    assert "events-differ" in codes(meta_analysis(studies))


def test_warnings_of_few_units_skew_and_few_events():
    rng = np.random.default_rng(0)
    skewed, rows = rng.lognormal(size=100), np.arange(100)
    assert "few-units" in codes(scores(rng.normal(size=100), rows < 4))
    assert "skewed-values" in codes(scores(skewed, rows < 12))
    assert not scores(skewed, rows < 50).warnings
    assert "skewed-values" in codes(scores(rng.exponential(size=(24, 50)) - 1))
    assert "few-events" in codes(scores(skewed > 1, rows % 2, strata=rows // 4, family="binomial"))
    with pytest.raises(InputError, match="squares the odds ratio"):
        scores(skewed > 1, rows % 2, strata=rows // 2, family="binomial")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resampling": "permutation", "family": "poisson"}, "needs `resampling: scores`"),
        ({"family": "binomial"}, "more than two values"),
        ({"family": "poisson"}, "negative values"),
        ({"moderate": True, "statistic": "wilcoxon"}, "remove `moderate` and `statistic`"),
        ({"statistic": np.mean}, "remove `statistic`"),
        ({"exposure": np.ones(12)}, "`family: poisson`"),
        ({"visit": np.ones(12)}, "`mixed: true`"),
        ({"mixed": True}, "needs `subject`"),
        ({"mixed": True, "family": "poisson"}, "takes no `family`"),
        ({"alternative": "less"}, "no direction"),
        ({"margin_ratio": 2, "alternative": "less"}, "a difference"),
        ({"at": {"week": 3}}, "must interact"),
    ],
)
def test_what_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scores(np.random.default_rng(0).normal(size=12), np.tile([*"abc"], 4), **keys)
