"""Standard errors and z-scores, recovered from each method's results."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from permpipe import (
    InputError,
    meta_analysis,
    null_f_test,
    permutation_test,
    read_results,
    survival_test,
)
from permpipe.methods.meta.estimates import estimates
from tests.compatibility.test_stored import unpacked
from tests.methods.meta.studies import codes, run, stated, values

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
AGE = np.array([31, 58, 44, 27, 63, 39, 50, 22, 47, 35, 61, 29.5])
TWO, THREE = "aaaaabbbbbbb", "aaaabbbbcccc"
PAIRS, SITES = np.repeat(range(6), 2), [*"xyzxyzxyzxyz"]
DESIGNS = {
    "t": (TWO, {}),
    "f": (TWO, {"statistic": "f"}),
    "welch": (TWO, {"statistic": "welch"}),
    "moderated": (TWO, {"moderate": True}),
    "moderated f": (TWO, {"moderate": True, "statistic": "f"}),
    "pooled": (TWO, {"pooled": True}),
    "covariate": (TWO, {"covariates": AGE}),
    "coefficient": (TWO, {"covariates": AGE, "strata": SITES, "statistic": "coefficient"}),
    "sum": (THREE, {"statistic": "sum"}),
    "pearson": (AGE, {"statistic": "pearson"}),
    "spearman": (AGE, {"statistic": "spearman"}),
    "wilcoxon": (TWO, {"statistic": "wilcoxon"}),
    "wilcoxon in strata": (TWO, {"statistic": "wilcoxon", "strata": SITES}),
    "pairwise wilcoxon": (THREE, {"statistic": "wilcoxon", "contrasts": "pairwise"}),
    "pairwise welch": (THREE, {"statistic": "welch", "contrasts": "pairwise"}),
    "signed ranks": ("ab" * 6, {"statistic": "wilcoxon", "subject": PAIRS}),
    "sign": ("ab" * 6, {"statistic": "sign", "subject": PAIRS}),
    "pairs": ("ab" * 6, {"subject": PAIRS}),
    "one sample": (None, {}),
    "ordered": (THREE, {"ordered": [*"abc"], "statistic": "t"}),
    "null-F": (TWO, {"test": null_f_test}),
    "moderated null-F": (TWO, {"test": null_f_test, "moderate": True}),
    "signs": (TWO, {"test": null_f_test, "covariates": AGE, "moderate": True}),
    "null-F contrasts": (THREE, {"test": null_f_test, "contrasts": "pairwise"}),
}


def with_gaps():
    y = values(1, 12) * np.random.default_rng(0).lognormal(0, 0.5, 40)
    y.iloc[0, :10] = y.iloc[7, 5:12] = np.nan
    return y


@pytest.mark.parametrize("name", DESIGNS)
def test_errors_give_the_methods_own_interval_at_another_confidence(name):
    predictor, options = DESIGNS[name]
    low, high = (run(with_gaps(), predictor, confidence=x, **options) for x in (0.8, 0.999))
    own = estimates("", low)
    upper = own["effect"] + own["se"] * stats.t.ppf(0.9995, own["df"])
    assert own["se"].notna().all()
    assert upper.to_numpy() == approx(high.table["effect_upper"].to_numpy(), rel=1e-6)
    assert (own["side"] == 0).all()
    assert 2 * stats.norm.sf(own["z"].abs()) == approx(low.table["p"].to_numpy())


def test_an_effect_of_exactly_zero_has_its_error():
    y = values(0).assign(g0=[1, 2, 3, 4, 5] * 2)
    assert estimates("", run(y)).loc[0, ["effect", "se", "df"]].tolist() == approx([0, 1, 8])


def test_survival_is_summed_as_log_hazard_ratios():
    def cohort(seed, **options):
        y = values(seed, 40, 3)
        time = np.random.default_rng(seed + 9).exponential(np.exp(-y["g0"]))
        y["arm"] = [*"ab"] * 20
        return survival_test(y, time, np.arange(40) % 5 > 0, permutations=99, **options)

    first, wide = cohort(0, confidence=0.8), cohort(0)
    own = estimates("", first)
    assert list(own["effect"] + 1.959964 * own["se"]) == approx(list(wide.table["effect_upper"]))
    same, turned = (meta_analysis([first, cohort(1, reference=x)]) for x in "ab")
    assert list(same.table["term"]) == ["per unit"] * 3 + ["b vs a"]
    assert 0.5 < same.table["effect"][0] < 1.5
    assert list(turned.table["effect"]) == approx(list(same.table["effect"]))
    with pytest.raises(InputError, match="log hazard ratios"):
        meta_analysis([first, run(values(0))])


@pytest.mark.parametrize("statistic", ["t", "welch", "sum", "wilcoxon"])
@pytest.mark.parametrize(("alternative", "side"), [("greater", 1), ("less", -1)])
def test_one_sided_studies_give_a_one_sided_sum(statistic, alternative, side):
    results = [run(values(x), statistic=statistic, alternative=alternative) for x in range(3)]
    assert (estimates("", results[0])["side"] == side).all()
    table = meta_analysis(results).table
    assert np.isfinite(table["statistic"]).all()
    assert list(table["p"]) == approx(stats.norm.sf(side * table["statistic"]))
    assert ((table["p_parametric"] < 0.5) == (side * table["effect"] > 0)).all()


def test_each_feature_may_have_its_own_side():
    own = run(values(0, features=3), alternative=["less", "two_sided", "greater"])
    assert list(estimates("", own)["side"]) == [-1, 0, 1]
    with pytest.raises(InputError, match="different alternatives"):
        meta_analysis([own, run(values(1, features=3))])


def test_a_small_rank_test_must_record_its_side():
    result = run(values(0, features=2), statistic="wilcoxon", alternative="less")
    assert list(estimates("", result)["side"]) == [-1, -1]
    del result.info["alternative"]
    by_feature = run(values(0), statistic="wilcoxon", alternative=["less", "two_sided"] * 20)
    for own in (result, by_feature):
        with pytest.raises(InputError, match="one-sided"):
            estimates("", own)


def test_ranks_give_their_own_direction():
    y = values(0).assign(g0=[1, 2, 3, 4, 500, 6, 7, 8, 9, 10])
    row = estimates("", run(y, statistic="wilcoxon")).iloc[0]
    assert row["effect"] < 0 < row["z"]


def test_p_values_of_one_and_on_the_floor():
    table = meta_analysis([stated([x, x], p=[1, 0.01]) for x in (1, 2, 3, 4)]).table
    assert table["p"][0] == 1
    assert table["statistic"][1] > stats.norm.isf(0.005)


@pytest.mark.parametrize(
    ("predictor", "options", "message"),
    [
        (THREE, {}, "no direction.*`contrasts`"),
        (THREE, {"test": null_f_test}, "no direction.*`contrasts`"),
        (TWO, {"statistic": "kruskal"}, "`statistic: t`"),
        (TWO, {"test": null_f_test, "least_effect": 0.5}, "without that key"),
    ],
)
def test_what_cannot_be_added_is_refused(predictor, options, message):
    with pytest.raises(InputError, match=message):
        meta_analysis([run(values(x, 12), predictor, **options) for x in (0, 1)])


def test_rows_without_a_direction_are_left_out_with_a_warning():
    sheet = pd.DataFrame({"group": [*THREE], "age": AGE})
    options = {"formula": "~ group + age", "test": ["group", "age"]}
    for test in (permutation_test, null_f_test):
        results = [test(values(x, 12), sheet, permutations=99, **options) for x in (0, 1)]
        own, rows = estimates("", results[0]), results[0].table["term"] == "age"
        assert list(own["df"][rows]) == approx([8] * 40, rel=1e-5)
        result = meta_analysis(results)
        assert result.table.groupby("term")["p"].count().to_dict() == {"age": 40, "group": 0}
        assert "rows-without-effect" in codes(result)


def test_categories_of_a_table_are_left_out():
    tables = [values(x, features=2).assign(cured=[*"yynynnnyny"]) for x in (0, 1)]
    assert list(meta_analysis([*map(run, tables)]).table["studies"]) == [2, 2, 0]


def test_results_of_a_released_version(tmp_path):
    paths = unpacked("f70735a", tmp_path).out.glob("[!.]*/*/results.parquet")
    results = [x for x in map(read_results, paths) if "effect_upper" in x.table]
    for result in (results := [x for x in results if x.table["effect"].notna().any()]):
        expected = approx(list(result.table["effect_upper"]), nan_ok=True)
        assert list(meta_analysis([result]).table["effect_upper"]) == expected
    assert len(results) >= 3


def test_a_discrete_one_sided_p_leans_neither_way():
    result = run(values(0, 6, 4000), "aaabbb", alternative="greater")
    assert estimates("", result)["z"].mean() == approx(0, abs=0.04)


def test_an_estimated_p_has_no_step_to_halve():
    y = values(0, 40, 3)
    y.iloc[20:] += 2
    result = run(y, "a" * 20 + "b" * 20, alternative="greater", tail=True, permutations=500)
    assert set(result.table["p_method"]) == {"estimated"}
    assert list(estimates("", result)["z"]) == approx(stats.norm.isf(result.table["p"]))
