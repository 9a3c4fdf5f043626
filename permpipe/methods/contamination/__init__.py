"""Groups contaminated with false negatives (Flegr and Tureček 2020, Biology Open 9: bio045948)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from permpipe.methods.contamination.options import ContaminationOptions, ScanOptions
from permpipe.methods.options import Options

if TYPE_CHECKING:
    from permpipe.methods.contamination.scan import SkewnessScan
    from permpipe.result import Result

_DEFAULT = ContaminationOptions.model_construct()
_SCAN = ScanOptions.model_construct()


def contamination_test(
    y: Any,
    positive: Any,
    *,
    percentages: float | Iterable[float] = _DEFAULT.percentages,
    direction: str = _DEFAULT.direction,
    alternative: str = _DEFAULT.alternative,
    strata: Any = None,
    skewness_scan: bool = _DEFAULT.skewness_scan,
    scan_percentages: float | Iterable[float] = _DEFAULT.scan_percentages,
    permutations: Any = _DEFAULT.permutations,
    adjust: str | Iterable[str] | None = _DEFAULT.adjust,
    alpha: float = _DEFAULT.alpha,
    seed: int = _DEFAULT.seed,
    threads: int | None = None,
) -> Result:
    """Compare test-negatives with test-positives, supposing that some negatives are false.

    For each of `percentages`, that share of the negatives moves to the positives, in the data and
    in every permuted labelling (Flegr and Tureček 2020): the lowest under `negatives_higher`, the
    highest under `negatives_lower`. `both` tests each of the two and doubles the smaller p; it
    keeps its power on skewed traits. `auto` takes the direction from the means and `skewness` from
    the groups' skewness, afresh in every permutation. `two_sided` compares absolute differences.

    `y` has samples in rows and `positive` one boolean for each. A trait is tested on the samples
    that have a value. With `strata`, labels are shuffled within strata, and everything is computed
    on values from which the strata's means have been taken out.

    The table has a row for each trait and percentage; `adjust` runs within a percentage. With
    `skewness_scan`, `tables["skewness"]` is the table of `permpipe.skewness_scan`, over
    `scan_percentages`.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.contamination.problem import InOnePass

    options = ContaminationOptions.of_call(locals())
    return solve(InOnePass(y, positive, strata, options), options, threads)


def skewness_scan(
    y: Any,
    positive: Any,
    *,
    percentages: float | Iterable[float] = _SCAN.percentages,
    direction: str = _SCAN.direction,
    strata: Any = None,
    permutations: Any = _SCAN.permutations,
    alpha: float = _SCAN.alpha,
    seed: int = _SCAN.seed,
    threads: int | None = None,
) -> SkewnessScan:
    """Find how much relocation makes the groups equally skewed: a sign of false negatives.

    For 0% and each of `percentages`, relocates in the data only, and compares the absolute
    difference in skewness with that of plain random splits of the same sizes (Flegr and Tureček
    2020). `most_alike` is the percentage with the smallest difference. `range_lower` and
    `range_upper` are the first and last with p > 0.05. None of them estimates the contamination,
    and nor does `estimate`, the paper's name for the upper end of a range that starts above 0.

    With a stated `direction` and no `strata`, `upper_limit` is a 95% upper confidence limit for the
    percentage of false negatives, if those are at least as affected as the positives.

    The arguments are those of `contamination_test`.
    """
    from permpipe.methods.calling import solve
    from permpipe.methods.contamination.cohort import as_cohort
    from permpipe.methods.contamination.scan import ScanProblem

    options = ScanOptions.of_call(locals())
    cohort = as_cohort(y, positive, strata)
    splits = options.shared_permutations
    scan = ScanProblem(cohort, options.percentages, options.direction, splits, options.seed)
    return solve(scan, Options.model_construct(), threads)
