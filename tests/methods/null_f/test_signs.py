"""Null-F of linear designs: the kernel against a plain twin, and what the method promises."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import InputError, null_f_test
from permpipe.engine.tally import add_counts, tally
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.schemes import problem_of
from permpipe.methods.null_f.signs.thresholds import thresholds
from tests.methods.null_f.signs_twin import null_values

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
AUTO = {"moderate": True, "permutations": "auto"}


def dummies(labels):
    return pd.get_dummies(np.asarray(labels)).to_numpy(float)


def noise(samples, features, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(samples, features)) * np.sqrt(6 / rng.chisquare(6, features))
    return np.where(rng.random(y.shape) < missing, np.nan, y)


def designs():
    """The arguments, then the fitted and the tested columns, and which samples share a sign."""
    group, lane = np.repeat(list("abc"), 4), np.tile([0, 1, 1, 2], 3)
    yield group, {"strata": lane}, dummies(lane), dummies(group)[:, 1:], np.arange(12)
    contrast = {"contrasts": {"x": "c - b"}, "strata": lane}
    fitted = np.c_[dummies(lane), group == "a"]
    yield group, contrast, fitted, dummies(group)[:, 2:], np.arange(12)
    age, group = np.random.default_rng(1).normal(size=21), np.repeat(["a", "b"], [4, 17])
    yield group, {"covariates": age}, np.c_[np.ones(21), age], dummies(group)[:, 1:], np.arange(21)
    time, subject = np.tile(list("xyz"), 5), np.repeat(np.arange(5), 3)
    whole = {"subject": subject, "per_subject": True}
    yield time, whole, dummies(subject), dummies(time)[:, 1:], subject


def prepared(y, groups, **keys):
    data = {x: keys.pop(x) for x in ("strata", "covariates", "subject") if x in keys}
    return problem_of(y, groups, NullFOptions(**keys), FurtherData(**data))


@pytest.mark.parametrize("moderate", [False, True])
@pytest.mark.parametrize("missing", [0, 0.08])
@pytest.mark.parametrize("design", [*designs()])
def test_the_kernel_gives_the_counts_of_a_plain_twin(design, missing, moderate):
    groups, keys, fitted, tested, units = design
    y = noise(len(groups), 37, missing=missing) * np.linspace(1, 3, len(groups))[:, None]
    problem = prepared(y, groups, **keys, moderate=moderate, permutations=9)
    result, (term,) = problem.finish(tally(problem, 0, 9, 1), 1), problem._terms
    signs = np.zeros((term.directions.count, len(y)))
    signs[:, term.directions.rows] = np.vstack([*term.directions.signs(0, 9)])
    prior = ()
    if moderate:
        prior = min(result.info["df_prior"], 1e6), result.tables["variances"]["sd_prior"] ** 2
    null, owner, df, shares = null_values(y, fitted, tested, signs, units, *map(np.asarray, prior))
    table, q, reached = result.table.dropna(subset="p"), tested.shape[1], 0
    tails = table["p_parametric"].to_numpy()
    for d in np.unique(df[owner]):
        limits = stats.f.isf(tails, q, d - q)
        if moderate:
            limits = thresholds(
                tails, shares[table.index][df[table.index] == d], d, (q, prior[0] + d - q)
            )
        reached += (null[df[owner] == d] >= limits[:, None]).sum(axis=1)
    assert len(table) > 30
    assert result.info["null_values"] == len(null)
    np.testing.assert_allclose(table["p"], (1 + reached) / (1 + len(null)))


@pytest.mark.parametrize(("q", "d"), [(1, 2), (1, 9), (2, 4), (5, 60)])
@pytest.mark.parametrize("scale", [1, 1e-6])  # as with an infinite prior
def test_a_threshold_has_its_tail_under_normal_errors(q, d, scale):
    shares, tails = np.random.default_rng(0).beta(d / 2, 3, 5000) * scale, 10.0 ** -np.arange(1, 7)
    ratio = thresholds(tails, shares, d, (q, 10)) * q / 10
    exact = stats.beta.sf((ratio / (1 + ratio))[:, None] / shares, q / 2, (d - q) / 2).mean(axis=1)
    np.testing.assert_allclose(exact, tails, rtol=0.1)


@pytest.mark.parametrize("design", [*designs()])
def test_counts_depend_on_neither_threads_nor_shards_nor_the_number_asked_for(design):
    groups, keys = design[:2]
    y = noise(len(groups), 70, missing=0.02)
    whole = tally(prepared(y, groups, **keys, permutations=150), 0, 150, 1)
    cuts = (0, 7, 7), (7, 40, 40), (40, 41, 900), (41, 150, 150)
    parts = [tally(prepared(y, groups, **keys, permutations=n), a, b, 3) for a, b, n in cuts]
    np.testing.assert_array_equal(add_counts(parts)["term 0"], whole["term 0"])


@pytest.mark.parametrize("permutations", ["auto", 50])
def test_a_terms_p_does_not_depend_on_the_other_terms(permutations):
    sheet = pd.DataFrame({"g": np.repeat(list("abcd"), 6), "s": np.tile(list("xy"), 12)})
    y = noise(24, 60, missing=0.05) + 3 * (sheet[["g"]] == "d").to_numpy()
    keys = {"moderate": True, "adjust_within": "term"}
    keys["permutations"] = {"auto": True, "most": 400} if permutations == "auto" else permutations
    contrasts = {"one": "b - a", "other": "d - (a + b + c) / 3"}
    for groups, fixed, one, both, name in (
        (sheet["g"], {}, {"contrasts": {"one": "b - a"}}, {"contrasts": contrasts}, "one"),
        (sheet, {"formula": "~ g * s"}, {"test": "s"}, {"test": ["g:s", "g", "s"]}, "s"),
    ):
        alone, listed = (null_f_test(y, groups, **fixed, **x, **keys).table for x in (one, both))
        columns = ["effect", "statistic", "p", "p_bh"]
        np.testing.assert_allclose(listed.loc[listed["term"] == name, columns], alone[columns])


def test_true_effects_do_not_reach_the_null():
    groups, lane, y = np.repeat(list("abc"), 3), np.tile([0, 1, 2], 3), noise(9, 200)
    keys = {"strata": lane, "moderate": {"trend": False}, "contrasts": "pairwise"}
    changed = y + np.c_[dummies(groups), dummies(lane)] @ noise(6, 200, seed=1) * 5
    nulls = (null_f_test(x, groups, **keys).tables["pooled_null"] for x in (y, changed))
    pd.testing.assert_frame_equal(*nulls)


def false_share(y, groups, **keys):
    """Of true nulls with p at most 0.002, over 0.002. That far out lie a study's discoveries."""
    return (
        null_f_test(y, groups, moderate=True, permutations=20, **keys).table["p"] <= 0.002
    ).mean() / 0.002


