"""General multivariate permutation tests (Pesarin 2001)."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from permpipe.methods.permutation.problem import PermutationProblem, PermutationResult
from permpipe.methods.spine import solve
from permpipe.multiplicity.names import as_names


def permutation_test(
    y: Any,
    predictor: Any = None,
    *,
    reference: Any = None,
    covariates: Any = None,
    strata: Any = None,
    statistic: str | Callable[..., Any] | None = None,
    alternative: Any = "two_sided",
    resampling: str = "permutation",
    nuisance: str = "freedman_lane",
    pooled: bool = False,
    combine: str | Iterable[str] | None = None,
    sets: Mapping[str, Iterable[Any]] | str | PathLike[str] | None = None,
    weights: Any = None,
    k: int | None = None,
    adjust: str | Iterable[str] | None = ("bh",),
    permutations: Any = 10_000,
    keep_null: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> PermutationResult:
    """Test each column of `y` (samples in rows) against `predictor`, or against 0 without one.

    Text, boolean and Categorical predictors are groups, and an effect is a level minus
    `reference`. `covariates` are fitted, not tested. Samples move within `strata` only, and
    strata that are all pairs become sign flips of differences. `statistic` is a name, by default
    `t`, or `f` for three or more groups; or a function of `y`, or of `y` and `predictor`, that
    returns numbers. `alternative` and `weights` may be given for each feature, in order or by name.

    `combine` tests all features at once, or each of `sets` (a mapping, or a GMT file).
    `permutations` is a number, or a matrix whose rows order the samples (or hold signs). Where
    the distinct rearrangements number at most that many, p is the share at least as extreme;
    otherwise it is (1 + count) / (1 + B). Two-sided tests take the absolute value of the
    statistic centred on its null mean.
    """
    if isinstance(sets, str | PathLike):
        from permpipe.formats.gene_sets import read_gmt

        sets = read_gmt(Path(sets))
    methods = as_names(adjust)
    problem = PermutationProblem(
        y,
        predictor,
        reference=reference,
        covariates=covariates,
        strata=strata,
        statistic=statistic,
        alternative=alternative,
        resampling=resampling,
        nuisance=nuisance,
        pooled=pooled,
        combine=combine,
        sets=sets,
        weights=weights,
        k=k,
        adjust=methods,
        permutations=permutations,
        keep_null=keep_null,
        seed=seed,
    )
    return solve(problem, methods, threads, problem.weights)
