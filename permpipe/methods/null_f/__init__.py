"""The pooled null-F test of Salehi, Mohammadpour and Mengersen (2019)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from permpipe.methods.null_f.options import NullFOptions

if TYPE_CHECKING:
    from permpipe.result import Result

_DEFAULT = NullFOptions.model_construct()


def null_f_test(
    y: Any,
    groups: Any = None,
    *,
    strata: Any = None,
    covariates: Any = None,
    formula: str | None = _DEFAULT.formula,
    test: str | Iterable[str] | None = _DEFAULT.test,
    contrasts: Mapping[str, str] | str | None = _DEFAULT.contrasts,
    subject: Any = None,
    per_subject: bool = _DEFAULT.per_subject,
    least_effect: float = _DEFAULT.least_effect,
    hidden_factors: int | str = _DEFAULT.hidden_factors,
    moderate: Any = _DEFAULT.moderate,
    reference: Any = _DEFAULT.reference,
    confidence: float = _DEFAULT.confidence,
    permutations: Any = _DEFAULT.permutations,
    scheme: str = _DEFAULT.scheme,
    split: str = _DEFAULT.split,
    homogeneity_alpha: float | None = _DEFAULT.homogeneity_alpha,
    adjust: str | Iterable[str] | None = _DEFAULT.adjust,
    adjust_within: str = _DEFAULT.adjust_within,
    alpha: float = _DEFAULT.alpha,
    bounds: bool = _DEFAULT.bounds,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> Result:
    """Test each column of `y` (samples in rows) for a difference between `groups`.

    The null statistic F− holds no true effect, so its values are pooled over all rearrangements
    and features: p = (1 + #{F− ≥ F}) / (1 + B·G). `permutations` is B, or "auto" for about ten
    million null values. Where the distinct rearrangements number at most that, all are used.

    With `moderate=True`, or `{"trend": False}`, each feature's variance borrows from the others',
    and the statistic is limma's moderated t or F. Use it for a matrix; it works from 2 against 2.
    With two groups, `effect` is the other minus `reference`, with a `confidence` interval.
    `least_effect` tests whether the size of `effect` exceeds it, as limma's `treat` does.
    `hidden_factors`, "auto" or a number, also fits factors that the residuals show, such as
    unrecorded batches.

    `strata` are fitted as a factor, and `covariates` as they are. With a `formula` such as
    "~ batch + dose", `groups` is the table of its columns, and `test` names the terms to test.
    `contrasts` are "pairwise", or named sums of levels such as {"late": "day7 - day0"}. Each term
    has its own null; `adjust_within="term"` also adjusts it on its own. `subject` says whose each
    row is, and `per_subject` judges a change within subjects by how they agree.

    `bounds=True` lets `.true_discoveries(features)` say how many of any list are real, with
    `confidence`.

    All those take the null from signs given to the samples, which `scheme="signs"` chooses for
    plain groups too. Otherwise each group is split into halves, which are reshuffled `within`
    groups or `across` them. `split` draws the halves for F+ from the seed (`seeded`) or takes each
    group's first samples (`ordered`). With `across`, `homogeneity_alpha` drops the null values
    whose groups fail Bartlett's test at that level.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.model.data import FurtherData
    from permpipe.methods.null_f.hidden.advice import advised
    from permpipe.methods.null_f.schemes import problem_of

    options = NullFOptions.of_call(locals())
    data = FurtherData(covariates, strata, subject)
    problem = advised(problem_of(y, groups, options, data), y, groups, options, data)
    return solve(problem, options, threads)
