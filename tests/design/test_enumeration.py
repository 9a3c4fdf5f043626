"""Small designs, against every rearrangement and a plain refit."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import null_f_test, permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")

RNG = np.random.default_rng(0)


def left(y, x):
    return y - x @ np.linalg.lstsq(x, y)[0]


def f_ratio(y, fitted, tested):
    known = ~np.isnan(y)
    y, fitted, both = y[known], fitted[known], np.c_[fitted, tested][known]
    small, large = (np.sum(left(y, x) ** 2) for x in (fitted, both))
    return (small - large) / large


def freedman_lane(y, fitted, tested, orders):
    errors, known = y.copy(), ~np.isnan(y)
    errors[known] = left(y[known], fitted[known])
    null = np.array([f_ratio(errors[list(order)], fitted, tested) for order in orders])
    return np.mean(null >= f_ratio(y, fitted, tested) * (1 - 1e-9))


def exact_p(*arguments, **options):
    result = permutation_test(*arguments, **options)
    assert result.info["exact"]
    return result.table["p"].tolist()


def dummies(x):
    return pd.get_dummies(pd.Series(x)).to_numpy(float)


def visits(subjects, times):
    rows = product(range(subjects), times)
    sheet = pd.DataFrame(rows, columns=["id", "visit"])
    sheet["arm"] = np.where(sheet["id"] < subjects // 2, "a", "b")
    return sheet, RNG.normal(size=len(sheet)) + 3 * RNG.normal(size=subjects)[sheet["id"]]


def test_an_interaction():
    sheet = pd.DataFrame({"a": list("xxxyyy"), "b": list("uuvuvv")})
    y, fitted = RNG.normal(size=6), np.c_[dummies(sheet["a"]), dummies(sheet["b"])]
    expected = freedman_lane(y, fitted, fitted[:, 0] * fitted[:, 2], permutations(range(6)))
    assert exact_p(y, sheet, formula="~ a * b", test="a:b") == pytest.approx([expected])


def test_a_contrast():
    day, y = np.array(list("aabbcc")), RNG.normal(size=6)
    x = dummies(day)
    fitted = np.c_[np.ones(6), x[:, 0] - x[:, 1]]
    expected = freedman_lane(y, fitted, x[:, 2], permutations(range(6)))
    assert exact_p(y, day, contrasts={"late": "c - (a + b) / 2"}) == pytest.approx([expected])


@pytest.mark.parametrize("statistic", ["wilcoxon", "welch"])
def test_pairwise_statistics_take_two_levels_alone(statistic):
    day = np.repeat(list("abc"), [4, 3, 4])
    y = RNG.normal(size=11) + 100 * (day == "a")
    found = permutation_test(y, day, contrasts="pairwise", statistic=statistic).table
    for row, pair in zip(found.itertuples(), combinations("abc", 2), strict=True):
        own = np.isin(day, pair)
        alone = permutation_test(y[own], day[own], statistic=statistic).table.iloc[0]
        assert (row.term, row.n, row.p) == (alone["term"], alone["n"], alone["p"])
        assert row.effect == pytest.approx(alone["effect"])


def test_subjects_with_unequal_numbers_of_rows():
    sheet, y = visits(8, range(3))
    sheet, y = sheet.drop([1, 2, 10]), np.delete(y, [1, 2, 10])
    means = pd.Series(y).groupby(sheet["id"].to_numpy()).mean().to_numpy()
    far = [abs(means[list(x)].mean() - means.mean()) for x in combinations(range(8), 4)]
    expected = np.mean(np.array(far) >= far[0] - 1e-12)
    assert exact_p(y, sheet["arm"], subject=sheet["id"]) == pytest.approx([expected])


def test_replicates_within_a_level_are_averaged_first():
    sheet, y = visits(6, ["n", "n", "t", "t", "t"])
    means = sheet.assign(y=y).pivot_table("y", "id", "visit")
    change = (means["t"] - means["n"]).to_numpy()
    far = np.abs(np.array(list(product([1, -1], repeat=6))) @ change)
    found = permutation_test(y, sheet["visit"], subject=sheet["id"]).table.iloc[0]
    assert (found["n"], found["p"]) == (6, np.mean(far >= far[0] - 1e-12))
    assert found["effect"] == pytest.approx(change.mean())


def test_three_levels_within_subjects():
    sheet, y = visits(3, "xyz")
    orders = map(np.concatenate, product(*(permutations(range(i, i + 3)) for i in (0, 3, 6))))
    expected = freedman_lane(y, dummies(sheet["id"]), dummies(sheet["visit"]), orders)
    assert exact_p(y, sheet["visit"], subject=sheet["id"]) == pytest.approx([expected])


def test_three_levels_by_the_agreement_of_subjects():
    sheet, y = visits(6, "xyz")
    own, times = dummies(sheet["id"]), dummies(sheet["visit"])
    flipped = (left(y, own) * (own @ signs) for signs in product([1, -1], repeat=6))
    null = np.array([f_ratio(x, own, times) for x in flipped])
    found = exact_p(y, sheet["visit"], subject=sheet["id"], per_subject=True)
    assert found == pytest.approx([np.mean(null >= null[0] - 1e-12)])


@pytest.mark.parametrize("missed", [[], [2, 10]])
def test_whole_profiles_swap_between_arms(missed):
    sheet, y = visits(6, "xyz")
    y[missed] = np.nan
    fitted = np.c_[dummies(sheet["id"]), dummies(sheet["visit"])]
    tested = dummies(sheet["visit"]) * dummies(sheet["arm"])[:, :1]
    splits = ([*x, *sorted(set(range(6)) - set(x))] for x in combinations(range(6), 3))
    orders = (np.arange(18).reshape(6, 3)[x].ravel() for x in splits)
    expected = freedman_lane(y, fitted, tested, orders)
    kept = sheet.drop(missed).sample(frac=1, random_state=0)
    options = {"formula": "~ arm * visit", "test": "arm:visit", "subject": kept["id"]}
    assert exact_p(y[kept.index], kept, **options) == pytest.approx([expected])


def test_an_interaction_within_subjects_is_a_test_of_their_own_interactions():
    sheet, y = visits(7, range(4))
    sheet = sheet.assign(side=sheet["visit"] // 2 == 1, drug=sheet["visit"] % 2 == 1)
    own = y.reshape(7, 4) @ [1, -1, -1, 1]
    options = {"formula": "~ side * drug", "test": "side:drug", "subject": sheet["id"]}
    found = permutation_test(y, sheet, **options).table.iloc[0]
    assert found["p"] == exact_p(own)[0]
    assert found["p_parametric"] == pytest.approx(stats.ttest_1samp(own, 0).pvalue)
    assert found["effect"] == pytest.approx(own.mean())


def test_means_and_differences_keep_their_ties():
    tenths = np.array([[11, 12, 17], [10, 14, 16], [7, 3, 30], [1, 2, 4], [9, 9, 22], [31, 2, 9]])
    ids, arm = np.repeat(range(6), 3), np.array(list("ababab"))
    found = exact_p(tenths.ravel() / 10, arm[ids], subject=ids, statistic="wilcoxon")
    assert found == exact_p(tenths.sum(axis=1), arm, statistic="wilcoxon")
    wide = pd.DataFrame({"u": [52, 15, 81, 28, 29, 61, 73], "v": [55, 17, 85, 27, 28, 60, 74]})
    found = exact_p(wide / 10, differences={"d": ["u", "v"]}, statistic="wilcoxon")
    assert found == exact_p(wide["v"] - wide["u"], statistic="wilcoxon")


@pytest.mark.parametrize("moderate", [False, True])
def test_null_f_takes_subjects_means(moderate):
    y, ids, arm = RNG.normal(size=(24, 50)), np.repeat(range(8), 3), np.repeat(["a", "b"], 4)
    found = null_f_test(y, arm[ids], subject=ids, moderate=moderate).table
    means = y.reshape(8, 3, 50).mean(axis=1)
    pd.testing.assert_frame_equal(found, null_f_test(means, arm, moderate=moderate).table)


def test_a_function_gets_one_row_for_each_subject():
    sheet, y = visits(8, range(3))

    def difference(y, arm):
        return y[arm == "b"].mean() - y[arm == "a"].mean()

    options = {"predictor": sheet["arm"].to_numpy(), "subject": sheet["id"]}
    assert exact_p(y, statistic=difference, **options) == exact_p(y, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"permutations": 100},
        {"permutations": {"auto": True, "most": 4000}},
        {"permutations": "auto", "pooled": True, "moderate": True},
    ],
)
def test_terms_of_different_kinds_each_give_what_they_give_alone(options):
    sheet, _ = visits(8, "xyz")
    y, terms = (
        RNG.normal(size=(24, 3000 if "pooled" in options else 30)),
        ["arm", "visit", "arm:visit"],
    )
    options = options | {"formula": "~ arm * visit", "subject": sheet["id"]}
    found = permutation_test(y, sheet, test=terms, **options).table
    assert found["term"].tolist() == terms * y.shape[1]
    assert found["p_bh"].to_numpy() == pytest.approx(stats.false_discovery_control(found["p"]))
    for term in terms:
        alone = permutation_test(y, sheet, test=term, **options).table.drop(columns="p_bh")
        own = found.loc[found["term"] == term, alone.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone, check_exact=True)
