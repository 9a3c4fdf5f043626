"""The joint null distribution of all rows of the results, computed as it is asked for."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.kernels import permutation as kernels
from permpipe.kernels.null_matrix import tally_rows
from permpipe.kernels.tiles import tiled, untiled
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.draws import Draws
from permpipe.methods.permutation.response import Response
from permpipe.methods.permutation.scorer import Layout, Scorer
from permpipe.resampling.rearrangements import Rearrangements

Rows = NDArray[np.int64]
_KEPT_DRAW_BYTES = 2**27
_BLOCK_CELLS = 2**20


class Null:
    """Row arrays cover the testable rows only, which `tested` marks among those of `labels`.

    A score is a statistic turned so that larger is more extreme, on a scale that all rows share.
    """

    rearrangements: Rearrangements
    labels: pd.DataFrame  # feature, term, n, note
    owner: Rows  # the number of each label's feature
    tested: NDArray[np.bool_]
    observed: Floats  # signed, on the scale of the scores
    tolerance: Floats

    def turn(self, up: Floats, down: Floats) -> None:
        """Set each feature's alternative: the score is max(up · s, down · s)."""
        self.up, self.down = up[self.owner[self.tested]], down[self.owner[self.tested]]
        self.scores = np.maximum(self.up * self.observed, self.down * self.observed)
        self.limits = self.scores - self.tolerance
        self.order = np.argsort(self.scores, kind="stable")

    def block(self, start: int, stop: int) -> Floats:
        """The scores of every row for a short range of rearrangements."""
        raise NotImplementedError

    def whole(self, rows: Rows, signed: bool = False) -> Floats:
        """Some rows' scores: first as observed, then for every rearrangement."""
        raise NotImplementedError

    def statistics(self, rows: Rows, scores: Floats, floor: float = 0.0) -> Floats:
        return scores

    def columns(self) -> dict[str, Floats]:
        """`effect` and `statistic`."""
        raise NotImplementedError

    def blocks(self, start: int, stop: int) -> Iterator[Floats]:
        step = 32 * min(128, max(2, _BLOCK_CELLS // 32 // len(self.order)))
        for first in range(start, stop, step):
            yield self.block(first, min(first + step, stop))

    def count(self, block: Floats, counts: NDArray[np.int64]) -> None:
        tally_rows(block, self.order, self.limits, counts)

    def tally(self, start: int, stop: int, step_down: bool) -> NDArray[np.int64]:
        """How often each row's score was reached, was defined, and was reached step-down."""
        counts = np.zeros((3, len(self.order)), np.int64)
        for block in self.blocks(start, stop):
            self.count(block, counts)
        return counts


class KernelNull(Null):
    def __init__(self, draws: Draws, response: Response) -> None:
        self.rearrangements = draws.rearrangements
        self.scorers = [Scorer(draws, term, response) for term in draws.design.terms]
        width = len(response.owner)
        everything, ones = np.arange(width), np.ones(width)
        self._observed = np.empty((len(self.scorers), width))
        for scorer, out in zip(self.scorers, self._observed[:, :, None], strict=True):
            layout = scorer.layout(everything, ones, ones, ones)
            kernels.scores(*layout, scorer.encode(None), scorer.workspace(), everything, 0, out)
            undefined = np.isnan(out[:, 0]) | (scorer.sizes < 2)
            if not draws.design.flips:
                undefined |= ~scorer.varies()
            inputs.add_note(scorer.notes, undefined, "too few values to test this term")
        notes = self._by_row([scorer.notes for scorer in self.scorers])
        self.tested = pd.isna(notes)
        self.owner = np.repeat(response.owner, len(self.scorers))
        self.labels = pd.DataFrame(
            {
                "feature": inputs.text_column(response.features).take(self.owner),
                "term": inputs.text_column(
                    [x.term.name + label for label in response.labels for x in self.scorers]
                ),
                "n": self._by_row([scorer.sizes for scorer in self.scorers]),
                "note": inputs.text_column(notes),
            }
        )
        self._column, self._term = np.divmod(np.flatnonzero(self.tested), len(self.scorers))
        self.observed = self.by_tested_row(self._observed)
        self.tolerance = self.by_tested_row([scorer.tolerance for scorer in self.scorers])

    @staticmethod
    def _by_row(by_term: Any) -> NDArray:
        return np.transpose(by_term).ravel()

    def by_tested_row(self, by_term: Any) -> NDArray:
        return self._by_row(by_term)[self.tested]

    def columns(self) -> dict[str, Floats]:
        pairs = zip(self.scorers, self._observed, strict=True)
        return {
            "effect": self.by_tested_row([scorer.effects() for scorer in self.scorers]),
            "statistic": self.by_tested_row([scorer.reported(scores) for scorer, scores in pairs]),
        }

    def statistics(self, rows: Rows, scores: Floats, floor: float = 0.0) -> Floats:
        return self.scorers[0].statistics(scores, floor)

    def _layouts(self, rows: Rows, signed: bool = False) -> list[tuple[int, Layout, Rows]]:
        """For each term among `rows`: its number, its layout, and its places in `rows`."""
        parts = []
        for term in np.unique(self._term[rows]):
            places = np.flatnonzero(self._term[rows] == term)
            own = rows[places]
            up, down = np.ones((2, len(own))) if signed else (self.up[own], self.down[own])
            layout = self.scorers[term].layout(self._column[own], up, down, self.limits[own])
            parts.append((term, layout, places))
        return parts

    @cached_property
    def _all_rows(self) -> list[tuple[int, Layout, Rows]]:
        return self._layouts(np.arange(len(self.order)))

    @cached_property
    def _ascending(self) -> list[tuple[int, Layout, Rows]]:
        return self._layouts(self.order)

    def _encoded(self, start: int, stop: int) -> Iterator[list[NDArray]]:
        for drawn in self.rearrangements.batches(start, stop):
            yield [scorer.encode(drawn) for scorer in self.scorers]

    @cached_property
    def _kept_draws(self) -> list[list[NDArray]] | None:
        count = self.rearrangements.count
        small = count * sum(x.encode(None).nbytes for x in self.scorers) <= _KEPT_DRAW_BYTES
        return list(self._encoded(0, count)) if small else None

    def _write(self, layouts: list, batches: Any, first: int, out: Floats) -> Floats:
        for encoded in batches:
            for term, layout, places in layouts:
                work = self.scorers[term].workspace()
                kernels.scores(*layout, encoded[term], work, places, first, out)
            first += len(encoded[0])
        return out

    def block(self, start: int, stop: int) -> Floats:
        out = np.empty((len(self.order), stop - start))
        return self._write(self._all_rows, self._encoded(start, stop), 0, out)

    def whole(self, rows: Rows, signed: bool = False) -> Floats:
        count = self.rearrangements.count
        out = np.empty((len(rows), 1 + count))
        out[:, 0] = (self.observed if signed else self.scores)[rows]
        batches = self._kept_draws or self._encoded(0, count)
        return self._write(self._layouts(rows, signed), batches, 1, out)

    def tally(self, start: int, stop: int, step_down: bool) -> NDArray[np.int64]:
        if step_down and len(self.scorers) > 1:  # the step-down order mixes the terms
            return super().tally(start, stop, step_down)
        out = np.empty((3, len(self.order)), np.int64)
        for term, layout, places in self._ascending:
            scorer, counts = self.scorers[term], tiled(np.zeros((3, len(places))))
            for drawn in self.rearrangements.batches(start, stop):
                kernels.tally(*layout, scorer.encode(drawn), scorer.workspace(), step_down, counts)
            out[:, self.order[places]] = untiled(counts, len(places))
        return out
