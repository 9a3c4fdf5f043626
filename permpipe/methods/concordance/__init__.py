"""Agreement of two measurements: the studentised permutation test of Hutson and Yu (2021)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from permpipe.methods.concordance.options import ConcordanceOptions

if TYPE_CHECKING:
    from permpipe.result import Result

_DEFAULT = ConcordanceOptions.model_construct()


def concordance_test(
    x: Any,
    y: Any,
    *,
    measure: str = _DEFAULT.measure,
    null_value: float | Iterable[float] = _DEFAULT.null_value,
    alternative: str = _DEFAULT.alternative,
    test: str = _DEFAULT.test,
    symmetric: bool = _DEFAULT.symmetric,
    confidence: float | None = _DEFAULT.confidence,
    normality: bool = _DEFAULT.normality,
    permutations: Any = _DEFAULT.permutations,
    adjust: str | Iterable[str] | None = _DEFAULT.adjust,
    alpha: float = _DEFAULT.alpha,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> Result:
    """Test whether two measurements of the same subjects agree by more than `null_value`.

    This is the studentised permutation test of Hutson and Yu (2021) for Lin's concordance
    correlation coefficient (`ccc`), or for `pearson` or `spearman`. `x` and `y` are vectors, or
    matrices with subjects in rows and the same features; incomplete pairs are left out.

    For a null value other than 0 the paper's test rejects too often under an offset, so `p` is the
    larger of its p and that of a studentised bootstrap; `test="hutson_yu"` gives the paper's alone.
    The paper's depends on which measurement is `x`, and `symmetric` takes the larger p of the two
    orders. `lower_bound` is the smallest null value that is not rejected at 1 − `confidence`; None
    skips it. The correlations have the null value 0 only, and no bound.

    The table has a row for each feature and null value, and is adjusted across features within a
    null value. `tables["differences"]` has the limits of agreement and the paired test of bias,
    and with `normality`, `tables["normality"]` has the tests of normality.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.concordance.problem import ConcordanceProblem

    options = ConcordanceOptions.of_call(locals())
    return solve(ConcordanceProblem(x, y, options), options, threads)
