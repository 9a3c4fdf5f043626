"""General multivariate permutation tests (Pesarin 2001)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from permpipe.methods.permutation.options import PermutationOptions

if TYPE_CHECKING:
    from permpipe.methods.permutation.results import PermutationResult

_DEFAULT = PermutationOptions.model_construct()


def permutation_test(
    y: Any,
    predictor: Any = None,
    *,
    reference: Any = _DEFAULT.reference,
    formula: str | None = _DEFAULT.formula,
    test: str | Iterable[str] | None = _DEFAULT.test,
    contrasts: Mapping[str, str] | str | None = _DEFAULT.contrasts,
    subject: Any = None,
    per_subject: bool = _DEFAULT.per_subject,
    differences: Mapping[str, Sequence[str]] | None = _DEFAULT.differences,
    ordered: Any = _DEFAULT.ordered,
    covariates: Any = None,
    strata: Any = None,
    statistic: str | Mapping[str, str] | Callable[..., Any] | None = _DEFAULT.statistic,
    moderate: Any = _DEFAULT.moderate,
    alternative: Any = _DEFAULT.alternative,
    margin: Any = _DEFAULT.margin,
    margin_ratio: Any = _DEFAULT.margin_ratio,
    resampling: str = _DEFAULT.resampling,
    family: str = _DEFAULT.family,
    exposure: Any = None,
    mixed: bool = _DEFAULT.mixed,
    visit: Any = None,
    at: Mapping[str, Any] | None = _DEFAULT.at,
    nuisance: str = _DEFAULT.nuisance,
    pooled: bool = _DEFAULT.pooled,
    combine: str | Iterable[str] | None = _DEFAULT.combine,
    sets: Mapping[str, Iterable[Any]] | str | PathLike[str] | None = _DEFAULT.sets,
    weights: Any = _DEFAULT.weights,
    k: int | None = _DEFAULT.k,
    adjust: str | Iterable[str] | None = _DEFAULT.adjust,
    adjust_within: str = _DEFAULT.adjust_within,
    alpha: float = _DEFAULT.alpha,
    bounds: bool = _DEFAULT.bounds,
    confidence: float = _DEFAULT.confidence,
    permutations: Any = _DEFAULT.permutations,
    tail: bool = _DEFAULT.tail,
    keep_null: bool = False,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> PermutationResult:
    """Test each column of `y` (samples in rows) against `predictor`, or against 0 without one.

    Text, boolean and Categorical predictors are groups, and an effect is a level minus
    `reference`. `covariates` are fitted, not tested. Samples move within `strata` only, and
    strata that are all pairs become sign flips of differences. `statistic` is a name, by default
    `t`, or `f` for three or more groups; or a function of `y`, or of `y` and `predictor`, that
    returns numbers. `alternative` and `weights` may be given for each feature, in order or by name.

    Text, boolean and Categorical features beside numeric ones get `chisq`, and `statistic` may map
    features to names. All are one family. A 2 × 2 table has its conditional `odds_ratio`.

    `margin` is the effect under the null, for `alternative` "greater", "less" or "equivalent". For
    a feature of two values it is a difference of risks. `margin_ratio` gives it as an odds or rate
    ratio. Tests of ranks add Hodges and Lehmann's `shift`.

    `tail=True` estimates the p-values that are too small to count, and `p_method` says which.

    With a `formula` such as "~ drug * sex + age", `predictor` is the table of its columns, unless
    `y` holds them too. The terms in `test` are tested and the rest fitted. `contrasts` of one
    factor's levels are "pairwise", or named sums such as {"late": "day7 - (day0 + day1) / 2"}.
    `adjust_within="term"` adjusts each term on its own, where by default all are one family.
    `subject` says whose each row is, where some have several. With `per_subject`, a change within
    subjects is judged by how they agree. `differences` tests the second of two columns of `y`
    minus the first, as in {"weight": ["before", "after"]}.

    `resampling="scores"` flips the signs of a model's scores, which allows for unequal spreads.
    `family` "binomial" or "poisson" makes `effect` a log odds ratio or a log rate ratio, and
    `exposure` is the time for which each count was made. With `subject`, `mixed=True` weighs every
    visit by its information and holds under dropout at random; `visit` says when each row was
    taken, if the model does not, or is False for clusters. `at={"week": 12}` tests a term where
    another variable has that value.

    With `moderate=True`, or `{"trend": False}`, the variances of t or f borrow from the other
    features, as in limma. `statistic="welch"` allows for unequal variances. Effects have a
    parametric `confidence` interval, and `p_parametric` is the textbook test's p-value.

    `ordered` lists the predictor's levels from low to high, or is True for numbers and
    Categoricals. Each split into lower and higher is then tested, and `.combined` has each
    feature's test of stochastic ordering. `keep_null` keeps the null distribution as `.null`, and
    as p-values in `.null_p`.

    `bounds=True` lets `.true_discoveries(features)` say how many of any list are real, with
    `confidence`.

    `combine` tests all features at once, or each of `sets` (a mapping, or a GMT file).
    `combine="enrichment"` asks whether a set moves up or down more than the other features.
    `permutations` is a number; or "auto", which goes on only with the rows whose p is small; or a
    matrix whose rows order the samples (or hold signs). Where the distinct rearrangements number
    at most that many, p is the share at least as extreme; otherwise it is (1 + count) / (1 + B).
    Two-sided tests take the absolute value of the statistic centred on its null mean.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.permutation.problem import PermutationProblem

    options = PermutationOptions.of_call(locals())
    problem = PermutationProblem(
        y,
        predictor,
        options,
        covariates=covariates,
        strata=strata,
        subject=subject,
        exposure=exposure,
        visit=visit,
        keep_null=keep_null,
    )
    return solve(problem, options, threads)
