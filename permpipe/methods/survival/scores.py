"""Each feature's score in any permutation: |U| / √V, or what matches it among several groups."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.simd.tiles import aligned
from permpipe.methods.survival.features import Features
from permpipe.methods.survival.kernel import Model, evaluate
from permpipe.methods.survival.null_model import NullModel

# From permutations, in which sample i takes the values of sample `orders[b, i]`, to their scores:
# (features, permutations).
Scorer = Callable[[NDArray], Floats]
_NO_ROWS = np.empty(0, np.int64)
_CELLS = 2**20


def _evaluate(model: Model, orders: NDArray, places: NDArray, rows: Integers, out: Floats) -> None:
    evaluate(model, orders, places, aligned(model.tiles.shape[1:]), rows, out)


def moments(model: Model, lanes: int, orders: NDArray, places: NDArray) -> Floats:
    """U and V: (2, permutations, lanes)."""
    out = np.empty((2 * lanes, len(orders)))
    _evaluate(model, orders, places, _NO_ROWS, out)
    return out.reshape(lanes, 2, -1).transpose(1, 2, 0)


class SeveralGroups:
    """U' V⁻ U of three groups or more. The kernel gives the variance of each group's column and of
    each sum of two, and so their covariances."""

    def __init__(self, null: NullModel, codes: Floats, groups: int, log_rank: bool) -> None:
        indicators = np.where(np.isnan(codes)[:, None], np.nan, codes[:, None] == np.arange(groups))
        self.columns, self.spreads = null.standardised(indicators[:, 1:])
        self._pairs = first, second = np.triu_indices(groups - 1, 1)
        lanes = np.c_[self.columns, self.columns[:, first] + self.columns[:, second]]
        self._model, self._lanes = null.model(lanes, log_rank), lanes.shape[1]

    def chi_squared(self, orders: NDArray, places: NDArray) -> tuple[Floats, Integers]:
        """With its degrees of freedom, which are fewer where a group is never at risk."""
        size, (first, second) = self.columns.shape[1], self._pairs
        u, v = moments(self._model, self._lanes, orders, places)
        covariance = v[:, :size, None] * np.eye(size)
        covariance[:, second, first] = (v[:, size:] - v[:, first] - v[:, second]) / 2
        variances, axes = np.linalg.eigh(covariance)  # which reads the lower triangle
        kept = variances > 1e-9 * variances[:, -1:]
        along = np.einsum("bc,bcd->bd", u[:, :size], axes)
        return (kept * along**2 / np.where(kept, variances, 1)).sum(axis=1), kept.sum(axis=1)

    def in_pieces(self, orders: NDArray, places: NDArray) -> Floats:
        step = max(1, _CELLS // self._lanes)
        pieces = (slice(first, first + step) for first in range(0, len(orders), step))
        return np.concatenate([self.chi_squared(orders[x], places[x])[0] for x in pieces])


def as_score(chi_squared: Floats, df: float) -> Floats:
    """The |z| with the same tail probability, so that maxT can compare any two features."""
    if df == 1:
        return np.sqrt(chi_squared)
    tail = special.chdtrc(df, chi_squared)
    # Past the smallest float the order must still be kept.
    past = np.sqrt(np.maximum(chi_squared - special.chdtri(df, 1e-300), 0))
    return np.asarray(np.abs(special.ndtri(np.maximum(tail, 1e-300) / 2)) + past)


class Scores:
    """Arrays cover all features. Those that are not `usable` have no degree of freedom."""

    def __init__(self, null: NullModel, features: Features, usable: Flags, fitted: bool) -> None:
        self.null = null
        self.log_rank = features.grouped & (not fitted)
        self.values = np.zeros(features.values.shape)
        self.spreads, self.chi_squared, self.signs = np.zeros((3, len(usable)))
        self.values[:, usable], self.spreads[usable] = null.standardised(features.values[:, usable])
        self.df = np.zeros(len(usable), np.int64)
        self.several = {
            j: SeveralGroups(null, features.values[:, j], len(levels), not fitted)
            for j, levels in features.levels.items()
            if len(levels) > 2 and usable[j]
        }
        unmoved = np.arange(len(self.values), dtype=np.int32)[None]
        places, batch = self._places(unmoved), 16 * null.batch(1)
        for first in range(0, len(usable), batch):
            own = first + np.flatnonzero(usable[first : first + batch])
            for rows, model in self._models(own):
                u, v = moments(model, len(rows), unmoved, places)[:, 0]
                self.chi_squared[own[rows]] = u**2 / np.where(v > 0, v, 1)
                self.df[own[rows]], self.signs[own[rows]] = v > 0, np.sign(u)
        self.observed = self.signs * np.sqrt(self.chi_squared)  # z; three groups have no sign
        for j, groups in self.several.items():
            (self.chi_squared[j],), (self.df[j],) = groups.chi_squared(unmoved, places)
            self.observed[j] = as_score(self.chi_squared[j], max(self.df[j], 1))

    def _places(self, orders: NDArray) -> NDArray:
        return np.take(orders, self.null.sets.samples, axis=1).view(np.uint32)

    def _models(self, chosen: Integers) -> Iterator[tuple[Integers, Model]]:
        """Of the features with one column, by kind, with their places among the `chosen`."""
        values, single = self.values[:, chosen], ~np.isin(chosen, list(self.several))
        kinds = 2 * np.isnan(values).any(axis=0) + self.log_rank[chosen]
        for kind in np.unique(kinds[single]):
            rows = np.flatnonzero(single & (kinds == kind))
            own = values if len(rows) == len(chosen) else values[:, rows]
            yield rows, self.null.model(own, log_rank=bool(kind % 2))

    def of(self, chosen: Integers, signed: bool = False) -> Scorer:
        """Lay some features out for the kernel."""
        return self._scorer(chosen, list(self._models(chosen)), signed)

    def alone(self, feature: int) -> tuple[Model, Scorer]:
        """The same for one feature of one column, with its model."""
        models = list(self._models(chosen := np.array([feature])))
        return models[0][1], self._scorer(chosen, models, signed=False)

    def _scorer(
        self, chosen: Integers, models: list[tuple[Integers, Model]], signed: bool
    ) -> Scorer:
        several = [(row, j) for row, j in enumerate(chosen.tolist()) if j in self.several]

        def scorer(orders: NDArray) -> Floats:
            out, places = np.empty((len(chosen), len(orders))), self._places(orders)
            for rows, model in models:
                if signed:
                    u, v = moments(model, len(rows), orders, places)
                    out[rows] = (u / np.sqrt(np.where(v > 0, v, np.inf))).T
                else:
                    _evaluate(model, orders, places, rows, out)
            for row, j in several:
                out[row] = as_score(self.several[j].in_pieces(orders, places), self.df[j])
            return out

        return scorer
