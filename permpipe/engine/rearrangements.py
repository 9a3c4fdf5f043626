"""The reference set of a test: enumerated where it is small enough, drawn otherwise."""

import hashlib
import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, ndtri

from permpipe.engine import draws
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.rounds import JOINT_DRAWS, Auto, Budget, budget, round_ends
from permpipe.errors import InputError, counted
from permpipe.info import Info

COUNTLESS = 2**62  # stands for any number of rearrangements that is past counting
_BATCH_CELLS = 2**19
Permutations = int | Auto | Budget


def stream_key(seed: int, stream: str) -> np.uint64:
    """The key of a seed's random numbers for one purpose."""
    digest = hashlib.sha256(f"{seed} {stream}".encode()).digest()
    return np.uint64(int.from_bytes(digest[:8], "little"))


class Rearrangements:
    """`count` rearrangements of `size` items, each a function of the seed and its number."""

    share_of_one = 0.0  # 1 / the distinct rearrangements, even where those are past counting

    def __init__(
        self, size: int, distinct: int, permutations: Permutations, seed: int, stream: str
    ) -> None:
        self.seed = seed
        self.size = size
        self.distinct = min(distinct, COUNTLESS)
        self._choose(permutations if isinstance(permutations, Budget) else budget(permutations))
        self._key = stream_key(seed, stream)

    def _choose(self, allowed: Budget) -> None:
        self._allowed = allowed
        # From this many `permutations` on, they are enumerated.
        self.enumerated_from = self.distinct if self.distinct <= allowed.enumerable else COUNTLESS
        self.exact = self.enumerated_from <= allowed.most
        self.count = self.distinct if self.exact else allowed.draws
        self.rounds = round_ends(self.count) if allowed.in_rounds and not self.exact else []

    def at_random(self) -> "Rearrangements":
        """The same, but never enumerated."""
        drawn = copy(self)
        drawn._choose(replace(self._allowed, enumerable=0))
        return drawn

    def draw(self, start: int, stop: int) -> NDArray:
        """One row for each rearrangement from `start` up to `stop`."""
        raise NotImplementedError

    def batches(self, start: int, stop: int, most: int = 4096) -> Iterator[NDArray]:
        """`draw`, in pieces small enough that memory does not grow with the range."""
        step = min(most, max(64, _BATCH_CELLS // self.size))
        for first in range(start, stop, step):
            yield self.draw(first, min(first + step, stop))

    def joint(self) -> Self:
        """Those that all rows share: in rounds only the first ones, and otherwise all."""
        if not self.rounds:
            return self
        first = copy(self)
        first.count, first.rounds = min(self.count, JOINT_DRAWS), []
        return first

    @property
    def with_observed(self) -> int:
        """Their number with the data as observed, which an enumeration holds already."""
        return self.count + (not self.exact)

    @property
    def reference(self) -> slice:
        """Of the observed value followed by every rearrangement's, those that form the null."""
        return slice(int(self.exact), None)

    def p_values(self, counts: ArrayLike, totals: ArrayLike | None = None) -> Floats:
        """From how many rearrangements were at least as extreme, out of `totals` or all."""
        return p_values(counts, self.count if totals is None else totals, self.exact)

    def smallest_p(self, ties: int = 1) -> float:
        """`ties` is how many rearrangements of an enumeration must equal the observed one."""
        return min(1.0, float(self.p_values(ties if self.exact else 0)))

    def describe(self) -> Info:
        rounds: Info = {"rounds": True} if self.rounds else {}
        return {"permutations": self.count, "exact": self.exact, "seed": self.seed, **rounds}

    def resolution(self, auto: bool, factor: int = 1) -> Info:
        """For `info`: how small a p-value can be, and what would make it smaller."""
        if self.exact:
            remedy = "Only more samples can help."
        elif self.rounds:
            remedy = "Raise the limit, as in `permutations: {auto: true, most: 10000000}`."
        elif self.count >= Auto().most:
            remedy = "Raise `permutations`."
        else:
            remedy = "Set `permutations: auto`, which draws more where the p-value is small."
        info: Info = {"smallest_p": min(1.0, factor * self.smallest_p()), "remedy": remedy}
        return info | ({"auto": True} if auto else {})

    def __str__(self) -> str:
        if self.exact:
            return f"All {counted(self.count, 'distinct rearrangement')}."
        limit = "In rounds, up to " if self.rounds else ""
        whole = "more than 10¹⁸" if self.distinct >= COUNTLESS else f"{self.distinct:,}"
        return f"{limit}{self.count:,} random rearrangements, seed {self.seed}, of {whole}."

    def _uniform(self, start: int, stop: int, width: int) -> NDArray[np.float64]:
        out = np.empty((stop - start, width))
        draws.uniform(self._key, start, out)
        return out


def _multinomial(sizes: Integers) -> int:
    ways, placed = 1, 0
    for size in sizes.tolist():
        placed += size
        ways *= math.comb(placed, size)
        if ways >= COUNTLESS:
            return COUNTLESS
    return ways


def _edges(changes: Flags) -> Integers:
    return np.flatnonzero(np.r_[True, changes, True])


class Shuffles(Rearrangements):
    """Permutations within strata. Entry (b, i) is the sample that takes sample i's place.

    Places with the same `cells` code are alike to the statistic, so an enumeration visits each
    way of filling the cells once. Random draws do not depend on `cells`.
    """

    def __init__(
        self,
        cells: ArrayLike,
        strata: ArrayLike | None = None,
        *,
        permutations: Permutations,
        seed: int,
        stream: str = "shuffles",
    ) -> None:
        cells = np.asarray(cells)
        labels = np.zeros(len(cells), int) if strata is None else np.asarray(strata)
        # Strata go by their first sample, so that renaming one changes no draw.
        _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
        stratum = first[codes]
        self._slots = np.argsort(stratum, kind="stable")
        self._by_cell = np.lexsort((cells, stratum))
        new_stratum = np.diff(stratum[self._slots]) != 0
        ordered = cells[self._by_cell]
        self._edges = _edges(new_stratum)
        self._cell_edges = _edges(new_stratum | (ordered[1:] != ordered[:-1]))
        starts = np.searchsorted(self._cell_edges, self._edges[1:-1])
        totals = [_multinomial(sizes) for sizes in np.split(np.diff(self._cell_edges), starts)]
        self._totals = np.array(totals, dtype=np.int64)
        alike, whole = (gammaln(np.diff(x) + 1).sum() for x in (self._cell_edges, self._edges))
        self.share_of_one = math.exp(alike - whole)
        super().__init__(len(cells), math.prod(totals), permutations, seed, stream)

    def draw(self, start: int, stop: int) -> NDArray[np.int32]:
        out = np.empty((stop - start, self.size), np.int32)
        if self.exact:
            draws.unrank(start, self._by_cell, self._edges, self._cell_edges, self._totals, out)
        else:
            draws.shuffle(self._key, start, self._slots, self._edges, out)
        return out


class SignFlips(Rearrangements):
    """Rows of +1 and −1."""

    def __init__(self, size: int, *, permutations: Permutations, seed: int) -> None:
        super().__init__(size, 2 ** min(size, 62), permutations, seed, "signs")
        self.share_of_one = 0.5**size

    def draw(self, start: int, stop: int) -> NDArray[np.float64]:
        if self.exact:
            return 1.0 - 2.0 * (np.arange(start, stop)[:, None] >> np.arange(self.size) & 1)
        return np.where(self._uniform(start, stop, self.size) < 0.5, -1.0, 1.0)


class Rotations(Rearrangements):
    """The first `columns` columns of Haar-distributed orthogonal matrices: (b, size, columns)."""

    def __init__(self, size: int, columns: int, *, permutations: Permutations, seed: int) -> None:
        super().__init__(size, COUNTLESS, permutations, seed, "rotations")
        self._columns = columns

    def draw(self, start: int, stop: int) -> NDArray[np.float64]:
        normal = ndtri(self._uniform(start, stop, self._columns * self.size))
        frame = normal.reshape(-1, self._columns, self.size)
        # Gram-Schmidt fixes the signs that QR leaves open, which makes the frame uniform.
        for j in range(self._columns):
            for i in [*range(j), *range(j)]:
                frame[:, j] -= frame[:, i] * (frame[:, i] * frame[:, j]).sum(1, keepdims=True)
            frame[:, j] /= np.linalg.norm(frame[:, j], axis=1, keepdims=True)
        return frame.transpose(0, 2, 1)


class Given(Rearrangements):
    """A user's own rows of sample numbers, or of signs. With the identity they count as whole."""

    def __init__(self, rows: ArrayLike, size: int, *, signs: bool) -> None:
        rows = np.asarray(rows)
        identity = np.ones(size) if signs else np.arange(size)
        if rows.ndim != 2 or rows.shape[1] != size or not len(rows):
            raise InputError(
                f"`permutations` has shape {rows.shape}. Give a number, or a matrix with one row "
                f"for each rearrangement and {size} columns."
            )
        bad = ((np.abs(rows) if signs else np.sort(rows, axis=1)) != identity).any(axis=1)
        if bad.any():
            kind = "only +1 and -1" if signs else f"each of 0 to {size - 1} once"
            raise InputError(f"Row {bad.argmax()} of `permutations` must hold {kind}.")
        whole = bool((rows == identity).all(axis=1).any())
        super().__init__(size, len(rows) if whole else COUNTLESS, len(rows), 0, "given")
        self._rows = np.ascontiguousarray(rows, np.float64 if signs else np.int32)

    def draw(self, start: int, stop: int) -> NDArray:
        return self._rows[start:stop]

    def at_random(self) -> Self:
        return self


class Derived(Rearrangements):
    """Those of `source`, from its number `first` on, converted to rearrangements of `size`."""

    def __init__(
        self, source: Rearrangements, size: int, convert: Callable[..., NDArray], first: int = 0
    ) -> None:
        super().__init__(size, source.distinct, source._allowed, source.seed, "derived")
        self._source, self._convert, self._first = source, convert, first

    def draw(self, start: int, stop: int) -> NDArray:
        return self._convert(self._source.draw(self._first + start, self._first + stop))

    def batches(self, start: int, stop: int, most: int = 4096) -> Iterator[NDArray]:
        first = self._first
        return map(self._convert, self._source.batches(first + start, first + stop, most))

    def at_random(self) -> "Derived":
        return Derived(self._source.at_random(), self.size, self._convert, self._first)
