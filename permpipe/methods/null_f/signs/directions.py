"""The signs that turn a term's columns into its null directions, U = P·diag(s)·W."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.rearrangements import Shuffles, SignFlips
from permpipe.engine.rounds import Auto
from permpipe.methods.null_f.kernel import RUN
from permpipe.methods.null_f.signs import kernel
from permpipe.methods.null_f.signs.flipped import sample_weights

Signs = NDArray[np.int8]  # (draw, unit)
_MOST_ENUMERATED = 16  # units, whose signs are all looked at
_ALIKE = 0.1  # two directions are alike if the squared sines of their angles add up to less
_COMPARED = 400  # columns of U, to see how often that is
_BATCH_CELLS = 2**20


class Directions:
    """Each distinct direction once, in an order that does not depend on how many are `wanted`.

    The samples of one of `units` share a sign. Only `rows`, which carry the term, have any.
    Signs that give one U can differ in V. `noise`, by sample, chooses among them, so that the order
    of the samples does not.
    """

    def __init__(self, basis: Basis, units: Blocks, noise: Floats, wanted: int, seed: int) -> None:
        tested, blocks = basis.tested[..., 0], basis.blocks
        rows = blocks.members if blocks.count else np.arange(tested.shape[1])
        self.rows = rows[np.linalg.norm(tested, axis=0)[rows] > 1e-8]  # block after block
        self._units, self._seed = Blocks(units.at(self.rows)), seed
        self._noise = self._units.sums(noise[self.rows])
        of_blocks = blocks.indicators(len(rows)) * basis.of_blocks
        self._model = np.column_stack([of_blocks, *basis.columns])
        self._tested = tested[:, self.rows]
        self._flipped = self._tested * sample_weights(basis)[self.rows, 0]
        self.enumerated = self._units.count <= _MOST_ENUMERATED
        self.distinct = len(self._listed) if self.enumerated else Auto().most
        # Directions that are alike tell no more than one does, but would lower the smallest p.
        if self.distinct > (enough := self._enough()):
            self.distinct, self.enumerated = enough, False
        self.draws = min(self.distinct, wanted)

    def signs(self, start: int, stop: int) -> Iterator[Floats]:
        """Batches of (draw, row). A draw that repeats an earlier one is left out."""
        numbers, signs = self._kept
        first, last = np.searchsorted(numbers, [start, stop])
        return (x[:, self._units.codes].astype(float) for x in self._batches(signs[first:last]))

    @property
    def count(self) -> int:
        return len(self._kept[0])

    def weights(self, signs: NDArray, columns: Floats) -> Floats:
        """(draw, column, row), whose products with residuals are those of an orthonormal basis of
        P·diag(s)·`columns`. A direction that P takes away is all 0."""
        flipped = signs[:, None] * columns
        fitted = flipped @ self._model[self.rows]
        sizes, axes = np.linalg.eigh(columns @ columns.T - fitted @ fitted.transpose(0, 2, 1))
        scale = np.where(sizes > kernel.LEAST_LEFT, sizes, np.inf) ** -0.5
        return np.asarray((axes * scale[:, None]).transpose(0, 2, 1) @ flipped)

    def _batches(self, signs: Signs) -> Iterator[Signs]:
        step = max(RUN, _BATCH_CELLS // self._tested.size)
        return (signs[first : first + step] for first in range(0, len(signs), step))

    @cached_property
    def _loss(self) -> Floats:
        """sᵀ·loss·s is the squared length that diag(s)·W loses under P."""
        model = self._model[self.rows]
        loss = (model @ model.T) * (self._tested.T @ self._tested)
        return np.ascontiguousarray(self._units.sums(self._units.sums(loss).T))

    @cached_property
    def _listed(self) -> Signs:
        """The half of all signs that lose least, in a seeded order. The others gather on few
        samples, and give the null a longer tail than the term has."""
        units, count = self._units.count, 2 ** (self._units.count - 1)  # −s gives the U of s
        signs = SignFlips(units, permutations=2 * count, seed=0).draw(0, count).astype(np.int8)
        marks = self._marks(signs)
        signs, marks = signs[~np.isnan(marks)], marks[~np.isnan(marks)]
        if not len(signs):
            return signs
        loss = ((signs @ self._loss) * signs).sum(axis=1)
        least = np.flatnonzero(loss <= np.median(loss) + 1e-9)
        least = least[np.argsort(np.abs(signs[least] @ self._noise))]
        least = least[_firsts(marks[least])]
        signs = signs[least[np.argsort(marks[least])]]
        order = Shuffles(np.arange(len(signs)), permutations=1, seed=self._seed, stream="order")
        return np.asarray(signs[order.draw(0, 1)[0]])

    def _first(self, count: int) -> tuple[Integers, Signs]:
        """Of so many draws, the numbers and signs of those that give a new direction."""
        units = self._units.count
        if units <= _MOST_ENUMERATED:
            return np.arange(count), self._listed[:count]
        flips = SignFlips(units, permutations=1, seed=self._seed)
        orders = Shuffles(np.arange(units), permutations=1, seed=self._seed, stream="order")
        found = []
        for signs, order in zip(flips.batches(0, count), orders.batches(0, count), strict=True):
            kernel.balance(signs, order, self._loss, signs @ self._loss)
            found.append(signs.astype(np.int8))
        signs = np.vstack(found)
        numbers = _firsts(self._marks(signs))
        return numbers, signs[numbers]

    @cached_property
    def _kept(self) -> tuple[Integers, Signs]:
        return self._first(self.draws)

    def _spanned(self, signs: Signs) -> Floats:
        """U itself: (draw, column, sample)."""
        weights = self.weights(signs[:, self._units.codes], self._flipped)
        spanned = -(weights @ self._model[self.rows]) @ self._model.T
        spanned[..., self.rows] += weights
        return np.asarray(spanned)

    def _marks(self, signs: Signs) -> Floats:
        """A number that tells each direction from the others; NaN where its rank is too low."""
        probe, marks = np.sin(np.arange(1.0, len(self._model) + 1) ** 2), []
        probe = (probe - self._model @ (probe @ self._model))[self.rows]
        for batch in self._batches(signs):
            weights = self.weights(batch[:, self._units.codes], self._flipped)
            whole = np.all(weights.any(axis=2), axis=1)
            marks.append(np.where(whole, np.linalg.norm(weights @ probe, axis=1), np.nan))
        return np.concatenate(marks)

    def _enough(self) -> int:
        """The number of directions among which each has about two that are like it."""
        width = len(self._tested)
        signs = self._first(min(self.distinct, max(_COMPARED // width, 16)))[1]
        if not (count := len(signs)):
            return 0
        spanned = self._spanned(signs).reshape(count * width, -1)
        shared = np.square(spanned @ spanned.T).reshape(count, width, count, width).sum(axis=(1, 3))
        alike = int((width - shared < _ALIKE).sum()) - count
        return 2 * count * (count - 1) // alike if alike else self.distinct


def _firsts(marks: Floats) -> Integers:
    """Where each distinct mark first stands."""
    order = np.argsort(marks)[: np.count_nonzero(~np.isnan(marks))]
    starts = np.flatnonzero(np.diff(marks[order], prepend=-1) > 1e-11)
    return np.sort(np.minimum.reduceat(order, starts))
