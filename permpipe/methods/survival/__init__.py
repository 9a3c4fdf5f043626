"""Censored times: the log-rank test (Mantel 1966), and the score test of Cox (1972)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from permpipe.methods.survival.options import SurvivalOptions

if TYPE_CHECKING:
    from permpipe.result import Result

_DEFAULT = SurvivalOptions.model_construct()


def survival_test(
    y: Any,
    time: Any,
    event: Any,
    *,
    strata: Any = None,
    covariates: Any = None,
    subject: Any = None,
    entry: Any = None,
    competing: Any = None,
    formula: str | None = _DEFAULT.formula,
    test: str | Iterable[str] | None = _DEFAULT.test,
    contrasts: Mapping[str, str] | str | None = _DEFAULT.contrasts,
    restricted_to: float | None = _DEFAULT.restricted_to,
    reference: Any = _DEFAULT.reference,
    alternative: Any = _DEFAULT.alternative,
    margin: Any = _DEFAULT.margin,
    margin_ratio: Any = _DEFAULT.margin_ratio,
    confidence: float = _DEFAULT.confidence,
    moderate: Any = _DEFAULT.moderate,
    permutations: Any = _DEFAULT.permutations,
    tail: bool = _DEFAULT.tail,
    adjust: str | Iterable[str] | None = _DEFAULT.adjust,
    combine: str | Iterable[str] | None = _DEFAULT.combine,
    sets: Mapping[str, Iterable[Any]] | str | PathLike[str] | None = _DEFAULT.sets,
    weights: Any = _DEFAULT.weights,
    k: int | None = _DEFAULT.k,
    alpha: float = _DEFAULT.alpha,
    bounds: bool = _DEFAULT.bounds,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> Result:
    """Test each column of `y` (samples in rows) for association with a right-censored `time`.

    `event` is true, or 1, where the event happened at that time, and false, or 0, where the time
    is censored. Text, booleans, Categoricals and numbers with two values are groups, and get the
    log-rank test. Other numbers, and all features beside `covariates`, get Cox's score test with
    Efron's ties. Each of the `strata` has its own baseline hazard, and values move within it only.
    The rows of one `subject` are averaged.

    `statistic` is the chi-squared U² / V, of which both parts are computed again in each
    permutation, and `p_parametric` is its textbook p-value. `effect` is the log hazard ratio for
    one unit, or against the group `reference`, with a Wald `confidence` interval. `.plot()` draws
    Kaplan–Meier curves. `moderate` is refused: there is no residual variance to moderate.

    With a `formula` such as "~ arm * sex + age", `y` is the table of its columns. The terms in
    `test` are tested and the rest fitted. The name `feature` stands for each other column of `y`
    in turn, as in "~ arm * feature"; the named columns may then be given as `covariates`.
    `contrasts` of groups are "pairwise", or named sums such as {"drug": "(a + b) / 2 - placebo"}.

    `entry` is the time from which each sample was at risk, on the clock of `time`. `competing` is
    true where the time is that of another event, which rules this one out: groups then get Gray's
    test, and `effect` is Fine and Gray's log subdistribution hazard ratio. With `restricted_to`,
    `effect` is the difference in the mean time free of the event, up to that time.

    `alternative` is the side of `effect` to be shown: "greater", "less" or "equivalent". `margin`
    is then `effect` under the null, and `margin_ratio` the same as a hazard ratio.

    `combine`, `sets`, `weights`, `adjust`, `bounds` and `tail` are as in `permutation_test`. A set
    that is enriched "up" goes with a higher hazard.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.survival.cohort import cohort_of, with_columns
    from permpipe.methods.survival.problem import SurvivalProblem

    options = SurvivalOptions.of_call(locals())
    if options.formula is not None and covariates is not None:
        y, covariates = with_columns(y, covariates, options.formula), None
    cohort = cohort_of(
        y, time, event, strata, covariates, subject, options.reference, entry, competing
    )
    return solve(SurvivalProblem(cohort, options), options, threads)
