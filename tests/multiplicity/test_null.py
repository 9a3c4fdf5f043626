"""What every null promises to its uses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.methods.survival.cohort import cohort_of
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.problem import SurvivalProblem

DRAWS, SAMPLES = 4000, 120
RNG = np.random.default_rng(0)
Y = pd.DataFrame(RNG.normal(size=(SAMPLES, 4)) * [1, 50, 0.01, 1]).rename(columns="y{}".format)
Y.iloc[::7, 3] = np.nan
TEXT = pd.DataFrame({"site": RNG.choice(list("abc"), SAMPLES)})
TWO, THREE = (pd.Series(list(levels) * (SAMPLES // len(levels))) for levels in ("ab", "abc"))


def permutation(y, x, **keys):
    options = PermutationOptions.of_call({"permutations": DRAWS, **keys})
    return lambda: PermutationProblem(y, x, options, covariates=keys.get("covariates")).null


def survival():
    times, options = np.random.default_rng(1).random(SAMPLES), SurvivalOptions(permutations=DRAWS)
    cohort = cohort_of(Y.join(TEXT), times, np.arange(SAMPLES) % 4 > 0, None, None, None, None)
    return SurvivalProblem(cohort, options).null


NULLS = {
    **{x: permutation(Y, TWO, statistic=x) for x in ("t", "sum", "coefficient", "wilcoxon")},
    **{f"{x} of three": permutation(Y, THREE, statistic=x) for x in ("t", "f", "kruskal")},
    "pairwise ranks": permutation(Y, THREE, statistic="wilcoxon"),
    "welch": permutation(Y, TWO, statistic="welch"),
    "welch of three": permutation(Y, THREE, statistic="welch"),
    "one-sided": permutation(Y, TWO, alternative=["less", "greater", "two_sided", "less"]),
    "one sample": permutation(Y, None),
    "covariates": permutation(Y, TWO, covariates=RNG.normal(size=SAMPLES), statistic="sum"),
    "categories": permutation(TEXT, THREE),
    "mixed": permutation(Y.join(TEXT), TWO),
    "mixed, of one statistic": permutation(
        TEXT.assign(high=Y["y0"] > 0), TWO, statistic={"site": "chisq"}
    ),
    "function": permutation(Y.to_numpy(), None, statistic=lambda y: np.nanmedian(y, axis=0)),
    "survival": survival,
}


@pytest.fixture(scope="module", params=NULLS)
def null(request):
    return NULLS[request.param]()


def test_null_p_is_nearly_uniform_and_falls(null):
    block = null.block(0, DRAWS)
    p = null.null_p(every := np.arange(len(null)), block)
    assert_array_equal(null.null_p(every[::-2], block[::-2]), p[::-2])
    _, first, kinds = np.unique(null.kinds(), return_index=True, return_inverse=True)
    assert_array_equal(null.null_p(first[kinds], block), p)
    for level in (0.05, 0.2):  # sums and ranks with gaps are the roughest, at 0.03 for 0.05
        assert_allclose((p <= level).mean(axis=1), level, rtol=0.5)
    assert (np.diff(np.take_along_axis(p, block.argsort(axis=1), axis=1)) <= 1e-12).all()


def test_every_way_of_counting_agrees(null):
    every = np.arange(len(null))
    rows = every[::-2]
    counts, whole = null.count(null.block(0, DRAWS)), null.whole(rows)
    assert_array_equal(null.counter(every, step_down=True)(0, DRAWS), counts)
    assert_array_equal(null.counter(every)(0, DRAWS)[:2], counts[:2])
    assert_array_equal(null.counter(rows)(0, DRAWS)[:2], counts[:2, rows])
    limits = whole[:, :1] - null.tolerance[rows, None]
    assert_array_equal((whole[:, 1:] >= limits).sum(axis=1), counts[0, rows])
