"""Features that share their degrees of freedom and rearrangements, laid out for the kernel."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.design.groups import bartlett_correction, by_group
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.pool_kernel import keys_for
from permpipe.engine.pooling import Pool
from permpipe.engine.rearrangements import Permutations, Shuffles
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled
from permpipe.methods.null_f import kernel
from permpipe.methods.null_f.options import NullFOptions

_MOST_TABLED = 2000  # halves, whose sums then fit the second-level cache


def half_shuffles(codes: Integers, scheme: str, permutations: Permutations, seed: int) -> Shuffles:
    """Rearrangements whose cells are the halves of the groups."""
    cells = 2 * codes
    for members in by_group(np.arange(len(codes)), codes):
        cells[members[len(members) // 2 :]] += 1
    strata = codes if scheme == "within" else None
    return Shuffles(cells, strata, permutations=permutations, seed=seed)


class _HalfTable:
    """Every first half that the groups can draw, group after group."""

    def __init__(self, codes: Integers) -> None:
        groups = by_group(np.arange(len(codes)), codes)
        halves = [half for x in groups for half in combinations(x, len(x) // 2)]
        self.edges = np.array([(0, len(half)) for half in halves])
        self.members = np.zeros((len(halves), self.edges.max()), np.int32)
        # A half is known by its group's offset, plus a bit for each of its samples.
        self._bits = np.empty(len(codes), np.int64)
        for members in groups:
            self._bits[members] = 1 << np.arange(len(members))
        self._offsets = np.cumsum([0, *(1 << len(x) for x in groups)])
        self._firsts = np.cumsum([0, *(len(x) // 2 for x in groups[:-1])])
        self._rows = np.empty(self._offsets[-1], np.int32)
        for row, half in enumerate(halves):
            self.members[row, : len(half)] = half
        bits = self._bits[self.members] * (np.arange(self.members.shape[1]) < self.edges[:, 1:])
        keys = self._offsets[codes[self.members[:, 0]]] + bits.sum(axis=1)
        self._rows[keys] = np.arange(len(halves))

    def rows_of(self, first_halves: NDArray) -> NDArray[np.int32]:
        bits = np.add.reduceat(self._bits[first_halves], self._firsts, axis=1)
        return np.ascontiguousarray(self._rows[bits + self._offsets[:-1]])


class Halves:
    """`values` is (samples, features), centred and scaled, with NaN for missing."""

    def __init__(
        self, values: Floats, codes: Integers, shuffles: Shuffles, pool: Pool, options: NullFOptions
    ) -> None:
        self.shuffles, self.features, self._pool = shuffles, values.shape[1], pool
        present, sizes = ~np.isnan(values), np.bincount(codes)
        tiles = kernel.Features(
            tiled(np.where(present, values, 0.0)),
            tiled(np.ones(self.features)),
            pool.ratio,
            bool(options.moderate),
        )
        self._scratch, self._places = (2, 2 * len(sizes), LANES), np.argsort(codes, kind="stable")
        self._table: _HalfTable | None = None
        self._tiles = len(tiles.counted)
        self._model: kernel.Model
        if options.scheme == "within" and present.all():
            halves, starts = sizes // 2, np.cumsum(sizes) - sizes
            first = np.concatenate([s + np.arange(a) for s, a in zip(starts, halves, strict=True)])
            self._places, weights = self._places[first], halves * (sizes - halves) / sizes
            edges = np.r_[0, np.cumsum(halves)]
            self._model = kernel.FirstHalves(tiles, edges, 1 / weights, sum(weights.tolist()))
            # By the design alone, so that the sums do not depend on how a run is cut up.
            if not shuffles.exact and sum(map(math.comb, sizes, halves)) <= _MOST_TABLED:
                self._table = table = _HalfTable(codes)
                self._model = kernel.TabledHalves(self._model, table.members, table.edges)
                self._scratch = 1, len(table.members), LANES
        else:
            self._model = _any_halves(tiles, present, codes, options)

    def tally(self, start: int, stop: int) -> Integers:
        """The counts of `Pool.reached`."""
        bins, size = self._pool.empty_bins(), kernel.RUN * LANES
        work = kernel.Workspace(aligned((size,)), keys_for(size), aligned(self._scratch))
        for shuffled in self.shuffles.batches(start, stop):
            order = np.ascontiguousarray(shuffled[:, self._places])
            order = self._table.rows_of(order) if self._table else order
            kernel.tally(self._model, self._tiles, order, self._pool.thresholds, bins, work)
        return self._pool.reached(bins)


def _any_halves(
    tiles: kernel.Features, present: Flags, codes: Integers, options: NullFOptions
) -> kernel.Model:
    group_sizes = np.bincount(codes)
    sizes = np.array([x.sum(axis=0) for x in by_group(present, codes)])
    sizes = np.pad(sizes, [(0, 0), (0, -present.shape[1] % LANES)], mode="edge")
    mask = None if present.all() else tiled(present.astype(float))
    cuts = kernel.Cuts(mask, *_cuts(sizes, group_sizes, options.scheme))
    a, b = sizes // 2, sizes - sizes // 2
    w = a * b / sizes
    terms = tiled(np.stack([1 / a, 1 / b, w, w / w.sum(0)], axis=1))
    if options.scheme == "within":
        return kernel.Within(tiles, cuts, terms)
    across = kernel.AcrossGroups(tiles, cuts, terms)
    if options.homogeneity_alpha is None:
        return across
    critical = special.chdtri(len(sizes) - 1, options.homogeneity_alpha)  # of Bartlett's test
    limits = tiled(critical * bartlett_correction(sizes - 1))
    return kernel.EqualVariances(across, tiles.tiles**2, tiled(1 / sizes), tiled(sizes - 1), limits)


def _cuts(sizes: NDArray, group_sizes: NDArray, scheme: str) -> tuple[Floats, Integers]:
    """How many present values lie before each cut between halves, and where to look for them."""
    if scheme == "within":
        wanted = sizes // 2
        begin = np.cumsum(group_sizes) - group_sizes
        gaps = group_sizes[:, None] - sizes
    else:
        halves = np.stack([sizes // 2, sizes - sizes // 2], axis=1).reshape(-1, sizes.shape[1])
        wanted = np.cumsum(halves, axis=0)[:-1]
        begin = np.zeros(len(wanted), int)
        gaps = group_sizes.sum() - sizes.sum(axis=0)
    sure, furthest = tiled(wanted).min(axis=2), tiled(wanted + gaps).max(axis=2)
    walks = np.stack([np.broadcast_to(begin, sure.shape), begin + sure, begin + furthest], axis=2)
    return tiled(wanted), np.ascontiguousarray(walks, np.int64)
