"""Groups that differ in both size and spread, which misleads a test that pools their variances."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from permpipe.design.groups import GroupMoments, bartlett_correction
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import counted, listing
from permpipe.notices import Notice, warning

_MANY = 20  # features, from which their typical spread is known well enough to go by
_LIBERAL, _CONSERVATIVE = 1.3, 0.5  # at these inflations a test at 5% rejects 9% and 0.6%


def misleading(moments: GroupMoments) -> Flags:
    """The features whose smaller groups are clearly the more variable (Bartlett's p ≤ 0.05)."""
    df, variances = moments.df, moments.variances
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = moments.squares.sum(axis=0) / df.sum(axis=0)
        bartlett = (df * np.log(pooled / variances)).sum(axis=0) / bartlett_correction(df)
        liberal = _inflation(moments.sizes, variances) > _LIBERAL
    return np.asarray(liberal & (bartlett > special.chdtri(len(df) - 1, 0.05)))


def spread_warnings(
    moments: GroupMoments,
    levels: Sequence[str],
    features: Sequence[str],
    fix: str,
    of_ranks: bool = False,
) -> Iterator[Notice]:
    """One at most. An effect itself narrows the smaller group's ranks, so that says nothing."""
    sizes = np.array([len(x) for x in moments.groups])
    if not np.ptp(sizes) or sizes.min() < 2:
        return
    usable = (moments.variances > 1e-20).all(axis=0)
    if usable.sum() >= _MANY:
        half = moments.df[:, usable] / 2
        logs = np.log(moments.variances[:, usable]) - special.digamma(half) + np.log(half)
        typical = np.exp(np.sort(logs - logs.mean(axis=0), axis=1).mean(axis=1))
        inflation = float(_inflation(sizes, typical))
        if inflation >= _LIBERAL or (inflation <= _CONSERVATIVE and not of_ranks):
            most, least = typical.argmax(), typical.argmin()
            yield warning(
                "unequal-spread",
                f"The groups differ in both size and spread: {levels[most]!r} "
                f"({counted(sizes[most], 'sample')}) typically has "
                f"{np.sqrt(typical[most] / typical[least]):.1f} times the standard deviation of "
                f"{levels[least]!r} ({sizes[least]:,}){', in ranks' if of_ranks else ''}. This "
                "test assumes equal variances, so its p-values are too "
                f"{'small' if inflation > 1 else 'large'}. {fix}",
            )
            return
    # Among thousands of features some always stand out, and they have a note instead.
    if not 0 < len(features) < 100:
        return
    suspects = misleading(moments) & (_levene(moments) <= 0.01 / len(features))
    if suspects.any():
        yield warning(
            "unequal-spread-in-features",
            f"For {listing(np.array(features)[suspects], 5)}, a smaller group is much the more "
            "variable. This test assumes equal variances, so its p-values there are too small. "
            + fix,
        )


def _levene(moments: GroupMoments) -> Floats:
    """Brown and Forsythe's (1974) p-value, which skewed data do not mislead."""
    medians = (np.ma.median(np.ma.masked_invalid(x), axis=0).filled(np.nan) for x in moments.groups)
    distances = GroupMoments([np.abs(x - m) for x, m in zip(moments.groups, medians, strict=True)])
    return np.asarray(special.fdtrc(len(moments.groups) - 1, moments.df.sum(axis=0), distances.f()))


def _inflation(n: Floats | Integers, variances: Floats) -> Floats:
    """About the mean of F where the groups' means are equal; 1 if their variances are too."""
    total, k = n.sum(axis=0), len(n)
    between = ((1 - n / total) * variances).sum(axis=0) / (k - 1)
    return np.asarray(between / (((n - 1) * variances).sum(axis=0) / (total - k)))
