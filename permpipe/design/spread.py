"""Groups that differ in both size and spread, which misleads a test that pools their variances."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import counted, listing

_MANY = 20  # features, from which their typical spread is known well enough to go by
_LIBERAL, _CONSERVATIVE = 1.3, 0.5  # at these inflations a test at 5% rejects 9% and 0.6%


class Spreads:
    """`values` is (samples, features), with NaN for missing and on a scale that can be squared."""

    def __init__(self, values: Floats, codes: Integers) -> None:
        self._values, self._codes, self._sizes = values, codes, np.bincount(codes)
        self.unbalanced = bool(np.ptp(self._sizes)) and self._sizes.min() > 1

    @cached_property
    def _groups(self) -> list[Floats]:
        return [self._values[self._codes == code] for code in range(len(self._sizes))]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """(group, feature): the number of values, and their variance or NaN."""
        n = np.array([(~np.isnan(x)).sum(axis=0) for x in self._groups], float)
        with np.errstate(divide="ignore", invalid="ignore"):
            means = [np.nansum(x, axis=0) / size for x, size in zip(self._groups, n, strict=True)]
            squares = [
                np.nansum((x - m) ** 2, axis=0) for x, m in zip(self._groups, means, strict=True)
            ]
            return n, np.where(n > 1, squares / (n - 1), np.nan)

    def misleading(self) -> Flags:
        """The features whose smaller groups are clearly the more variable (Bartlett's p ≤ 0.05)."""
        n, variances = self._moments
        df, k = n - 1, len(n)
        with np.errstate(divide="ignore", invalid="ignore"):
            pooled = (df * variances).sum(axis=0) / df.sum(axis=0)
            correction = 1 + ((1 / df).sum(axis=0) - 1 / df.sum(axis=0)) / (3 * (k - 1))
            bartlett = (df * np.log(pooled / variances)).sum(axis=0) / correction
            return (_inflation(n, variances) > _LIBERAL) & (bartlett > special.chdtri(k - 1, 0.05))

    def warnings(
        self, levels: Sequence[str], features: Sequence[str], fix: str, of_ranks: bool = False
    ) -> list[str]:
        """An effect itself narrows the ranks of the smaller group, so that says nothing."""
        if not self.unbalanced:
            return []
        n, variances = self._moments
        usable = (variances > 1e-20).all(axis=0)
        if usable.sum() >= _MANY:
            half = (n[:, usable] - 1) / 2
            logs = np.log(variances[:, usable]) - special.digamma(half) + np.log(half)
            typical = np.exp(np.sort(logs - logs.mean(axis=0), axis=1).mean(axis=1))
            inflation = float(_inflation(self._sizes, typical))
            if not _CONSERVATIVE * (not of_ranks) < inflation < _LIBERAL:
                most, least = typical.argmax(), typical.argmin()
                return [
                    f"The groups differ in both size and spread: {levels[most]!r} "
                    f"({counted(self._sizes[most], 'sample')}) typically has "
                    f"{np.sqrt(typical[most] / typical[least]):.1f} times the standard deviation "
                    f"of {levels[least]!r} ({self._sizes[least]:,}){', in ranks' * of_ranks}. This "
                    "test assumes equal variances, so its p-values are too "
                    f"{'small' if inflation > 1 else 'large'}. {fix}"
                ]
        # Among thousands of features some always stand out, and they have a note instead.
        if not 0 < len(features) < 100:
            return []
        suspects = self.misleading() & (self._levene() <= 0.01 / len(features))
        if not suspects.any():
            return []
        return [
            f"For {listing(np.array(features)[suspects], 5)}, a smaller group is much the more "
            "variable. This test assumes equal variances, so its p-values there are too small. "
            + fix
        ]

    def _levene(self) -> Floats:
        """Brown and Forsythe's (1974) p-value, which skewed data do not mislead."""
        medians = (
            np.ma.median(np.ma.masked_invalid(x), axis=0).filled(np.nan) for x in self._groups
        )
        distances = np.vstack([np.abs(x - m) for x, m in zip(self._groups, medians, strict=True)])
        inner = Spreads(distances, np.repeat(np.arange(len(self._sizes)), self._sizes))
        (n, variances), k = inner._moments, len(self._sizes)
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.array([np.nansum(x, axis=0) for x in inner._groups]) / n
            between = (n * (means - (n * means).sum(axis=0) / n.sum(axis=0)) ** 2).sum(axis=0)
            df = n.sum(axis=0) - k
            f = between / (k - 1) / (((n - 1) * variances).sum(axis=0) / df)
        return np.asarray(special.fdtrc(k - 1, df, f))


def _inflation(n: Floats | Integers, variances: Floats) -> Floats:
    """About the mean of F where the groups' means are equal; 1 if their variances are too."""
    total, k = n.sum(axis=0), len(n)
    between = ((1 - n / total) * variances).sum(axis=0) / (k - 1)
    return np.asarray(between / (((n - 1) * variances).sum(axis=0) / (total - k)))
