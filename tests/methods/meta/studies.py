"""Small studies to sum up."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from permpipe import permutation_test
from permpipe.result import Result


def values(seed, samples=10, features=40):
    y = np.random.default_rng(seed).normal(size=(samples, features))
    return pd.DataFrame(y).add_prefix("g")


def run(y, predictor="aaaaabbbbb", test=permutation_test, **options):
    predictor = [*predictor] if isinstance(predictor, str) else predictor
    with warnings.catch_warnings(action="ignore"):
        return test(y, predictor, **{"permutations": 99, "threads": 1} | options)


def stated(effects, errors=1.0, features=None, symbols=None, df=8, **columns):
    """A result of t tests with these effects and standard errors."""
    effects = np.atleast_1d(np.array(effects, float))
    margin, t = stats.t.ppf(0.975, df) * np.array(errors), effects / errors
    p = 2 * stats.t.sf(np.abs(t), df)
    table = {"feature": features or [f"g{i}" for i in range(len(effects))], "term": "x: b vs a"}
    table |= {"symbol": symbols} if symbols else {}
    table |= {"n": df + 2, "effect": effects, "statistic": t, "p": p, "p_parametric": p}
    table |= {"effect_lower": effects - margin, "effect_upper": effects + margin}
    return Result("permutation", pd.DataFrame(table | columns), {"statistic": "t"})


def codes(result):
    return {notice.code for notice in result.notices}
