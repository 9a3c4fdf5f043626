"""Warnings of spread, absence and depth: given where a test misleads, and not otherwise.

All data are simulated, but for the real arrays of one test.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from permpipe import null_f_test, permutation_test
from permpipe.data.sources import MatrixSource
from permpipe.design.diagnostics.depth import depth_warnings
from permpipe.design.diagnostics.spread import Spread
from permpipe.design.samples import Samples
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.report.blocks import Table
from permpipe.report.evidence import evidence

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")

FOUR = np.repeat(list("ABCD"), 10)
DOSE = np.repeat([0, 1, 3, 10, 30, 100.0], 5)
BATCH = pd.Series(np.repeat(list("abc"), 16), name="batch")
CASE = np.r_[[0, 1] * 8, [0] * 14, [1] * 16, [0] * 2].astype(bool)
NOISY_PAIR, NOISY_BATCH = np.repeat([2, 1], 20), np.where(BATCH == "a", 2, 1)


def said(result, code):
    return " ".join(x for x in result.warnings if x.code == code)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("predictor", "keys", "spreads", "words"),
    [
        (FOUR, {"contrasts": {"c": "B - A"}}, NOISY_PAIR, "too small"),
        (FOUR, {"contrasts": {"c": "D - C"}}, NOISY_PAIR, "too large"),
        (FOUR, {"contrasts": {"c": "C - A"}}, NOISY_PAIR, ""),
        (DOSE, {}, 1 + DOSE / 50, "'100' (5 samples) typically has"),
        (DOSE, {}, np.ones(30), ""),
        (CASE, {"covariates": BATCH}, NOISY_BATCH, "Move batch to `strata`"),
        (CASE, {"strata": BATCH}, NOISY_BATCH, ""),
        (CASE, {"strata": BATCH, "resampling": "rotation"}, NOISY_BATCH, "too small"),
    ],
)
def test_spread_is_warned_of_where_the_level_fails(predictor, keys, spreads, words, missing):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(len(spreads), 2000)) * spreads[:, None]
    y[rng.random(y.shape) < missing] = np.nan
    result = permutation_test(y, predictor, permutations=199, threads=1, **keys)
    text = said(result, "unequal-spread")
    assert words in text
    assert bool(text) == (not 0.03 < (result.table["p"] <= 0.05).mean() < 0.068)


def test_the_inflation_is_the_sandwich_variance_over_the_model_s():
    rng = np.random.default_rng(0)
    age, y = rng.normal(size=30), rng.normal(size=(30, 3)) * (1 + DOSE / 50)[:, None]
    y[rng.random(y.shape) < 0.2] = np.nan
    problem = PermutationProblem(y, DOSE, PermutationOptions(), covariates=age)
    fit = problem.null.fits[0]
    spread = Spread(fit.design, fit.term, fit.with_gaps(), fit.design.blocks)
    models = [sm.OLS(x, np.c_[DOSE, age, np.ones(30)], missing="drop").fit() for x in y.T]
    assert spread.inflation() == pytest.approx([(x.HC2_se[0] / x.bse[0]) ** 2 for x in models])


def test_arbitrary_groups_of_real_arrays_seldom_draw_the_warning(shared):
    arrays = pd.read_csv(shared / "leukaemia" / "expression.tsv.gz", sep="\t", nrows=500)
    arrays, rng, warned = arrays.iloc[:, 1:].to_numpy().T, np.random.default_rng(0), 0
    for predictor in [np.repeat(list("ab"), [4, 12]), DOSE] * 20:
        y = rng.permutation(arrays)[: len(predictor)]
        warned += bool(
            said(PermutationProblem(y, predictor, PermutationOptions()), "unequal-spread")
        )
    assert warned <= 2


SHEET = pd.DataFrame({"arm": np.repeat(["bait", "ctrl", "mock"], 4), "sex": list("fm") * 6})


def pull_down():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 30))).add_prefix("g")
    y.loc[4:, ["g0", "g1"]] = np.nan  # in the bait alone
    y.loc[0, "g1"] = np.nan  # nearly complete there
    y.loc[1:, "g2"] = np.nan
    y.loc[2:, "g3"] = np.nan  # in half of the baits
    y.loc[8:, "g4"] = np.nan
    return y


@pytest.mark.parametrize(
    ("keys", "features"),
    [
        ({"predictor": SHEET["arm"]}, ["g0", "g1", "g4"]),
        ({"predictor": SHEET["arm"], "contrasts": {"c": "bait - ctrl"}}, ["g0", "g1"]),
        ({"predictor": SHEET, "formula": "~ arm + sex", "test": "arm"}, ["g0", "g1", "g4"]),
        ({"predictor": SHEET["arm"], "subject": [*range(4)] * 3}, ["g0", "g1", "g4"]),
        ({"predictor": SHEET, "formula": "~ arm + sex", "test": "sex"}, []),
    ],
)
@pytest.mark.parametrize("test", [permutation_test, null_f_test])
def test_features_of_one_group_are_listed(test, keys, features):
    y, options = pull_down(), dict(keys)
    result = test(y, options.pop("predictor"), permutations=99, **options)
    notes = result.table.groupby("feature")["note"].first()
    assert notes["g2"] == "only one value"
    shown = [x.rows for x in evidence(result) if isinstance(x, Table)]
    assert [sorted(x["feature"]) for x in shown] == [features] * bool(features)
    assert bool(said(result, "one-group-only")) == bool(features)
    if features:
        row = result.tables["one_group_only"].set_index("feature").loc["g1"]
        assert (row["seen_in"], row["n"], row["mean"]) == ("bait", 3, pytest.approx(y["g1"].mean()))
        assert notes["g1"].startswith(("seen in bait; absent from ctrl", "no values in one of"))


@pytest.mark.parametrize("method", ["tmm", "median"])
def test_depth_that_goes_with_a_tested_column(save, method):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(12)]
    lane = np.r_[0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1]
    sheet = pd.DataFrame({"sample": ids, "arm": np.repeat(list("ab"), 6), "lane": lane})
    sheet["sex"] = list("fm") * 6
    depth = (1 + lane) * rng.uniform(0.9, 1.1, 12)
    counts = pd.DataFrame(rng.poisson(np.outer(rng.lognormal(4, 2, 200), depth)), columns=ids)
    matrix = counts.add_prefix("g", axis=0).to_csv(index_label="gene")
    files = {"matrix": save(matrix), "samples": save(sheet.to_csv(index=False), "sheet.csv")}
    source = MatrixSource(**files, normalize={"method": method})
    dataset = source.normalized(source.read(1))

    def found(tested, *fitted):
        return " ".join(depth_warnings(Samples(dataset, dataset.sheet), [tested], fitted))

    means = np.log(counts.sum().to_numpy()) @ np.c_[lane, 1 - lane] / 6
    assert f"lane, along which it differs {np.exp(np.ptp(means)):.1f}-fold" in found("lane")
    assert "goes with arm" in found("arm")
    assert not found("arm", "lane")
    assert not found("sex")
