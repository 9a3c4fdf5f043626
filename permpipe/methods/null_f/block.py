"""Features that share their degrees of freedom and rearrangements, laid out for the kernel."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from permpipe.kernels import null_f as kernels
from permpipe.kernels.tiles import aligned, tiled
from permpipe.kernels.vector import LANES
from permpipe.methods.inputs import Floats
from permpipe.methods.pooling import Pool
from permpipe.resampling.rearrangements import Shuffles


def half_shuffles(codes: NDArray[np.int64], scheme: str, permutations: int, seed: int) -> Shuffles:
    """Rearrangements whose cells are the halves of the groups."""
    cells = 2 * codes
    for code in range(codes.max() + 1):
        members = np.flatnonzero(codes == code)
        cells[members[len(members) // 2 :]] += 1
    strata = codes if scheme == "within" else None
    return Shuffles(cells, strata, permutations=permutations, seed=seed)


class Block:
    """`values` is (samples, features), centred and scaled, with NaN for missing."""

    def __init__(
        self,
        values: Floats,
        codes: NDArray[np.int64],
        shuffles: Shuffles,
        pool: Pool,
        scheme: str,
        homogeneity_alpha: float | None,
    ) -> None:
        self.shuffles, self.pool = shuffles, pool
        self.features = values.shape[1]
        present = ~np.isnan(values)
        group_sizes = np.bincount(codes)
        self._places = np.argsort(codes, kind="stable")
        self._tiles = tiled(np.where(present, values, 0.0))
        self._counted = tiled(np.ones(self.features))
        self._simple = scheme == "within" and bool(present.all())
        if self._simple:
            halves = group_sizes // 2
            starts = np.cumsum(group_sizes) - group_sizes
            first = np.concatenate([s + np.arange(a) for s, a in zip(starts, halves, strict=True)])
            self._places = self._places[first]
            self._edges = np.r_[0, np.cumsum(halves)]
            self._weights = halves * (group_sizes - halves) / group_sizes
            return
        sizes = np.array([present[codes == code].sum(axis=0) for code in range(len(group_sizes))])
        sizes = np.pad(sizes, [(0, 0), (0, -self.features % LANES)], mode="edge")
        unused = aligned((len(self._tiles), 0, LANES))
        self._present = unused if present.all() else tiled(present.astype(float))
        self._squared = self._tiles**2 if homogeneity_alpha else unused
        self._wanted, self._walks = _cuts(sizes, group_sizes, scheme)
        a, b = sizes // 2, sizes - sizes // 2
        w = a * b / sizes
        self._terms = tiled(np.stack([1 / a, 1 / b, w, w / w.sum(0), 1 / sizes, sizes - 1], axis=1))
        self._limits = tiled(_bartlett_limits(sizes, homogeneity_alpha or 1.0))

    def tally(self, start: int, stop: int) -> tuple[NDArray[np.int64], int, int]:
        """The counts at the pool's thresholds, and how many null values were kept and removed."""
        stop = max(start, min(stop, self.shuffles.count))
        bins, removed = self.pool.empty_bins(), 0
        pool = (self.pool.ratio, self.pool.arrays, bins)
        for shuffled in self.shuffles.batches(start, stop):
            order = np.ascontiguousarray(shuffled[:, self._places])
            if self._simple:
                kernels.tally_first_halves(
                    self._tiles, self._counted, order, self._edges, self._weights, *pool
                )
            else:
                data = (self._tiles, self._squared, self._present, self._counted)
                layout = (self._walks, self._wanted, self._terms, self._limits)
                removed += kernels.tally_halves(*data, order, *layout, *pool)
        return self.pool.reached(bins), (stop - start) * self.features - removed, removed


def _cuts(sizes: NDArray, group_sizes: NDArray, scheme: str) -> tuple[Floats, NDArray[np.int64]]:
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


def _bartlett_limits(sizes: NDArray, alpha: float) -> Floats:
    """The critical value, times Bartlett's correction for small groups."""
    freedom, groups = sizes - 1, len(sizes)
    correction = 1 + ((1 / freedom).sum(axis=0) - 1 / freedom.sum(axis=0)) / (3 * (groups - 1))
    return np.asarray(special.chdtri(groups - 1, alpha) * correction)
