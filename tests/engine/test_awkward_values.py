"""Ties that rounding would split, numbers held as text, stray spaces and emptied groups."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pytest import approx

import permpipe
from permpipe import InputError, PermpipeWarning, permutation_test
from permpipe.engine.precision import snap_to_decimals
from permpipe.engine.ranks import mid_ranks

GROUP = np.repeat(["a", "b"], 6)
SHIFTED = np.random.default_rng(0).normal(size=12) + 3 * (GROUP == "b")


def p_of(*arguments, **options):
    return permutation_test(*arguments, threads=1, **options).table["p"].to_numpy()


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_tenths_tie_as_whole_numbers_do(dtype):
    tenths = np.array([54, 51, 52, 50, 52, 53, 57, 57, 53, 53])
    far = np.array([abs(2 * sum(x) - tenths.sum()) for x in itertools.combinations(tenths, 5)])
    assert p_of((tenths / 10).astype(dtype), GROUP[1:11]) == (far >= far[0]).mean() == 20 / 252


@pytest.mark.parametrize("file", [None, "matrix", "table"])
def test_single_precision_that_is_no_decimal(project, file):
    counts = np.random.default_rng(0).integers(1, 9, (10, 30))
    sheet = pd.DataFrame({"sample": list("abcdefghij"), "group": GROUP[1:11]})
    y = pd.DataFrame(np.float32(np.log2(counts)), sheet["sample"]).add_prefix("g")
    wanted = p_of(np.log2(counts), sheet["group"].to_numpy())
    if file is None:
        assert_array_equal(p_of(y, sheet["group"].to_numpy()), wanted)
        return
    sheet.to_csv(project.folder / "s.csv", index=False)
    held = y.T.rename_axis("gene") if file == "matrix" else y.assign(group=GROUP[1:11])
    held.to_parquet(project.folder / "y.parquet")
    dataset = {file: "y.parquet"} | ({"samples": "s.csv"} if file == "matrix" else {})
    analysis = {
        "dataset": "d",
        "method": "permutation",
        "predictor": "group",
        "features": "g[0-9]*",
    }
    project.configure(datasets={"d": dataset}, analyses={"a": analysis}).analyse()
    assert_array_equal(project.table("d", "a").set_index("feature")["p"][y.columns], wanted)


@pytest.mark.parametrize("statistic", ["t", "wilcoxon", "sign"])
@pytest.mark.parametrize(
    "measured",
    [lambda x: x / 10, lambda x: np.float32(x / 10), lambda x: np.float32(x / 10 + 1400)],
)
def test_the_users_own_differences_keep_their_ties_and_zeros(statistic, measured):
    rng = np.random.default_rng(0)
    before = rng.integers(10, 90, (10, 50))
    after = before + rng.integers(-3, 5, before.shape)
    wanted = p_of(after - before, statistic=statistic)
    assert_array_equal(p_of(measured(after) - measured(before), statistic=statistic), wanted)
    assert_array_equal(p_of((after / 3 - before / 3) / 7, statistic=statistic), wanted)
    pairs = {"strata": np.tile(np.arange(10), 2), "statistic": statistic}
    assert_array_equal(p_of(measured(np.r_[before, after]), np.arange(20) > 9, **pairs), wanted)


def test_signed_ranks_of_known_differences():
    before = np.array([52, 15, 81, 28, 29, 61, 73, 75, 68, 10])
    after = np.array([55, 17, 85, 27, 28, 60, 74, 77, 69, 12])
    assert p_of(after / 10 - before / 10, statistic="wilcoxon") == 60 / 1024
    for statistic in ("wilcoxon", "sign"):
        assert p_of([0.1 + 0.2 - 0.3, 0.4, 0.7, 0.3, 0.9, 0.6], statistic=statistic) == 2 / 32


def test_values_that_truly_differ_are_left_apart():
    rng = np.random.default_rng(0)
    for values in (
        rng.normal(size=(6, 5000)),
        10 ** -rng.uniform(0, 300, (30, 50)),
        1e15 + np.arange(20.0)[:, None],
        np.array([[1000.0], [500.015625], [500.0], [3.0]]),
    ):
        assert_array_equal(snap_to_decimals(values), values)
        assert_array_equal(mid_ranks(values), values.argsort(axis=0).argsort(axis=0) + 1)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_numbers_held_as_text_are_not_categories(dtype):
    text = pd.DataFrame({"crp": SHIFTED.round(2).astype(str)}).astype(dtype)
    row = permutation_test(text, GROUP, threads=1).table.iloc[0]
    assert (row["effect"], row["p"]) == (approx(2.857, abs=1e-3), 2 / 924)


def test_numbers_beside_words_are_refused():
    text = pd.DataFrame({"crp": ["<0.5", *SHIFTED[1:].round(2).astype(str)]})
    with pytest.raises(InputError, match=r"'crp' holds numbers as text, beside '<0\.5'"):
        permutation_test(text, GROUP)


def test_grades_that_are_declared_categories_stay_so():
    grades = pd.Series([1, 2, 3, 4, 5, 6] * 2, dtype="category")
    assert permutation_test(grades, GROUP, threads=1).info["statistic"] == "chisq"


@pytest.mark.parametrize("stray", ["control ", " control", "control\xa0", "\ufeffcontrol"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_stray_space_makes_no_group(stray, dtype):
    group = pd.Series(["control"] * 4 + [stray] * 2 + ["treated"] * 6, dtype=dtype)
    y = np.random.default_rng(0).normal(size=12) + 1.2 * (GROUP == "b")
    row = permutation_test(y, group, reference="control", threads=1).table.iloc[0]
    assert (row["effect"], row["p"]) == (approx(1.056, abs=1e-3), 36 / 924)
    assert p_of(y, np.arange(12) % 2, strata=group) == p_of(y, np.arange(12) % 2, strata=GROUP)
    y = np.random.default_rng(0).normal(size=(12, 30))
    tidy, untidy = (permpipe.null_f_test(y, x, threads=1).table["p"] for x in (GROUP, group))
    assert_array_equal(tidy, untidy)


def test_xarray_is_matched_by_id():
    group = pd.Series(GROUP, [f"s{i}" for i in range(12)])
    y, sheet = pd.DataFrame({"gene": SHIFTED}, group.index), group.sort_index()
    for pair in ((xr.DataArray(y), sheet), (y, xr.DataArray(sheet))):
        row = permutation_test(*pair, threads=1).table.iloc[0]
        assert (row["feature"], row["p"]) == ("gene", 2 / 924)


def test_polars_columns_are_paired_by_name():
    rng = np.random.default_rng(0)
    old = pl.DataFrame({"urea": rng.normal(5, 1, 12), "sodium": rng.normal(140, 3, 12)})
    new = (old + pl.DataFrame(rng.normal(0, 0.1, (12, 2)))).select("sodium", "urea")
    table = permpipe.concordance_test(old, new, permutations=99, threads=1).table
    found = dict(zip(table["feature"], table["estimate"], strict=True))
    assert found == approx({"urea": 0.992, "sodium": 0.999}, abs=1e-3)


def test_a_function_does_not_see_what_is_masked():
    def difference(y, group):
        return np.nanmean(y[group == "b"]) - np.nanmean(y[group == "a"])

    y = np.ma.masked_equal(np.r_[SHIFTED[:11], -999], -999)
    row = permutation_test(y, GROUP, statistic=difference, threads=1).table.iloc[0]
    assert (row["statistic"], row["p"]) == (approx(2.838, abs=1e-3), 2 / 924)


@pytest.mark.parametrize("statistic", ["f", "kruskal", "welch", "chisq"])
def test_a_feature_without_one_group_is_not_tested(statistic):
    group = np.repeat(["a", "b", "c"], 10)
    y = np.random.default_rng(1).integers(3, size=(30, 2)).astype(float)
    y[group == "c", 0] = np.nan
    with pytest.warns(PermpipeWarning, match="absent from another"):
        table = permutation_test(y, group, statistic=statistic, permutations=99, threads=1).table
    assert table["p"].isna().tolist() == [True, False]
    assert table["note"][0] == "no values in one of the groups"


@pytest.mark.filterwarnings("ignore::permpipe.warnings.OneGroupOnlyWarning")
def test_the_other_levels_of_such_a_feature_keep_their_level():
    group = np.repeat(["a", "b", "c"], 10)
    y = np.random.default_rng(1).normal(size=(30, 3000))
    y[group == "c"] = np.nan
    p = p_of(y, group, statistic="t", permutations=199)
    assert np.isnan(p[1::2]).all()
    assert 0.035 < (p[::2] <= 0.05).mean() < 0.062


@pytest.mark.filterwarnings("ignore::permpipe.warnings.OneGroupOnlyWarning")
def test_nor_is_it_tested_beside_a_second_predictor():
    rng = np.random.default_rng(1)
    x = pd.DataFrame({"group": np.repeat(["a", "b", "c"], 10), "age": rng.normal(size=30)})
    y = rng.normal(size=(30, 2))
    y[20:, 0] = np.nan
    assert np.isnan(p_of(y, x, statistic="f", permutations=99)).tolist() == [True, False]


@pytest.mark.parametrize("cut", [0.01, 0.05, 0.2, 0.5])
def test_storey_notices_filtered_p_values(cut):
    p = np.random.default_rng(0).uniform(size=10_000)
    with pytest.warns(PermpipeWarning, match="look filtered"):
        q = permpipe.adjust_pvalues(p[p < cut], "storey")
    assert_array_equal(q, permpipe.adjust_pvalues(p[p < cut], "bh"))
    assert permpipe.adjust_pvalues(p, "storey").min() == approx(0.3867, abs=1e-4)


def test_three_against_three_is_advised_what_can_succeed():
    y, group = np.random.default_rng(0).normal(size=(6, 1000)), GROUP[3:9]
    y[3:, :50] += 30

    def found(advice, **options):
        with pytest.warns(PermpipeWarning) as caught:
            table = permutation_test(y, group, threads=1, **options).table
        assert any(advice in str(x.message) for x in caught)
        return (table["p_bh"] <= 0.05).sum()

    assert found("`method: null_f` with `scheme: signs` and `moderate: true`") == 0
    assert found("no adjusted p can be below 0.1", pooled=True) == 0
    assert (p_of(y, group, pooled=True, moderate=True)[:50] < 0.05 * 50 / 1000).all()


def test_concordance_holds_its_level_under_an_offset():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 1000))
    y = x + np.sqrt(2 / 0.7 - 2 - 0.1**2) + rng.normal(0, 0.1, x.shape)
    options = {"confidence": None, "normality": False, "permutations": 199, "threads": 1}
    table = permpipe.concordance_test(x, y, null_value=0.7, **options).table
    assert (table["p"] <= 0.05).mean() < 0.06 < 0.15 < (table["p_hutson_yu"] <= 0.05).mean()
