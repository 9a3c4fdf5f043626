"""Several nulls as one. This is the only place that puts the rows of parts in order."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import RowCounter
from permpipe.multiplicity.null import Null, Writer
from permpipe.multiplicity.rows import Rows, Tails


class StackedNull(Null):
    """The rows of `nulls`, by rising `keys` and then null after null. By default the keys are the
    features' numbers, so that a feature's rows stand together.

    Each part keeps its own rearrangements, and a row has the p that it would have alone. Only
    where the parts share theirs is a block a draw from the joint null distribution.
    """

    def __init__(self, nulls: Sequence[Null], keys: Sequence[Integers] | None = None) -> None:
        self._nulls, owners = nulls, [null.rows.owner for null in nulls]
        self._sorting = np.argsort(np.concatenate(keys or owners), kind="stable")
        labels = self._table([null.rows.labels for null in nulls])
        rows = Rows(labels, np.concatenate(owners)[self._sorting])
        place = (np.cumsum(rows.tested) - 1)[np.argsort(self._sorting)]
        ends = np.cumsum([len(owner) for owner in owners[:-1]], dtype=int)
        self.places = [
            own[null.rows.tested] for null, own in zip(nulls, np.split(place, ends), strict=True)
        ]
        self._parts = [
            (part, places[own])
            for null, places in zip(nulls, self.places, strict=True)
            for part, own in null.parts()
        ]
        super().__init__(
            max((null.drawn for null in nulls), key=lambda drawn: drawn.count),
            rows,
            Tails(self.joined(lambda x: x.tails.up), self.joined(lambda x: x.tails.down)),
            self.joined(lambda x: x.observed),
            self.joined(lambda x: x.tolerance),
        )

    def parts(self) -> list[tuple[Null, Integers]]:
        return self._parts

    def at_random(self) -> Self:
        other = self.over(self.drawn.at_random())
        other._parts = [(part.at_random(), places) for part, places in self._parts]
        return other

    def _table(self, by_null: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(by_null, ignore_index=True).take(self._sorting).reset_index(drop=True)

    def joined(self, of_part: Callable[[Any], NDArray]) -> Floats:
        """A number for each row, from a function that gives those of a part."""
        out = np.empty(sum(len(places) for places in self.places))
        for part, places in self._parts:
            out[places] = of_part(part)
        return out

    def _split(self, rows: Integers) -> Iterator[tuple[Null, Integers, Integers]]:
        """Each part that has some of the rows, their places among `rows`, and its own numbers."""
        for part, places in self._parts:
            if len(places):
                own = np.searchsorted(places, rows).clip(max=len(places) - 1)
                if len(at := np.flatnonzero(places[own] == rows)):
                    yield part, at, own[at]

    def _by_part(self, rows: Integers, scores: Floats, convert: Callable[..., Floats]) -> Floats:
        """The scores of `rows`, after `convert(part, its own rows, their scores)`."""
        out = np.empty(scores.shape)
        for part, at, own in self._split(rows):
            if len(at) == len(rows):  # which saves two copies
                return convert(part, own, scores)
            out[at] = convert(part, own, scores[at])
        return out

    def estimates(self, confidence: float) -> pd.DataFrame:
        return self._table([null.estimates(confidence) for null in self._nulls])

    def statistics(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        return self._by_part(rows, scores, lambda part, own, x: part.statistics(own, x, floor))

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        return self._by_part(rows, scores, lambda part, own, x: part.null_p(own, x))

    def kinds(self) -> Integers:
        out = np.empty(len(self), np.int64)
        for number, (part, places) in enumerate(self._parts):
            out[places] = part.kinds() * len(self._parts) + number
        return out

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        writers = [(part, at, part.writer(own, signed)) for part, at, own in self._split(rows)]

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            for part, at, write_part in writers:
                end = max(start, min(stop, part.drawn.count))
                write_part(start, end, out, places[at], first)
                if end < stop:  # this part has fewer rearrangements than another
                    out[places[at], first + end - start : first + stop - start] = np.nan

        return write

    def counter(self, rows: Integers, step_down: bool = False) -> RowCounter:
        if step_down and len(self._parts) > 1:  # the step-down order mixes the parts
            return super().counter(rows, step_down)
        counters = [(at, part.counter(own, step_down)) for part, at, own in self._split(rows)]

        def count(start: int, stop: int) -> Integers:
            out = np.empty((3, len(rows)), np.int64)
            for at, counter in counters:
                out[:, at] = counter(start, stop)
            return out

        return count


class MixedNull(StackedNull):
    """Of parts whose statistics differ.

    `scores`, `limits` and blocks, which compare rows, are `deviates`. All else is the parts' own.
    """

    def __init__(self, nulls: Sequence[Null]) -> None:
        super().__init__(nulls)
        both = self.deviates(np.arange(len(self)), np.c_[self.scores, self.limits])
        self.scores, self.limits = both.T.copy()

    def deviates(self, rows: Integers, scores: Floats) -> Floats:
        return self._by_part(rows, scores, lambda part, own, x: part.deviates(own, x))

    def block_of(self, rows: Integers, signed: bool = False) -> Callable[[int, int], Floats]:
        of_parts = super().block_of(rows, signed)
        return lambda start, stop: self.deviates(rows, of_parts(start, stop))

    def counter(self, rows: Integers, step_down: bool = False) -> RowCounter:
        # Even a lone part must not step down by itself: its rows may differ in degrees of freedom.
        return Null.counter(self, rows, step_down) if step_down else super().counter(rows)

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        return np.asarray(special.ndtr(-scores))

    def kinds(self) -> Integers:
        return np.zeros(len(self), np.int64)