@pytest.mark.parametrize(
    ("sizes", "spreads", "contrast"),
    [
        ((4, 4), (3, 1), "b - a"),  # 3 with the denominator that loses U
        ((3, 3, 3, 3), (3, 1, 1, 1), "b - a"),
        ((3, 3, 3, 3), (3, 1, 1, 1), "(d - c) - (b - a)"),
        ((4, 12), (2, 1), "b - a"),
        ((8, 30), (3, 1), "b - a"),
    ],
)
def test_the_level_holds_where_spreads_differ(sizes, spreads, contrast):
    y = noise(sum(sizes), 30_000)
    y = y * np.repeat(spreads, sizes)[:, None]
    groups = np.repeat(list("abcd"[: len(sizes)]), sizes)
    assert false_share(y, groups, contrasts={"x": contrast}) < 1.7


@pytest.mark.parametrize("least", [0.05, 1, 5])
def test_a_least_effect_keeps_its_level_at_the_boundary(least):
    groups, lane = np.repeat(["a", "b"], 4), np.tile([0, 1], 4)
    y = noise(8, 10_000) + np.outer(groups == "b", np.tile([least, -least], 5_000))
    p = null_f_test(y, groups, strata=lane, least_effect=least, **AUTO).table["p"]
    assert 0.04 < (p <= 0.05).mean() < 0.06


def test_a_vanishing_least_effect_gives_the_plain_test():
    y, groups = noise(9, 100), np.repeat(["a", "b"], [4, 5])
    plain, least = (null_f_test(y, groups, scheme="signs", least_effect=x) for x in (0, 1e-13))
    np.testing.assert_allclose(least.table["p"], plain.table["p"])


