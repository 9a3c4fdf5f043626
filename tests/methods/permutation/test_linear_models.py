"""The kernels against a plain refit of the linear model in every rearrangement."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from permpipe import permutation_test
from permpipe.design.blocks import Blocks
from permpipe.design.linear import Complement, orthonormal
from permpipe.engine.rearrangements import Shuffles, SignFlips

N = 24
RNG = np.random.default_rng(0)
GROUP = RNG.permutation(np.repeat(list("abc"), [7, 8, 9]))
SITE = np.repeat([0, 1, 2], 8)
DOSE = RNG.normal(size=N)
AGE = pd.DataFrame({"age": 50 + 10 * DOSE + RNG.normal(0, 10, N), "sex": RNG.choice(list("FM"), N)})
NUISANCE = np.c_[AGE["age"], AGE["sex"] == "M"]
DUMMIES = np.c_[GROUP == "b", GROUP == "c"].astype(float)


def features(missing, count=35):
    rng = np.random.default_rng(1)
    y = rng.standard_t(5, (N, count)) + 0.05 * NUISANCE[:, :1]
    y[rng.random(y.shape) < missing] = np.nan
    return y


def refit(y, tested, fitted):
    """F of the tested columns, signed as t if there is one."""
    kept = ~np.isnan(y)
    full = np.c_[fitted, tested][kept]
    beta, _, rank, _ = np.linalg.lstsq(full, y[kept])
    small, _, small_rank, _ = np.linalg.lstsq(fitted[kept], y[kept])
    rss, before = (
        np.sum((y[kept] - full @ beta) ** 2),
        np.sum((y[kept] - fitted[kept] @ small) ** 2),
    )
    f = (before - rss) / (rank - small_rank) / (rss / (kept.sum() - rank))
    return f if tested.shape[1] > 1 else np.sign(beta[-1]) * np.sqrt(f)


def freedman_lane(y, tested, fitted, moves):
    null = []
    for column in y.T:
        kept = ~np.isnan(column)
        left = column - fitted @ np.linalg.lstsq(fitted[kept], column[kept])[0]
        null.append([refit(move(left), tested, fitted) for move in moves])
    return np.array(null).T


def shuffles(strata, count=33):
    return [
        lambda x, row=row: x[row]
        for row in Shuffles(np.arange(N), strata, permutations=count, seed=0).draw(0, count)
    ]


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(("strata", "covariates"), [(None, AGE), (SITE, None), (SITE, AGE)])
@pytest.mark.parametrize("tested", ["dose", "binary", "groups"])
def test_freedman_lane_and_strata(tested, strata, covariates, missing):
    predictor, columns = {
        "dose": (DOSE, DOSE[:, None]),
        "binary": (GROUP == "b", DUMMIES[:, :1]),
        "groups": (GROUP, DUMMIES),
    }[tested]
    y = features(missing)
    fitted = np.ones((N, 1)) if strata is None else np.eye(3)[SITE]
    fitted = fitted if covariates is None else np.c_[fitted, NUISANCE]
    result = permutation_test(
        y,
        predictor,
        strata=strata,
        covariates=covariates,
        permutations=33,
        keep_null=True,
        adjust="maxt",
    )
    null = freedman_lane(y, columns, fitted, shuffles(strata))
    observed = np.array([refit(column, columns, fitted) for column in y.T])
    assert_allclose(result.null, null, atol=1e-6)
    assert_allclose(result.table["statistic"], observed, atol=1e-8)
    assert_allclose(result.table["p"], (1 + (abs(null) >= abs(observed)).sum(axis=0)) / 34)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_each_level_is_tested_against_the_reference(missing):
    y = features(missing, 4)
    result = permutation_test(
        y,
        pd.Series(GROUP, name="g"),
        statistic="t",
        covariates=AGE,
        permutations=33,
        keep_null=True,
    )
    assert result.table["term"][:2].tolist() == ["g: b vs a", "g: c vs a"]
    fits = [sm.OLS(x, np.c_[DUMMIES, np.ones(N), NUISANCE], missing="drop").fit() for x in y.T]
    assert_allclose(result.table["effect"], np.ravel([fit.params[:2] for fit in fits]))
    assert_allclose(result.table["statistic"], np.ravel([fit.tvalues[:2] for fit in fits]))
    null = freedman_lane(
        y, DUMMIES[:, 1:], np.c_[DUMMIES[:, :1], np.ones(N), NUISANCE], shuffles(None)
    )
    assert_allclose(result.null[:, 1::2], null, atol=1e-6)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_one_sample_with_a_covariate_flips_residuals(missing):
    y = features(missing, 5)
    signs = SignFlips(N, permutations=33, seed=0).draw(0, 33)
    result = permutation_test(y, covariates=DOSE, permutations=33, keep_null=True)
    moves = [lambda x, row=row: x * row for row in signs]
    assert_allclose(result.null, freedman_lane(y, np.ones((N, 1)), DOSE[:, None], moves), atol=1e-6)


def test_coefficient_with_covariates_is_ranked_by_t():
    y = features(0, 5)
    by_t, table = (
        permutation_test(y, DOSE, covariates=AGE, statistic=name, permutations=200).table
        for name in ("t", "coefficient")
    )
    assert table["p"].tolist() == by_t["p"].tolist()
    assert_allclose(table["statistic"], np.linalg.lstsq(np.c_[DOSE, np.ones(N), NUISANCE], y)[0][0])


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("predictor", "statistic"), [(DOSE, "t"), (GROUP, "f"), (GROUP, "t"), (None, "t")]
)
def test_rotation_agrees_with_the_parametric_test(predictor, statistic, missing):
    options = {
        "statistic": statistic,
        "covariates": AGE.assign(age=AGE["age"] - 50),
        "permutations": 20_000,
    }
    table = permutation_test(
        features(missing, 8), predictor, resampling="rotation", **options
    ).table
    columns = 1 if predictor is None else 2 if predictor is DOSE else 3
    df1 = 2 if statistic == "f" else 1
    f = table["statistic"] ** (3 - df1)
    assert_allclose(table["p"], stats.f.sf(f, df1, table["n"] - 2 - columns), atol=0.013)


def test_huh_jhun_permutes_coordinates_in_the_complement():
    from itertools import permutations

    y, x, z = features(0, 6)[:7], DOSE[:7], NUISANCE[:7, :1]
    space = Complement(np.c_[np.ones(7), orthonormal(z, Blocks(np.zeros(7, int)))])
    basis = space.vectors(np.eye(5))
    assert_allclose(basis @ np.c_[basis.T, np.ones(7), z], np.eye(5, 7), atol=1e-10)
    null = np.abs([basis[list(order)] @ x @ (basis @ y) for order in permutations(range(5))])
    table = permutation_test(y, x, covariates=z, nuisance="huh_jhun").table
    assert_allclose(table["p"], (null >= null[0] - 1e-9).mean(axis=0))


def test_several_numeric_predictors():
    y, x = features(0, 3), pd.DataFrame({"dose": DOSE, "age": AGE["age"]})
    each = permutation_test(y, x, statistic="pearson", permutations=99).table
    assert_allclose(each["statistic"], np.corrcoef(y.T, x.T)[:3, 3:].ravel())
    joint = permutation_test(y, x, statistic="f", permutations=99).table
    assert_allclose(joint["statistic"], [sm.OLS(v, sm.add_constant(x)).fit().fvalue for v in y.T])
