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

    def estimates(self, confidence: float) -> pd.DataFrame:
        return self._table([null.estimates(confidence) for null in self._nulls])

    def statistics(self, rows: Integers, scores: Floats, floor: float = 0.0) -> Floats:
        out = np.empty(scores.shape)
        for part, at, own in self._split(rows):
            if len(at) == len(rows):  # which saves two copies
                return part.statistics(own, scores, floor)
            out[at] = part.statistics(own, scores[at], floor)
        return out

    def null_p(self, block: Floats) -> Floats:
        out = np.empty(block.shape)
        for part, places in self._parts:
            out[places] = part.null_p(block[places])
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

    def counter(self, rows: Integers) -> RowCounter:
        counters = [(at, part.counter(own)) for part, at, own in self._split(rows)]

        def count(start: int, stop: int) -> Integers:
            out = np.empty((2, len(rows)), np.int64)
            for at, counter in counters:
                out[:, at] = counter(start, stop)
            return out

        return count

    def tally(self, start: int, stop: int, step_down: bool) -> Integers:
        if step_down and len(self._parts) > 1:  # the step-down order mixes the parts
            return super().tally(start, stop, step_down)
        out = np.empty((3, len(self)), np.int64)
        for part, places in self._parts:
            if len(places):
                out[:, places] = part.tally(start, stop, step_down)
        return out


class MixedNull(StackedNull):
    """Of parts whose statistics differ.

    `scores`, `limits` and `block`, which compare rows, are `deviates`. All else is the parts' own.
    """

    def __init__(self, nulls: Sequence[Null]) -> None:
        super().__init__(nulls)
        self.scores = self.joined(lambda x: x.deviates(x.scores[:, None])[:, 0])
        self.limits = self.joined(lambda x: x.deviates(x.limits[:, None])[:, 0])

    def block(self, start: int, stop: int) -> Floats:
        out = super().block(start, stop)
        for part, places in self._parts:
            out[places] = part.deviates(out[places])
        return out

    def null_p(self, block: Floats) -> Floats:
        return np.asarray(special.ndtr(-block))