def test_each_direction_is_used_once():
    """Nine pairs have 126 ways to part into four and five, which lose least."""
    groups, pair = np.tile(["a", "b"], 9), np.repeat(np.arange(9), 2)
    (term,) = prepared(noise(18, 30), groups, strata=pair, permutations=3000)._terms
    signs = np.vstack([*term.directions.signs(0, 3000)])
    differences = signs[:, ::2] + signs[:, 1::2]
    u = differences - differences.mean(axis=1, keepdims=True)
    cosines = np.abs(np.corrcoef(u))[np.triu_indices(len(u), 1)]
    assert cosines.max() < 1 - 1e-9
    assert (np.abs(differences.sum(axis=1)) == 2).sum() == 126


def test_directions_that_are_nearly_alike_do_not_lower_the_smallest_p():
    """A covariate gives every sample some weight, but three against three have only 18 ways."""
    groups, age = np.repeat(list("abcdefgh"), 3), np.arange(24) % 3 + noise(24, 1)[:, 0] / 50
    info = null_f_test(noise(24, 50), groups, covariates=age, contrasts={"x": "b - a"}).info
    assert info["permutations"] < 60
    assert not info["exact"]


def test_many_groups_of_two_have_a_null():
    """Random signs would nearly never part all of them."""
    result = null_f_test(
        noise(40, 2000), np.repeat(np.arange(20), 2), scheme="signs", **AUTO | {"permutations": 20}
    )
    assert result.info["permutations"] == 20
    assert 0.035 < (result.table["p"] <= 0.05).mean() < 0.065


def test_subjects_in_both_groups_are_fitted():
    y, groups, who = noise(10, 50), np.tile(["a", "b"], 5), np.repeat(np.arange(5), 2)
    by_subject, by_strata = (null_f_test(y, groups, **{x: who}) for x in ("subject", "strata"))
    np.testing.assert_allclose(by_subject.table["p"], by_strata.table["p"])
    expected = stats.ttest_rel(y[1::2], y[::2])
    np.testing.assert_allclose(by_subject.table["p_parametric"], expected.pvalue)


@pytest.mark.parametrize("visits", [2, 3])
def test_terms_between_and_within_subjects_keep_their_level(visits):
    """Subjects differ in their level and in their course."""
    who, visit = np.repeat(np.arange(10), visits), np.tile(np.arange(visits), 10)
    sheet = pd.DataFrame({"arm": np.where(who < 4, "a", "b"), "visit": visit.astype(str)})
    rng = np.random.default_rng(0)
    level, slope = rng.normal(size=(2, 10, 3000))
    y = 2 * level[who] + 2 * slope[who] * visit[:, None] + rng.normal(size=(len(who), 3000))
    keys = {"formula": "~ arm * visit", "test": ["arm", "visit", "arm:visit"], "per_subject": True}
    table = null_f_test(y, sheet, subject=who, permutations=40, **keys).table
    rates = (table["p"] <= 0.01).groupby(table["term"]).mean()
    assert len(rates) == 3
    assert rates.max() < 0.017


def test_the_order_of_samples_and_the_scale_change_no_enumerated_p():
    y, groups, lane = noise(9, 80), np.repeat(list("abc"), 3), np.tile([0, 1, 2], 3)
    order = np.random.default_rng(0).permutation(9)
    first = null_f_test(y, groups, strata=lane, moderate=True)
    second = null_f_test(1e150 * y[order], groups[order], strata=lane[order], moderate=True, seed=5)
    assert first.info["exact"]
    np.testing.assert_allclose(second.table["p"], first.table["p"])


def test_features_that_cannot_be_tested_say_why():
    y, groups, lane = noise(8, 40), np.repeat(["a", "b"], 4), np.tile([0, 1], 4)
    y[:, 0], y[:, 1], y[:4, 2], y[0, 3] = 5, lane * 0.1 + 7, np.nan, np.inf
    y[1:, 0] = np.nan
    table = null_f_test(y, groups, strata=lane).table
    assert table["n"].tolist() == (~np.isnan(y)).sum(axis=0).tolist()
    assert table["p"].isna().tolist() == table["note"].notna().tolist() == [True] * 4 + [False] * 36


@pytest.mark.parametrize(("groups", "warned"), [("abbbbbbb", True), ("aabbbbbb", False)])
def test_a_term_that_one_sample_carries_is_warned_of(groups, warned):
    result = null_f_test(noise(8, 50), list(groups), scheme="signs")
    assert ("one-sample-carries-term" in {x.code for x in result.warnings}) == warned


