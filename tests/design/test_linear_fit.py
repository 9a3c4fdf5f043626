"""`LinearFit` against limma, and against least squares feature by feature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from permpipe.design.linear_fit import LinearFit
from permpipe.design.model import of_predictor
from permpipe.design.terms import Design, all_together
from permpipe.engine.moderation import fit_prior
from tests.limma_inputs import AGE, TWO, nine_arrays, with_gaps
from tests.support import DATA

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "two": np.tile(["a", "b"], 12),
        "three": np.tile(["a", "b", "c"], 8),
        "dose": RNG.gamma(2, size=24),
        "age": RNG.normal(50, 9, 24),
        "site": np.repeat(["x", "y", "z"], 8),
    }
)
FULL = RNG.normal(8, 1, (24, 10))
GAPPED = np.where(RNG.random(FULL.shape) < 0.15, np.nan, FULL)
GAPPED[:8, 0] = np.nan  # a whole stratum
UNEVEN = RNG.lognormal(0, 2, FULL.shape)
WEIGHTS = {
    "none": None,
    "by sample": UNEVEN[:, :1],
    "by value": UNEVEN,
    "tiny": UNEVEN * 1e-14,
    "some zero": np.where(RNG.random(FULL.shape) < 0.1, 0, UNEVEN),
}


def fitted(y, predictor, covariates=None, strata=None, **arguments):
    frame = of_predictor(y, predictor, covariates, strata, None).frame()
    design = Design(frame, all_together(frame), paired=False)
    return LinearFit(design, design.terms[0], y, np.nanmean(y, axis=0), **arguments)


def plain(y, x, weights):
    """The last coefficient and its unscaled variance, the squares and degrees of freedom left."""
    kept = ~np.isnan(y) & (weights > 0)
    root = np.sqrt(weights[kept])
    x, y = x[kept] * root[:, None], y[kept] * root
    beta, _, rank, _ = np.linalg.lstsq(x, y, rcond=None)
    variance = np.square(np.linalg.pinv(x)[-1]).sum()
    return beta[-1], variance, np.square(y - x @ beta).sum(), len(y) - rank


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("y", [FULL, GAPPED], ids=["full", "gapped"])
@pytest.mark.parametrize(
    ("predictor", "offset"), [("two", 0), ("two", 0.7), ("dose", np.arange(10.0)), ("three", 0)]
)
def test_it_equals_least_squares_feature_by_feature(predictor, offset, y, weights):
    given = WEIGHTS[weights]
    fit = fitted(y, SHEET[predictor], SHEET["age"], SHEET["site"], offset=offset, weights=given)
    nuisance = np.c_[pd.get_dummies(SHEET["site"]), SHEET["age"]].astype(float)
    tested = pd.get_dummies(SHEET[[predictor]], drop_first=True).to_numpy(float)
    each = np.broadcast_to(1.0 if given is None else given, y.shape).T

    def by_feature(values, x):
        return np.array([plain(v, x, w) for v, w in zip(values.T, each, strict=True)]).T

    beta, unscaled, squares, df = by_feature(y, np.c_[nuisance, tested])
    under_null = by_feature(y - tested[:, :1] * offset, nuisance)[2]
    f = (under_null - squares) / tested.shape[1] / (squares / df)
    assert_allclose(fit.residuals.squares * fit.residuals.unit**2, squares)
    assert_allclose(fit.residuals.df, df)
    assert_allclose(fit.f_test(), [f, stats.f.sf(f, tested.shape[1], df)], rtol=1e-6)
    if tested.shape[1] > 1:
        assert np.isnan(fit.coefficients).all()
        return
    error = np.sqrt(unscaled * squares / df)
    assert_allclose(fit.coefficients, beta)
    assert_allclose(fit.unscaled_variances, unscaled)
    assert_allclose(fit.t(), (beta - offset) / error)
    assert_allclose(fit.margin(0.9), stats.t.ppf(0.95, df) * error)


def test_a_feature_that_cannot_show_the_term_has_no_coefficient():
    weights = UNEVEN.copy()
    weights[::2, 0] = weights[:, 1] = 0
    fit = fitted(FULL, SHEET["two"], SHEET["age"], weights=weights)
    assert fit.term_df.tolist() == [0, 0, *[1] * 8]
    assert np.isnan(fit.coefficients).tolist() == [True, True, *[False] * 8]


def test_two_offsets_give_limmas_treat():
    """As in make_treat_references.R."""
    expected = pd.read_csv(DATA / "treat_references.csv")
    y = with_gaps(nine_arrays(300))
    sample, feature = np.indices(y.shape) + 1
    fit = fitted(y, TWO, AGE, weights=(1 + feature * sample % 7) / 10)
    fit = replace(fit, prior=fit_prior(fit.residuals, trend=True))
    assert_allclose(fit.coefficients, expected["coefficient"], rtol=1e-6)
    assert_allclose(np.sqrt(fit.unscaled_variances), expected["stdev_unscaled"], rtol=1e-6)
    sides = (np.abs(replace(fit, offset=x).t()) for x in (-0.2, 0.2))
    near, far = np.sort(list(sides), axis=0)
    near *= np.sign(np.abs(fit.coefficients) - 0.2)
    p = stats.t.sf([near, far], fit.residuals.total_df()).sum(axis=0)
    assert_allclose(p, expected["p"], rtol=1e-6)
