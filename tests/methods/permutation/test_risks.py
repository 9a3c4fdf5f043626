"""Differences of risks: their intervals in strata, and their tests at a margin. All simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from permpipe import InputError, permutation_test
from permpipe.methods.permutation.risks import Pairs, TwoArms, score, score_interval

EFFECT = ["effect", "effect_lower", "effect_upper"]
pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def table(y, x=None, permutations=99, **keys):
    return permutation_test(y, x, permutations=permutations, threads=1, **keys).table


def trial(events, size, other_events, other_size):
    y = np.r_[np.arange(size) < events, np.arange(other_size) < other_events] * 1.0
    return y, np.arange(size + other_size) < size


def likeliest(chances, counts, low, high):
    """The chances at which a likelihood of one parameter is highest, found by search."""
    loss = lambda q: -special.xlogy(counts, chances(q)).sum()  # noqa: E731
    return chances(optimize.minimize_scalar(loss, bounds=(low, high), options={"xatol": 1e-11}).x)


def by_search(x1, n1, x0, n0, d):
    """The two risks, and the variance of their difference."""
    counts = [x1, x0, n1 - x1, n0 - x0]
    p1, p0, *_ = likeliest(
        lambda q: [q + d, q, 1 - q - d, 1 - q], counts, max(0, -d), min(1, 1 - d)
    )
    return p1, p0, (p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0) * (n1 + n0) / (n1 + n0 - 1)


@pytest.mark.parametrize(
    ("counts", "limits"),
    [  # Newcombe (1998), table II, for the method of Miettinen and Nurminen
        ((56, 70, 48, 80), (0.0528, 0.3382)),
        ((9, 10, 3, 10), (0.1700, 0.8406)),
        ((5, 56, 0, 29), (-0.0326, 0.1933)),
        ((0, 10, 0, 20), (-0.1658, 0.2844)),
        ((10, 10, 0, 20), (0.7156, 1)),
    ],
)
def test_published_intervals(counts, limits):
    row = table(*trial(*counts), margin=-0.1, alternative="greater").iloc[0]
    assert row[EFFECT[1:]].tolist() == pytest.approx(limits, abs=6e-5)


def test_the_stratified_score_is_that_of_a_searched_likelihood():
    strata = np.array([(3, 10, 5, 22), (0, 4, 0, 7), (9, 9, 2, 3), (1, 1, 0, 5)], float)
    x1, n1, x0, n0 = strata.T
    counts = TwoArms(np.array([x0, x1])[..., None], np.array([n0, n1])[..., None])
    weights = n1 * n0 / (n1 + n0) / np.sum(n1 * n0 / (n1 + n0))
    for d in -0.6, -0.1, 0.0, 0.25:
        variance = weights**2 @ [by_search(*x, d)[2] for x in strata]
        expected = (weights @ (x1 / n1 - x0 / n0) - d) / np.sqrt(variance)
        assert score(counts, np.array(d))[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("cells", [(7, 2, 30), (0, 0, 25), (0, 4, 0), (3, 0, 11)])
def test_tangos_limits_are_those_of_a_searched_likelihood(cells):
    gains, losses, n = cells[0], cells[1], sum(cells)
    limits = score_interval(Pairs(*np.array([[gains], [losses], [n]], float)), 0.95)
    for (d,), sign in zip(limits, (1, -1), strict=True):
        if abs(d) < 1:
            chances = lambda q, d=d: [(q + d) / 2, (q - d) / 2, 1 - q]  # noqa: E731
            differing = 1 - likeliest(chances, cells, abs(d), 1)[2]
            z = (gains - losses - n * d) / np.sqrt(n * (differing - d * d))
            assert z == pytest.approx(sign * 1.959964, abs=1e-4)


@pytest.mark.parametrize("strata", [2, 25])
def test_the_stratified_interval_covers(strata):
    arm, site = np.arange(200) < 50, np.arange(200) % strata
    y = np.random.default_rng(0).random((200, 600)) < np.where(arm, 0.2, 0.05)[:, None]
    found = table(y, arm, 9, statistic="chisq_separated", strata=site)
    found = found[found["term"].str.count("True") == 2]
    assert 0.93 < ((found["effect_lower"] < 0.15) & (found["effect_upper"] > 0.15)).mean() < 0.99


def test_every_way_to_a_stratified_or_paired_interval_gives_the_same():
    rng = np.random.default_rng(1)
    arm, y = np.arange(60) % 2 == 1, pd.DataFrame({"cured": rng.random(60) < 0.3})
    beside = y.assign(age=rng.normal(size=60))
    for strata, more in (np.arange(60) // 20, []), (np.arange(60) // 2, ["mcnemar"]):
        expected = table(y, arm, strata=strata, margin=0.2, alternative="less")[EFFECT].iloc[0]
        for features, statistic in [(beside, {}), *((y, x) for x in ["fisher", *more])]:
            found = table(features, arm, strata=strata, statistic=statistic)[EFFECT].iloc[0]
            np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("counts", [(17, 20, 25, 30), (0, 12, 0, 25), (3, 15, 0, 9)])
def test_p_is_the_chance_of_such_a_score_at_the_likeliest_risks(counts):
    x1, n1, x0, n0 = counts

    def z(a, b):
        return (a / n1 - b / n0 + 0.15) / np.sqrt(by_search(a, n1, b, n0, -0.15)[2])

    p1, p0, _ = by_search(*counts, -0.15)
    chances = np.outer(*(stats.binom.pmf(range(n + 1), n, p) for n, p in ((n1, p1), (n0, p0))))
    likely = zip(*np.nonzero(chances > 1e-6), strict=True)
    exact = sum(chances[a, b] for a, b in likely if z(a, b) > z(x1, x0) - 1e-5)
    row = table(*trial(*counts), 40_000, margin=-0.15, alternative="greater").iloc[0]
    assert row["p"] == pytest.approx(exact, abs=4 * np.sqrt(exact / 40_000))
    assert row["p_parametric"] == pytest.approx(stats.norm.sf(z(x1, x0)), rel=1e-4)


def test_every_spelling_of_a_risk_gets_the_same_test():
    y, arm = trial(30, 40, 45, 55)
    keys = {"margin": -0.2, "alternative": "greater"}
    columns = [*EFFECT, "p", "p_parametric"]
    expected = table(y, arm, **keys)[columns]
    spelt = [(y, x) for x in ("t", "welch", "wilcoxon", "fisher", "chisq")]
    spelt += [(y > 0, None), (pd.Series(np.where(y, "yes", "no")), None), (5 * y + 1, "fisher")]
    for values, statistic in [*spelt, (y + 1, None)]:
        pd.testing.assert_frame_equal(
            table(values, arm, statistic=statistic, **keys)[columns], expected
        )
    percent = table(100 * y, arm, margin=-20, alternative="greater")
    np.testing.assert_allclose(percent[columns], expected * [100, 100, 100, 1, 1])


def test_no_events_are_evidence_only_where_the_event_is_known():
    arm, y = np.arange(200) < 100, pd.DataFrame({"a": 0, "b": "no", "c": "0"}, range(200))
    found = table(y, arm, 999, statistic="fisher", margin=0.05, alternative="less")
    assert found["p"][[0, 2]].tolist() == pytest.approx([0.95**100] * 2, abs=0.006)
    assert found["note"][1].startswith("one level only")


def test_pairs_in_rows_and_in_columns_agree():
    before, after = np.random.default_rng(2).random((2, 40)) < 0.3
    keys = {"margin": 0.25, "alternative": "equivalent"}
    rows = table(np.r_[before, after] * 1, np.arange(80) >= 40, strata=np.arange(80) % 40, **keys)
    wide = pd.DataFrame({"a": before, "b": after}) * 1
    columns = table(wide, differences={"change": ["a", "b"]}, **keys)
    pd.testing.assert_frame_equal(rows[[*EFFECT, "p"]], columns[[*EFFECT, "p"]])


def test_in_a_mixed_table_each_has_its_own_p_and_maxt_is_at_least_holms():
    rng = np.random.default_rng(3)
    arm, cured = np.arange(80) < 40, rng.random(80) < 0.7
    y = pd.DataFrame({"cured": cured * 1, "pain": rng.normal(size=80), "again": cured})
    y["grade"] = rng.choice(list("abc"), 80)
    margin = {"cured": -0.3, "pain": -0.6, "again": -0.3}
    sides = dict.fromkeys(margin, "greater")
    found = table(y, arm, 999, margin=margin, alternative=sides, adjust=["holm", "maxt", "minp"])
    for name, p in zip(y, found["p"], strict=True):
        keys = {"margin": margin[name], "alternative": "greater"} if name in margin else {}
        assert p == table(y[[name]], arm, 999, **keys)["p"][0]
    assert found["term"].nunique() == 1
    assert (found[["p_maxt", "p_minp"]].min(axis=1) >= found["p_holm"]).all()


def test_a_matrix_does_not_take_its_two_valued_rows_for_risks():
    y = np.random.default_rng(4).normal(size=(12, 120))
    y[:, 0] = y[:, 0] > 0
    found = table(y, np.arange(12) < 6, margin=2, alternative="equivalent", moderate=True)
    assert found["p"].isna().tolist() == [True] + [False] * 119


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"margin": 10}, "ten percentage points"),
        ({"margin": None, "margin_ratio": 1.3}, "family: binomial"),
        ({"covariates": np.arange(30.0) % 7}, "Move them to `strata`"),
        ({"x": np.arange(30) % 3, "statistic": "t"}, "two groups"),
        ({"x": None}, "two groups or pairs"),
        ({"resampling": "rotation"}, "cannot be rotated"),
        ({"moderate": True}, "Remove `moderate`"),
        ({"bounds": True}, "Remove `bounds`"),
        ({"combine": "fisher"}, "Remove `combine`"),
        ({"statistic": "chisq_separated"}, "whole table"),
        ({"permutations": [np.arange(30)]}, "as a number"),
    ],
)
def test_what_a_margin_of_risks_cannot_take_is_refused(keys, words):
    y, arm = trial(5, 15, 8, 15)
    with pytest.raises(InputError, match=words):
        table(y, **{"x": arm, "margin": 0.1, "alternative": "less"} | keys)