@pytest.mark.parametrize(
    ("groups", "keys", "message"),
    [
        ("aaabbbcc", {"least_effect": 1}, "Name `contrasts`"),
        ("aaaabbbb", {"least_effect": -1}, "0 or more"),
        ("abcccccc", {"contrasts": {"x": "b - a"}}, "have too few"),
        ("abcdefgg", {"scheme": "signs", "moderate": True}, "have too few"),
        ("abcdabcd", {"strata": [0, 0, 0, 0, 1, 1, 1, 1]}, "Set `moderate: true`"),
        ("aaaabbbb", {"strata": [0, 1] * 4, "scheme": "across"}, "for the halves"),
        ("aaaabbbb", {"strata": [0] * 4 + [1] * 4}, "confounded"),
    ],
)
def test_what_cannot_be_done_is_refused(groups, keys, message):
    with pytest.raises(InputError, match=message):
        null_f_test(noise(8, 30), list(groups), **keys)


@pytest.mark.parametrize("spread", [1, 3])
def test_moderated_halves_name_signs_where_they_are_too_liberal(spread):
    y, groups = noise(8, 30_000) * np.repeat([spread, 1], 4)[:, None], np.repeat(["a", "b"], 4)
    told = any("`scheme: signs`" in x for x in null_f_test(y, groups, moderate=True).warnings)
    assert told == (false_share(y, groups) > 2) == (spread == 3)


def ill_fitting(samples):
    """Values whose variances the prior cannot fit: unfiltered counts, and some nearly constant."""
    rng = np.random.default_rng(0)
    yield np.log2(1 + rng.poisson(np.exp(rng.normal(1, 2.5, 4000)), (samples, 4000)))
    yield rng.normal(size=(samples, 4000)) * np.where(np.arange(4000) % 10, 1, 0.01)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("groups", ["abab", "ababab", "abcabc"])
def test_a_prior_that_fits_ill_gives_no_discoveries_in_tiny_designs(groups, paired):
    strata = np.arange(len(groups)) // len(set(groups)) if paired else None
    for y in ill_fitting(len(groups)):
        table = null_f_test(y, list(groups), strata=strata, scheme="signs", moderate=True).table
        assert (table["p_bh"] <= 0.05).sum() <= 1


def test_halves_warn_of_a_prior_that_fits_ill():
    for y, ill in ((noise(4, 4000), False), *((x, True) for x in ill_fitting(4))):
        result = null_f_test(y, list("aabb"), moderate=True)
        assert ("pooled-null-narrow" in {x.code for x in result.warnings}) == ill


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([1, 2], [0]),  # U is all its residuals
        ([1, 1, 1], [0]),  # no residual
        ([1, 1, 1 + 1e-7], [0]),
        ([1, 1, 3], [0]),  # ties put all its residuals along one U
    ],
)
def test_a_sparse_feature_puts_no_floor_under_the_others(first, second):
    y = np.random.default_rng(1).normal(size=(20, 1000))
    y[:10, :5] += 10
    y[:, -1] = np.nan
    y[: len(first), -1], y[10 : 10 + len(second), -1] = first, second
    result = null_f_test(y, np.repeat(["a", "b"], 10), scheme="signs", moderate=True)
    np.testing.assert_allclose(result.table["p"][:5], result.info["smallest_p"])
    assert result.table["p"].notna().all()


@pytest.mark.parametrize(("size", "missing"), [(3, 0.05), (4, 0.1), (3, 0.3)])
def test_random_gaps_hide_no_short_list_and_keep_the_level(size, missing):
    y = noise(2 * size, 20_000, missing=missing)
    y[:, :5] = noise(2 * size, 5) + np.repeat([100, 0], size)[:, None]
    table = null_f_test(y, np.repeat(["a", "b"], size), scheme="signs", moderate=True).table
    assert (table["p_bh"][:5] <= 0.05).all()
    assert 0.007 < (table["p"][5:].dropna() <= 0.01).mean() < 0.013


@pytest.mark.parametrize("pairs", [2, 3])
def test_two_pairs_reach_their_floor_but_not_below_theory(pairs):
    y = noise(2 * pairs, 500)
    y[::2, 0] += 1000
    y[4:] = np.nan  # a third pair without values adds nothing
    strata = np.arange(2 * pairs) // 2
    result = null_f_test(y, list("ab" * pairs), strata=strata, moderate=True)
    assert result.table["p"][0] == pytest.approx(result.info["smallest_p"])
    assert (result.table["p"] >= result.table["p_parametric"]).all()
