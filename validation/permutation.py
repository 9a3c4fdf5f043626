"""General permutation tests: family-wise error, and rotation."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from permpipe import permutation_test
from validation.pages import Table, verdict

ADJUSTMENTS = ("maxt", "minp", "closed_fisher")


def _test(*arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return permutation_test(*arguments, **{"adjust": None, "threads": 1, **options}).table


def _holds(rate: float, repeats: int) -> bool:
    """Within three standard errors of 5%, or below."""
    return rate <= 0.05 + 3 * (0.05 * 0.95 / repeats) ** 0.5


def family_wise_error(different: int, repeats: int) -> dict[str, float]:
    """Six features correlated 0.5, in two groups of 8, of which some truly differ."""
    rng, group = np.random.default_rng(different), np.arange(16) % 2
    errors = []
    for seed in range(repeats):
        y = rng.normal(size=(16, 6)) + rng.normal(size=(16, 1))
        y[:, :different] += 4 * group[:, None]
        table = _test(y, group, adjust=ADJUSTMENTS, permutations=999, seed=seed)
        errors.append([(table[f"p_{name}"][different:] <= 0.05).any() for name in ADJUSTMENTS])
    return dict(zip(ADJUSTMENTS, np.mean(errors, axis=0), strict=True))


def _family_wise() -> Table:
    rows, repeats = [], 2000
    for different in (0, 3):
        rates = family_wise_error(different, repeats).values()
        rows.append(
            [
                str(different),
                *(f"{x:.1%}" for x in rates),
                verdict(all(_holds(x, repeats) for x in rates)),
            ]
        )
    method = (
        f"Any false rejection at 5%, in {repeats:,} simulated data sets of six features "
        "correlated 0.5, two groups of 8. The standard error is 0.5 points."
    )
    return Table("Family-wise error", method, ["Truly different", *ADJUSTMENTS, "Holds"], rows)


def _rotation() -> Table:
    rows = []
    for size in (2, 3, 10):
        y = np.random.default_rng(size).normal(size=(2 * size, 1000))
        p = _test(y, np.repeat([0, 1], size), resampling="rotation", permutations=100_000)["p"]
        rows.append(
            [str(size), f"{np.abs(p - stats.ttest_ind(y[:size], y[size:]).pvalue).max():.4f}"]
        )
    method = (
        "The largest difference from the t test's p-value, over 1,000 simulated normal features "
        "with 100,000 rotations. The standard error is up to 0.0016, so the largest of so many "
        "is about 0.005."
    )
    return Table("Rotation beside the t test", method, ["Group size", "Largest difference"], rows)


def run() -> list[Table]:
    return [_family_wise(), _rotation()]


if __name__ == "__main__":
    print(*run(), sep="\n")
