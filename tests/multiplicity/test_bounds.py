"""`bounds`, against enumeration and the published figures. All other data are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import adjust_pvalues, null_f_test, permutation_test, read_results, survival_test
from permpipe.errors import InputError
from permpipe.lists import least_true
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.analysis import NullF
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.schemes import problem_of
from permpipe.methods.null_f.signs import bounds as signs
from permpipe.methods.permutation.analysis import Permutation
from permpipe.multiplicity.bounds.histograms import LEVELS, least_ratios
from permpipe.result import Result
from validation.bounds import simes_ranks
from validation.public_data import bcr_abl

THREE = pd.Series([*"abc"] * 6, name="group")


def correlated(samples, features, seed=0):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(samples, 2)) @ rng.normal(size=(2, features))
    values = shared + rng.normal(size=(samples, features)) * rng.uniform(0.5, 2, features)
    return pd.DataFrame(values + rng.normal(8, 1, features)).add_prefix("g")


def three_groups():
    y = correlated(18, 150)
    y.loc[THREE == "c", :"g39"] += 8
    y.loc[THREE == "b", "g30":"g49"] += 8
    return y


def by_definition(p, thresholds):
    return max(0, *((p < t).sum() - k for k, t in enumerate(thresholds)))


def codes(result):
    return {x.code for x in result.notices}


def test_ranks_give_the_bound_of_the_definition():
    rng = np.random.default_rng(0)
    for _ in range(50):
        p, chosen = rng.random(60) ** 6, rng.random(60) < rng.random()
        expected = by_definition(p[chosen], 0.3 * np.arange(1, 61) / 60)
        assert least_true(simes_ranks(p, 0.7)[chosen]) == expected


@pytest.mark.parametrize("features", [12, 300])  # p for each cell, and from a table
@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
def test_the_step_down_against_enumeration(features, alternative):
    y = correlated(11, features).to_numpy(copy=True)
    y[6:, : features // 3] += np.linspace(2, 20, features // 3)
    splits = np.array([[*x, *np.delete(range(11), x)] for x in combinations(range(11), 6)])
    side = alternative.replace("_", "-")
    p = stats.ttest_ind(y[splits[:, 6:]], y[splits[:, :6]], axis=1, alternative=side).pvalue
    slopes = [0]
    while len(slopes) < 2 or slopes[-1] > slopes[-2]:
        left = np.sort(p[:, p[0] >= slopes[-1] / features], axis=1)
        pivots = (features * left / np.arange(1, left.shape[1] + 1)).min(axis=1)
        slopes.append(np.sort(pivots)[int(0.1 * len(splits))])
    result = permutation_test(
        y, [*"aaaaaabbbbb"], alternative=alternative, bounds=True, confidence=0.9
    )
    assert slopes[-1] > 1.05 * slopes[1]
    assert result.info["bounds"][0]["slope"] == pytest.approx(slopes[-1], rel=0.02)
    expected = by_definition(p[0], slopes[-1] * np.arange(1, features + 1) / features)
    assert expected > 2 and abs(result.true_discoveries(range(features)) - expected) <= 1


@pytest.mark.parametrize("statistic", ["t", "wilcoxon"])
def test_of_all_labellings_just_the_allowed_share_fails(statistic):
    y, failed = correlated(8, 100).round(0), 0
    y.iloc[0, :5] = np.nan
    for others in combinations(range(1, 8), 3):
        groups = np.isin(range(8), (0, *others))
        result = permutation_test(y, groups, statistic=statistic, bounds=True, confidence=0.8)
        failed += result.true_discoveries(y.columns) > 0
    assert 5 <= failed <= 7  # a fifth of 35, less ties


def test_the_published_figures(shared):
    result = permutation_test(
        *bcr_abl(), statistic="welch", permutations=1000, bounds=True, confidence=0.9
    )
    p = result.table["p_parametric"]
    found = np.asarray(adjust_pvalues(p, "bh") <= 0.05)
    assert (found.sum(), least_true(simes_ranks(p, 0.9)[found])) == (163, 85)
    assert 123 <= result.true_discoveries(result.table[found]) <= 140


TWO = THREE == "c"
TIME = pd.Series(np.arange(1.0, 19)).mask(TWO, np.linspace(0.1, 0.9, 18))
CALLS = {
    "halves": lambda y, **x: null_f_test(y, TWO, permutations=100, **x),
    "signs": lambda y, **x: null_f_test(
        y, THREE, scheme="signs", moderate=True, permutations=100, **x
    ),
    "least effect": lambda y, **x: null_f_test(y, TWO, least_effect=1, permutations=100, **x),
    "hidden factors": lambda y, **x: null_f_test(y, THREE, hidden_factors=2, permutations=60, **x),
    "a long enumeration": lambda y, **x: permutation_test(y, TWO, permutations=20_000, **x),
    "rounds": lambda y, **x: permutation_test(
        y, THREE, permutations={"auto": True, "most": 1500}, adjust="maxt", **x
    ),
    "a function": lambda y, **x: permutation_test(
        y, TWO, statistic=lambda y, g: np.nanmean(y.to_numpy()[g], axis=0), permutations=1000, **x
    ),
    "survival": lambda y, **x: survival_test(y, TIME, TIME > 0, permutations=500, **x),
}


@pytest.mark.parametrize("call", CALLS)
def test_bounds_change_nothing_else_and_depend_on_no_order(call):
    y = three_groups().assign(constant=1.0)
    y.iloc[::7, 3:9] = np.nan
    result = CALLS[call](y, bounds=True, confidence=0.8, threads=2)
    plain = CALLS[call](y, confidence=0.8)
    pd.testing.assert_frame_equal(result.table.drop(columns="bound_rank"), plain.table)
    turned = CALLS[call](y.iloc[:, ::-1], bounds=True, confidence=0.8, threads=1)
    assert np.array_equal(turned.table["bound_rank"][::-1], result.table["bound_rank"], True)
    assert 10 <= result.true_discoveries(y.columns) <= 50
    assert result.true_discoveries(y.columns[50:]) == 0


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_terms_apart_and_together(test):
    y, keys = three_groups(), {"bounds": True, "permutations": 300}
    contrasts = {"b": "b - a", "c": "c - a"}
    apart = test(y, THREE, contrasts=contrasts, adjust_within="term", **keys)
    assert [x["term"] for x in apart.info["bounds"]] == ["b", "c"]
    for name, text in contrasts.items():
        alone = test(y, THREE, contrasts={name: text}, **keys)
        assert apart.true_discoveries(y.columns, name) == alone.true_discoveries(y.columns) > 10
    with pytest.raises(InputError, match="name the `term`"):
        apart.true_discoveries(["g1"])
    together = test(y, THREE, contrasts=contrasts, **keys)
    assert together.true_discoveries(y.columns[:30], "b") == 0
    assert 5 <= together.true_discoveries(y.columns[30:40]) <= 10  # each is true twice
    for result in (apart, together):  # rows speak for their own term
        rows = result.table.query("term == 'b'")
        assert result.true_discoveries(rows[:30]) == 0 < result.true_discoveries(rows)
        for column in ("feature", "term"):
            with pytest.raises(InputError):
                result.true_discoveries(rows.assign(**{column: "other"}))


def test_lists_as_users_give_them():
    table = pd.DataFrame(
        {
            "feature": ["1", "2", "3", "4"],
            "symbol": ["A", "A /// B", None, "C"],
            "bound_rank": [1, 1, 1, np.nan],
        }
    )
    bound = Result("null_f", table).true_discoveries
    assert [bound(x) for x in ([], "1", [1, 1, "1"], ["A"], {"B", 3, "other"})] == [0, 1, 1, 2, 2]
    assert (bound(table[1:]), bound(x for x in "34")) == (2, 1)
    for same in (table["symbol"], ["A /// B", " a"], table[["symbol"]], ["1 ", "b", None]):
        assert bound(same) == 2
    assert [bound(x) for x in (table.set_index("feature"), table.iloc[1])] == [3, 1]
    for features, message in (
        (["other"], "None of"),
        (table["symbol"] == "A", "mask"),
        (table[["bound_rank"]], "needs the column"),
    ):
        with pytest.raises(InputError, match=message):
            bound(features)
    with pytest.raises(InputError, match="bounds: true"):
        Result("null_f", table[["feature"]]).true_discoveries(["1"])


def test_a_row_never_stands_for_its_symbols_other_rows_or_its_other_terms():
    columns = {"feature": [*"1122"], "symbol": "A", "term": [*"ghgh"], "bound_rank": [1, 9, 1, 9]}
    table = pd.DataFrame(columns)
    bound = Result("null_f", table).true_discoveries
    for rows, expected in ((table[:1], 1), (table[1:2], 0)):
        for same in (
            rows.set_index([rows["feature"], "term"]),
            rows[["feature", "symbol", "term"]].iloc[0],
            next(rows.itertuples()),
        ):
            assert bound(same) == expected
        for unclear in (
            rows.rename(columns={"feature": "probe"}),
            rows.set_index("feature").iloc[0],
            pd.concat([rows, rows], axis=1),
        ):
            with pytest.raises(InputError, match="needs the column"):
                bound(unclear)


def test_names_that_differ_only_in_case_are_not_guessed():
    table = pd.DataFrame({"feature": ["Ab", "AB", "c"], "bound_rank": 1})
    assert [Result("", table).true_discoveries([x, "C"]) for x in ("Ab", "ab")] == [2, 1]


def test_features_selected_on_the_same_labels_get_no_bound(project):
    project.standard()
    first = {"dataset": "d", "method": "permutation", "predictor": "group", "bounds": True}
    second = first | {"features": {"discoveries": "a", "alpha": 0.999, "top": 5}}
    project.change("analyses", to={"a": first, "b": second})
    project.analyse()
    whole, selected = (read_results(project.out / "d" / x) for x in "ab")
    assert "are real" in whole.info["headline"] and "real" not in selected.info["headline"]
    assert "bound_rank" not in selected.table and "none are given" in str(selected.warnings)


def test_nor_after_another_selection_or_under_another_name(project):
    project.standard(sizes=(3, 3))
    sheet = pd.read_csv(path := project.folder / "samples.csv", dtype=str)
    sheet.assign(again=[*"uuuvvv"], other=[*"xyxyxy"]).to_csv(path, index=False)

    def after(earlier, predictor):
        chosen = {"features": {"discoveries": earlier, "alpha": 1, "top": 5}} if earlier else {}
        return {"dataset": "d", "method": "permutation", "predictor": predictor, **chosen}

    analyses = {"a": after("", "group"), "b": after("a", "other"), "c": after("b", "group")}
    analyses["e"] = after("a", "again")
    project.change("analyses", to={name: x | {"bounds": True} for name, x in analyses.items()})
    project.analyse()
    assert [x for x in analyses if "bound_rank" in project.table("d", x)] == ["a", "b"]


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
@pytest.mark.parametrize(
    ("y", "keys"),
    [
        ([[1, -1], [-1, 1], [16, 1], [14, -1]], {"strata": [0, 1, 0, 1], "moderate": True}),
        (np.ones((8, 5)), {}),
        (correlated(8, 30), {"reference": {0: "b"}}),
    ],
    ids=["equal shares", "constant", "reference"],
)
def test_bounds_break_no_null_f_that_runs_without_them(y, keys):
    y, groups = np.array(y, float), np.repeat(["a", "b"], len(y) // 2)
    plain, bounded = (null_f_test(y, groups, bounds=x, **keys).table for x in (False, True))
    pd.testing.assert_frame_equal(plain, bounded.drop(columns="bound_rank"))


def test_each_set_has_its_bound():
    y = three_groups()
    sets = {"real": y.columns[:12], "half": y.columns[28:52], "none": y.columns[100:120]}
    sets = {name: list(x) for name, x in sets.items()}
    result = permutation_test(
        y, TWO, sets=sets, combine=["fisher", "enrichment"], bounds=True, permutations=500
    )
    expected = [result.true_discoveries(x) for x in sets.values()]
    assert result.combined["true_discoveries"].tolist() == expected * 2
    assert expected[0] > 9 and expected[2] == 0
    analysis = Permutation(
        dataset="d", method="permutation", predictor="g", sets=sets, combine="fisher"
    )
    assert "confidence. An effect shows in" in analysis.headline(result)


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
def test_too_few_rearrangements_say_so():
    y, groups = correlated(6, 200), [*"aaabbb"]
    y.iloc[3:, :50] += 30
    own = permutation_test(y, groups, bounds=True)
    assert "bounds-not-calibrated" in codes(own) and own.true_discoveries(y.columns) == 0
    pooled = null_f_test(y, groups, moderate=True, scheme="signs", bounds=True)
    assert "bounds-not-calibrated" in codes(pooled) and pooled.info["bounds"][0]["slope"] <= 0.0501
    assert 10 < pooled.true_discoveries(y.columns) <= 50
    headline = NullF(dataset="d", method="null_f", group="g").headline(pooled)
    assert f"At least {pooled.true_discoveries(pooled.table.query('p_bh <= 0.05'))} of" in headline
    assert headline.endswith("with 95% confidence (not calibrated).")
    enough = permutation_test(y, groups, bounds=True, confidence=0.9)
    assert "bounds-not-calibrated" not in codes(enough) and enough.true_discoveries(y.columns) > 10


def test_null_fs_flips_against_plain_regressions():
    y, x = correlated(8, 30).to_numpy(copy=True), np.repeat([0.0, 1], 4)
    y[0, :5] = y[6, 3:9] = np.nan
    options = NullFOptions(scheme="signs")
    (test,) = problem_of(y, x, options, FurtherData())._terms
    directions = signs._directions(test, signs._WithoutTerm(test.model.design, test.term), options)
    expected = []
    for flips in np.vstack([*directions.signs(0, directions.draws)]):
        p = []
        for own, has in zip(y.T, ~np.isnan(y.T), strict=True):
            p.append(stats.linregress(flips[has] * (x[has] - x[has].mean()), own[has]).pvalue)
        expected.append((np.sort(p) / np.arange(1, 31)).min())
    found = least_ratios(signs._of_flips(test, options, 1)(test.tested), LEVELS)
    assert len(found) > 35 and found == pytest.approx(expected, rel=0.03)


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
def test_welch_warns_where_its_joint_null_is_too_narrow():
    y, groups = correlated(24, 100), np.arange(24) < 8
    noisy = (y - y.mean()).mul(1 + 2 * groups, axis=0)
    for values, keys, warns in (
        (noisy, {"bounds": True}, True),
        (noisy, {"adjust": "maxt"}, True),
        (noisy, {}, False),
        (y, {"bounds": True}, False),
    ):
        result = permutation_test(values, groups, statistic="welch", permutations=100, **keys)
        assert ("unequal-spread" in codes(result)) == warns


def test_a_few_huge_effects_do_not_weaken_null_fs_bound():
    y, groups = np.random.default_rng(0).normal(size=(20, 1000)), np.arange(20) < 10
    y[groups, :100] += 2
    y[groups, :5] += 8
    result = null_f_test(y, groups, moderate=True, scheme="signs", permutations=100, bounds=True)
    assert 65 <= result.true_discoveries(result.table) <= 100


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
@pytest.mark.parametrize(("size", "spread", "warns"), [(3, 2, True), (3, 1, False), (6, 2, False)])
def test_null_f_warns_of_a_tiny_noisy_group(size, spread, warns):
    groups = np.arange(12) < size
    y = np.random.default_rng(0).normal(size=(12, 300)) * np.where(groups, spread, 1)[:, None]
    result = null_f_test(y, groups, moderate=True, scheme="signs", permutations=50)
    assert ("unequal-spread" in codes(result)) == warns
