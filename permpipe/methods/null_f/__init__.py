"""The pooled null-F test of Salehi, Mohammadpour and Mengersen (2019)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from permpipe.methods.null_f.options import NullFOptions

if TYPE_CHECKING:
    from permpipe.result import Result

_DEFAULT = NullFOptions.model_construct()


def null_f_test(
    y: Any,
    groups: Any,
    *,
    subject: Any = None,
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
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> Result:
    """Test each column of `y` (samples in rows) for a difference between `groups`.

    Each group is split into halves. F+, from the sums of the half means, is the statistic. F−,
    from their differences, has the same null distribution even where the means differ, so its
    values are pooled over all rearrangements and features:
    p = (1 + #{F− ≥ F+}) / (1 + B·G).

    With `moderate=True`, or `{"trend": False}`, each feature's variance borrows from the others',
    and the statistic is limma's moderated F. Use it for small groups; it works from 2 against 2.
    With two groups, `effect` is the other minus `reference`, with a `confidence` interval.
    `permutations` is a number, or "auto" for about ten million null values.
    Where `subject` gives several rows one id, their mean stands for them.

    `scheme` reshuffles `within` groups or `across` them. `split` draws the halves for F+ from
    the seed (`seeded`) or takes each group's first samples (`ordered`). With `across`,
    `homogeneity_alpha` drops the null values whose groups fail Bartlett's test at that level.
    Where the distinct rearrangements number at most `permutations`, all are used.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.null_f.problem import NullFProblem

    options = NullFOptions.of_call(locals())
    return solve(NullFProblem(y, groups, options, subject=subject), options, threads)
