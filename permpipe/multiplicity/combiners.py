"""Pesarin's combining functions. Each takes a row for each test and a column for each
rearrangement, and gives a value for each column that is large against the null."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from permpipe.engine.arrays import Floats


@dataclass(frozen=True)
class Combiner:
    """`each(values, reference)` turns rows one by one; `reference` is the columns that form the
    null distribution. `merge` is a ufunc, so that rows can stream past, or else `together` needs
    them all at once."""

    takes: Literal["p", "statistics", "signed"]
    each: Callable[[Floats, slice], Floats]
    merge: np.ufunc | None = None
    together: Callable[[Floats, slice], Floats] | None = None

    @property
    def free_of_scale(self) -> bool:
        """Whether rows count alike, though their statistics are of different kinds."""
        return self.takes == "p" or self.each is _standardised

    def weighted(self, parts: Floats, weights: Floats | None) -> Floats:
        return parts if weights is None or self.merge is None else parts * weights[:, None]

    def combined(self, parts: Floats, reference: slice) -> Floats:
        if self.together is not None:
            return self.together(parts, reference)
        assert self.merge is not None
        return np.asarray(self.merge.reduce(parts, axis=0))


def _as_is(values: Floats, reference: slice) -> Floats:
    return values


def _standardised(values: Floats, reference: slice) -> Floats:
    null = values[:, reference]
    spread = null.std(axis=1, keepdims=True)
    return (values - null.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _normal_scores(p: Floats, reference: slice) -> Floats:
    """Half a step off each p-value keeps that of 1 finite."""
    return np.asarray(-ndtri(p - 0.5 / p[:, reference].shape[1]))


def _simes(p: Floats, reference: slice) -> Floats:
    ranks = np.arange(1, len(p) + 1)[:, None]
    pieces = np.array_split(p, -(-p.size // 2**22), axis=1)
    return -np.log(
        np.concatenate([(np.sort(x, axis=0) * (len(p) / ranks)).min(axis=0) for x in pieces])
    )


def _mahalanobis(values: Floats, reference: slice) -> Floats:
    """The squared distance from the centre of the null distribution, in its own metric."""
    null = values[:, reference]
    sizes, axes = np.linalg.eigh(null @ null.T / null.shape[1])
    kept = sizes > 1e-10 * sizes[-1]
    return np.asarray((((axes[:, kept] / np.sqrt(sizes[kept])).T @ values) ** 2).sum(axis=0))


COMBINERS = {
    "fisher": Combiner("p", lambda p, _: -2 * np.log(p), np.add),
    "liptak": Combiner("p", _normal_scores, np.add),
    "tippett": Combiner("p", lambda p, _: 1 / p, np.maximum),
    "simes": Combiner("p", _as_is, together=_simes),
    "sum_t": Combiner("statistics", _as_is, np.add),
    "sum_t_std": Combiner("statistics", _standardised, np.add),
    "sum_t2": Combiner("statistics", lambda t, _: t * t, np.add),
    "max_t": Combiner("statistics", _as_is, np.maximum),
    "max_t_std": Combiner("statistics", _standardised, np.maximum),
    "mahalanobis_t": Combiner("signed", _standardised, together=_mahalanobis),
    "mahalanobis_p": Combiner(
        "p",
        lambda p, reference: _standardised(_normal_scores(p, reference), reference),
        together=_mahalanobis,
    ),
}
