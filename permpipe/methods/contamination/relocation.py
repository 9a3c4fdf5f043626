"""The permutation distribution of the relocated difference, for a set of testable traits."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from permpipe.cores import in_threads
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.precision import coarseness
from permpipe.engine.rearrangements import Permutations, Shuffles
from permpipe.engine.screening import magnitude, tie_tolerance
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import tiled
from permpipe.methods.contamination import kernel
from permpipe.methods.contamination.any_kernel import as_small_a_p
from permpipe.methods.contamination.cohort import StatusCohort

NULL_CELLS = 2**23  # null statistics that a thread holds at once, unless one trait has more
_CACHED_TRAITS = 4 * LANES  # few enough to stay in cache while the permutations go by
_SKEWNESS_TIE = 1e-9  # ten times the error of skewness from power sums


@dataclass(frozen=True, eq=False)
class Observed:
    """The groups as labelled, seen by the same arithmetic as every permutation."""

    row: Floats  # all that the kernel gives
    higher: Flags  # the direction taken
    skewness: Floats  # (trait, group)
    opposed: Flags  # skewness points against the order of the means


class Relocation:
    """The traits `rows` of a cohort, on the samples `kept`, each sorted once."""

    def __init__(
        self,
        cohort: StatusCohort,
        rows: Integers,
        moved: Integers,
        direction: str,
        two_sided: bool = False,
        kept: Flags | slice = slice(None),
    ) -> None:
        self.direction, self.two_sided = kernel.Direction[direction.upper()], two_sided
        self.positive, self.stratum = cohort.positive[kept], cohort.stratum[kept]
        negatives = np.bincount(self.stratum[~self.positive], minlength=self.stratum[-1] + 1)
        starts = np.searchsorted(self.stratum, np.arange(len(negatives)))
        fewer = min(np.flatnonzero(~self.positive), np.flatnonzero(self.positive), key=len)
        self.seats = kernel.Seats(
            self.stratum, starts + negatives, np.flatnonzero(~self.positive), fewer
        )

        values = np.ascontiguousarray(cohort.values[rows][:, kept])
        present, sizes = ~np.isnan(values), cohort.sizes[rows]
        order = np.argsort(values, axis=1, kind="stable").astype(np.int32)
        lowest = np.fmin.reduce(values, axis=1)
        self.range = np.fmax.reduce(values, axis=1) - lowest
        scaled = (values - lowest[:, None]) / self.range[:, None]
        scaled = np.where(present, scaled - np.nanmean(scaled, axis=1, keepdims=True), 0)
        squares = scaled * scaled
        powers = np.stack([x.sum(axis=1) for x in (scaled, squares, squares * scaled)], axis=1)
        raw = cohort.raw[rows].T
        tie = tie_tolerance(magnitude(raw) * coarseness(raw), self.range)
        skewness_tie = _SKEWNESS_TIE + 4 * tie / np.sqrt(powers[:, 1] / sizes.sum(axis=1))
        tolerances = np.stack([tie, skewness_tie], axis=1)
        self.traits = kernel.Sorted(scaled, present, order, sizes, moved[rows], powers, tolerances)
        self.columns = moved.shape[1]

    def shuffles(self, permutations: Permutations, seed: int) -> Shuffles:
        return Shuffles(self.positive, self.stratum, permutations=permutations, seed=seed)

    def _sweep(
        self,
        batches: Iterable[NDArray],
        rows: slice = slice(None),
        counts: Integers | None = None,
        kept: Floats | None = None,
    ) -> None:
        """Run the kernel, which adds to `counts` and fills `kept`."""
        traits = self.traits.part(rows)
        tiles = tiled(traits.values.T)
        kept = np.empty((0, 0, 0)) if kept is None else kept
        skewed = (
            self.direction == kernel.Direction.SKEWNESS
            or counts is not None
            or kept.shape[1] > self.columns
        )
        rule = kernel.Rule(self.direction, self.two_sided, skewed)
        if counts is None:
            observed, counts = np.empty((0, 0)), np.empty((0, 0), np.int64)
        else:
            observed = self.observed.row[rows]
        done = 0
        for decks in batches:
            for first in range(0, len(traits.values), _CACHED_TRAITS):
                at = slice(first, first + _CACHED_TRAITS)
                output = kernel.Recording(observed[at], counts[at], kept[at], done)
                kernel.relocate(
                    decks, self.seats, traits.part(at), tiles[first // LANES :], rule, output
                )
            done += len(decks)

    @cached_property
    def observed(self) -> Observed:
        kept = np.empty((len(self.range), self.columns + 4, 1))
        self._sweep([np.arange(len(self.positive), dtype=np.int32)[None]], kept=kept)
        row = kept[:, :, 0].copy()
        sign, negative, positive, plain = row[:, self.columns :].T
        tie, skewness_tie = self.traits.tolerances.T
        gap = negative - positive
        opposed = (abs(gap) > skewness_tie) & (abs(plain) > tie) & (gap * plain > 0)
        return Observed(row, sign > 0, np.stack([negative, positive], axis=1), opposed)

    def _no_counts(self) -> Integers:
        return np.zeros((len(self.range), 3 * self.columns + 1), np.int64)

    def tally(self, shuffles: Shuffles, start: int, stop: int) -> Integers:
        """(trait, 3P + 1), as `Recording` counts."""
        counts = self._no_counts()
        self._sweep(shuffles.batches(start, stop), counts=counts)
        return counts

    def inference(
        self, shuffles: Shuffles, counts: Integers | None, threads: int, p_any: Floats | None = None
    ) -> dict[str, Floats]:
        """The columns that come from the null distribution, with traits in rows.

        Without `counts`, they are tallied here. With them, several percentages need `p_any`.
        """
        if counts is None:
            counts = self._no_counts()
            p_any = self.any_percentage(shuffles, 0, len(self.range), threads, counts)
        reached, held, summed = np.split(counts[:, :-1], 3, axis=1)
        p = shuffles.p_values(reached)
        mean = summed / (kernel.FIXED_POINT * shuffles.count)
        return {
            "p": p,
            "p_any_percentage": p[:, 0].copy() if p_any is None else p_any,
            "p_doubled": np.minimum(2 * shuffles.p_values(held), 1),
            "permutations": np.full(p.shape, float(shuffles.count)),
            # With nobody moved it is known to be 0.
            "expected_difference": np.where(self.traits.moved, mean * self.range[:, None], 0),
            "skewness_p": shuffles.p_values(counts[:, -1]),
        }

    def any_percentage(
        self,
        shuffles: Shuffles,
        start: int,
        stop: int,
        threads: int,
        counts: Integers | None = None,
    ) -> Floats:
        """Needs each trait's whole null, so it goes through the traits a block at a time."""
        traits, total = stop - start, shuffles.with_observed
        size = max(1, min(NULL_CELLS // (self.columns * total), -(-traits // threads)))
        if LANES < size < traits:
            size -= size % LANES
        # With the draws kept, smaller blocks cost nothing, and their nulls stay in the cache.
        kept = None
        if traits > _CACHED_TRAITS and shuffles.count * shuffles.size <= NULL_CELLS // 2:
            kept, size = list(shuffles.batches(0, shuffles.count)), min(size, _CACHED_TRAITS)
        observed, ties = self.observed.row[:, : self.columns], self.traits.tolerances[:, 0]

        mine = threading.local()  # fresh memory for every block would cost a tenth of the time

        def block(first: int) -> Integers:
            rows = slice(first, min(first + size, stop))
            if not hasattr(mine, "null"):
                mine.null = np.empty((size, self.columns, total))
            null = mine.null[: len(ties[rows])]
            null[:, :, -1] = observed[rows]  # an enumeration holds it, and overwrites this
            part = None if counts is None else counts[rows]
            self._sweep(kept or shuffles.batches(0, shuffles.count), rows, part, null)
            return np.asarray(as_small_a_p(null, observed[rows].copy(), ties[rows].copy()))

        blocks = in_threads(block, range(start, stop, size), threads)
        return p_values(np.concatenate([np.zeros(0), *blocks]), total, holds_observed=True)
