"""The pooled null-F test of Salehi, Mohammadpour and Mengersen (2019)."""

from collections.abc import Iterable
from typing import Any

from permpipe.methods.null_f.problem import NullFProblem
from permpipe.methods.result import Result
from permpipe.methods.spine import solve
from permpipe.multiplicity.names import adjustments


def null_f_test(
    y: Any,
    groups: Any,
    *,
    permutations: int = 10_000,
    scheme: str = "within",
    split: str = "seeded",
    homogeneity_alpha: float | None = None,
    adjust: str | Iterable[str] | None = ("bh",),
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Test each column of `y` (samples in rows) for a difference between `groups`.

    Each group is split into halves. F+, from the sums of the half means, is the statistic. F−,
    from their differences, has the same null distribution even where the means differ, so its
    values are pooled over all rearrangements and features:
    p = (1 + #{F− ≥ F+}) / (1 + B·G).

    `scheme` reshuffles `within` groups or `across` them. `split` draws the halves for F+ from
    the seed (`seeded`) or takes each group's first samples (`ordered`). With `across`,
    `homogeneity_alpha` drops the null values whose groups fail Bartlett's test at that level.
    Where the distinct rearrangements number at most `permutations`, all are used.
    """
    methods = adjustments(adjust)
    problem = NullFProblem(
        y,
        groups,
        permutations=permutations,
        scheme=scheme,
        split=split,
        homogeneity_alpha=homogeneity_alpha,
        seed=seed,
    )
    return solve(problem, methods, threads)
