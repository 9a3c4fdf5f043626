"""Each row's score in any permutation: U / √V, or what matches it among several columns."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.simd.tiles import aligned
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.features import as_groups
from permpipe.methods.survival.gray import Gray
from permpipe.methods.survival.hypotheses import Hypotheses
from permpipe.methods.survival.kernel import Model, evaluate
from permpipe.methods.survival.null_model import Columns, NullModel
from permpipe.methods.survival.quadratic import Quadratic
from permpipe.methods.survival.restricted import restricted_means

# From permutations, in which sample i takes the values of sample `orders[b, i]`, to their scores:
# (rows, permutations).
Scorer = Callable[[NDArray], Floats]
_NO_ROWS = np.empty(0, np.int64)


def _evaluate(model: Model, orders: NDArray, places: NDArray, rows: Integers, out: Floats) -> None:
    evaluate(model, orders, places, aligned(model.tiles.shape[1:]), rows, out)


def _moments(model: Model, lanes: int, orders: NDArray, places: NDArray) -> Floats:
    """U and V: (2, permutations, lanes)."""
    out = np.empty((2 * lanes, len(orders)))
    _evaluate(model, orders, places, _NO_ROWS, out)
    return out.reshape(lanes, 2, -1).transpose(1, 2, 0)


def _places(null: NullModel, orders: NDArray) -> NDArray:
    return np.take(orders, null.sets.samples, axis=1).view(np.uint32)


def _title(null: NullModel, log_rank: bool) -> str:
    return "log-rank" if log_rank else "Fine-Gray score" if null.sets.carries else "Cox score"


class SeveralColumns(Quadratic):
    """The kernel gives the variance of each column and of each sum of two, and so their
    covariances."""

    def __init__(self, null: NullModel, columns: Columns, log_rank: bool) -> None:
        values = columns.values
        self.title, self.size, self._null = _title(null, log_rank), values.shape[1], null
        self._pairs = first, second = np.triu_indices(self.size, 1)
        lanes = np.c_[values, values[:, first] + values[:, second]]
        self._lanes = lanes.shape[1]
        alike = columns.at(np.zeros(self._lanes, int))
        self._model = null.model(alike._replace(values=lanes), log_rank)

    def moments(self, orders: NDArray) -> tuple[Floats, Floats]:
        size, (first, second) = self.size, self._pairs
        u, v = _moments(self._model, self._lanes, orders, _places(self._null, orders))
        covariance = v[:, :size, None] * np.eye(size)
        covariance[:, second, first] = (v[:, size:] - v[:, first] - v[:, second]) / 2
        return u[:, :size], covariance


class Scores:
    """Against each row's `null_values`, which are on the scale of its effect.

    Arrays cover all rows. Those that are not `usable` have no degree of freedom.
    """

    def __init__(
        self,
        cohort: Cohort,
        null: NullModel,
        tests: Hypotheses,
        usable: Flags,
        null_values: Floats,
        restricted_to: float | None = None,
    ) -> None:
        self.null, self.null_values = null, null_values
        self.spreads, self.chi_squared, self.observed = np.zeros((3, len(usable)))
        self.df = np.zeros(len(usable), np.int64)
        values, beside = np.zeros(tests.columns.values.shape), np.zeros(tests.beside.shape)
        (values[:, usable], beside[:, usable], _), self.spreads[usable] = null.columns(
            tests.columns.values[:, usable], tests.beside[:, usable]
        )
        self.columns = Columns(values, beside, null_values * self.spreads)
        # The rows of several columns: those columns, and their spreads.
        self.several = {
            j: null.columns(x, tests.beside[:, [j] * x.shape[1]])
            for j, x in tests.several.items()
            if usable[j]
        }
        plain = tests.of_groups & (not cohort.covariates) & (null_values == 0)
        self._log_rank = plain & (cohort.competing is None)
        self.apart: dict[int, Quadratic] = {}  # the rows that the tiles do not serve
        if restricted_to is not None:
            self.apart = restricted_means(cohort, tests, usable, restricted_to)
        elif cohort.competing is not None:
            for j in np.flatnonzero(plain & usable).tolist():
                x = as_groups(tests.columns.whole(j))
                self.apart[j] = Gray(cohort, x.values, len(x.levels or ()))
        for j in self.several.keys() - self.apart.keys():
            self.apart[j] = SeveralColumns(null, self.several[j][0], self._log_rank[j])
        self._observe(usable)

    def _observe(self, usable: Flags) -> None:
        unmoved = np.arange(len(self.columns.values), dtype=np.int32)[None]
        places, batch = _places(self.null, unmoved), 16 * self.null.batch(1)
        for first in range(0, len(usable), batch):
            own = first + np.flatnonzero(usable[first : first + batch])
            for rows, model in self._models(own):
                u, v = _moments(model, len(rows), unmoved, places)[:, 0]
                self.chi_squared[own[rows]] = chi_squared = u**2 / np.where(v > 0, v, 1)
                self.df[own[rows]] = v > 0
                self.observed[own[rows]] = np.sign(u) * np.sqrt(chi_squared)
        for j, test in self.apart.items():
            found = test.observed(unmoved, self.null_values[j])
            self.chi_squared[j], self.df[j], self.observed[j] = found

    def titles(self) -> list[str]:
        return [
            self.apart[j].title if j in self.apart else _title(self.null, log_rank)
            for j, log_rank in enumerate(self._log_rank)
        ]

    def _models(self, chosen: Integers) -> Iterator[tuple[Integers, Model]]:
        """Of the rows that lie in tiles, by kind, with their places among the `chosen`."""
        columns, single = self.columns.at(chosen), ~np.isin(chosen, list(self.apart))
        kinds = 2 * columns.apart() + self._log_rank[chosen]
        for kind in np.unique(kinds[single]):
            rows = np.flatnonzero(single & (kinds == kind))
            own = columns if len(rows) == len(chosen) else columns.at(rows)
            yield rows, self.null.model(own, log_rank=bool(kind % 2))

    def of(self, chosen: Integers, signed: bool = False) -> Scorer:
        """Lay some rows out for the kernel."""
        return self._scorer(chosen, list(self._models(chosen)), signed)

    def alone(self, row: int) -> tuple[Model, Scorer]:
        """The same for one row of one column, with its model."""
        models = list(self._models(chosen := np.array([row])))
        return models[0][1], self._scorer(chosen, models, signed=False)

    def _scorer(
        self, chosen: Integers, models: list[tuple[Integers, Model]], signed: bool
    ) -> Scorer:
        apart = [(row, j) for row, j in enumerate(chosen.tolist()) if j in self.apart]

        def scorer(orders: NDArray) -> Floats:
            out, places = np.empty((len(chosen), len(orders))), _places(self.null, orders)
            for rows, model in models:
                if signed:
                    u, v = _moments(model, len(rows), orders, places)
                    out[rows] = (u / np.sqrt(np.where(v > 0, v, np.inf))).T
                else:
                    _evaluate(model, orders, places, rows, out)
            for row, j in apart:
                scores = self.apart[j].scores(orders, self.df[j])
                out[row] = scores if signed else np.abs(scores)
            return out

        return scorer
