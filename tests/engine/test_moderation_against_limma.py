import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import null_f_test, permutation_test
from tests.limma_inputs import AGE, TWO, nine_arrays, with_gaps
from tests.support import DATA

LIMMA = json.loads((DATA / "limma_references.json").read_text())
THREE = np.tile(["a", "b", "c"], 3)
both_priors = pytest.mark.parametrize("prior", ["trend", "constant"])


@pytest.fixture(scope="module")
def designs():
    """As in make_limma_references.R."""
    y = nine_arrays(100)
    gapped = with_gaps(y)
    return {
        "two_groups": (y, TWO, {}),
        "two_against_two": (y[2:6], TWO[2:6], {}),
        "three_groups": (y, THREE, {}),
        "one_of_three": (y, THREE, {"statistic": "t"}),
        "pairs": (y[:8], TWO[:8], {"strata": [1, 2, 3, 4] * 2}),
        "covariate": (y, TWO, {"covariates": AGE}),
        "missing": (gapped, TWO, {}),
        "missing_with_covariate": (gapped, TWO, {"covariates": AGE}),
        "few_features": (y[:, :12], TWO, {}),
    }


def assert_equals_limma(result, table, expected, statistic):
    assert_allclose(table["statistic"], statistic, rtol=1e-6, atol=1e-9)
    assert_allclose(table["p_parametric"], expected["p"], rtol=1e-6)
    assert result.info["df_prior"] == pytest.approx(float(expected["df_prior"]), rel=1e-6)
    for ours, theirs in (
        ("effect", "effect"),
        ("effect_lower", "lower"),
        ("effect_upper", "upper"),
    ):
        if theirs in expected:
            assert_allclose(table[ours], expected[theirs], rtol=1e-6, atol=1e-9)


@both_priors
@pytest.mark.parametrize("resampling", ["permutation", "rotation"])
@pytest.mark.parametrize("name", [name for name in LIMMA if name != "versions"])
def test_permutation(designs, name, prior, resampling):
    (y, x, options), expected = designs[name], LIMMA[name][prior]
    moderate = {"trend": prior == "trend"}
    result = permutation_test(
        y, x, moderate=moderate, resampling=resampling, permutations=10, **options
    )
    table = result.table[1::2] if name == "one_of_three" else result.table
    assert_equals_limma(result, table, expected, expected["statistic"])


@both_priors
@pytest.mark.parametrize("name", ["two_groups", "two_against_two", "three_groups", "missing"])
def test_null_f(designs, name, prior):
    (y, x, _), expected = designs[name], LIMMA[name][prior]
    result = null_f_test(y, x, moderate={"trend": prior == "trend"})
    f = np.array(expected["statistic"]) ** (1 if name == "three_groups" else 2)
    assert_equals_limma(result, result.table, expected, f)


@both_priors
@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
@pytest.mark.parametrize("name", [name for name in LIMMA if name != "versions"])
def test_null_f_with_signs(designs, name, prior):
    (y, x, options), expected = designs[name], LIMMA[name][prior]
    options = {"contrasts": {"c": "c - a"}} if name == "one_of_three" else options
    moderate = {"trend": prior == "trend"}
    result = null_f_test(y, x, moderate=moderate, scheme="signs", permutations=10, **options)
    assert_equals_limma(result, result.table, expected, expected["statistic"])


def test_a_least_effect_gives_limmas_treat():
    """As in make_treat_references.R."""
    expected = pd.read_csv(DATA / "treat_references.csv")
    y = with_gaps(nine_arrays(300))
    table = null_f_test(y, TWO, covariates=AGE, moderate=True, least_effect=0.2).table
    assert_allclose(table["p_parametric"], expected["unweighted_p"], rtol=1e-6)
    assert_allclose(table["statistic"], expected["unweighted_t"], rtol=1e-6)


def test_f_of_two_groups_is_t_squared(designs):
    y, x, _ = designs["missing"]
    table = permutation_test(y, x, statistic="f", moderate=True).table
    assert_allclose(table["statistic"], np.square(LIMMA["missing"]["trend"]["statistic"]), 1e-6)
