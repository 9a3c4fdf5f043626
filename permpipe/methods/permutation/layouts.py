"""The two ways to lay a fit out for the kernels: as sums over groups, or as weighted sums."""

import numpy as np
from numpy.typing import NDArray

from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.simd.tiles import tiled
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels import linear, refitted
from permpipe.methods.permutation.kernels.counting import Model
from permpipe.methods.permutation.kernels.linear import Link


class Layout:
    scratch_rows = 0  # that its model needs

    def __init__(self, fit: Fit, resampling: Resampling, link: Link, signed: bool) -> None:
        self.fit, self.resampling, self.link, self.signed = fit, resampling, link, signed

    def encode(self, drawn: NDArray | None) -> NDArray:
        """A batch of rearrangements as the model takes them. None is the data as observed."""
        raise NotImplementedError

    def model(self, columns: Integers) -> Model:
        """Some features as the kernels take them."""
        raise NotImplementedError

    def tiles(self, values: Floats, columns: Integers) -> Floats:
        """(layers, ..., features) as tiles, with each tile's layers in a row."""
        tiles = tiled(values[..., columns])
        return tiles.reshape(len(tiles) * len(values), *tiles.shape[2:])

    def in_every_layer(self, values: Floats, columns: Integers) -> Floats:
        return self.tiles(np.broadcast_to(values, (len(self.fit.values), *values.shape)), columns)

    def gaps(self, present: Floats, columns: Integers, link: Link) -> linear.Gaps:
        mask, freedom = (self.in_every_layer(x, columns) for x in (present, self.fit.freedom))
        df1, df2 = self.fit.df
        return linear.Gaps(mask, freedom, link, df2 / df1, float(self.fit.prior_df))


class GroupSums(Layout):
    """The quick way, for a term that sorts the samples into groups, with nothing else to fit."""

    def __init__(self, fit: Fit, resampling: Resampling, link: Link, signed: bool) -> None:
        super().__init__(fit, resampling, link, signed)
        assert fit.term.groups is not None
        # The largest group goes last, where its sum is free; ranks need the predictor's order.
        sizes, ranked = np.bincount(fit.term.groups), link == Link.RANK_CORRELATION
        order = np.arange(len(sizes)) if ranked else np.argsort(sizes, kind="stable")
        self.places = np.argsort(np.argsort(order)[fit.term.groups], kind="stable")
        self.edges = np.r_[0, np.cumsum(sizes[order])]
        self._ranks_with_gaps = ranked and fit.present is not None

    def encode(self, drawn: NDArray | None) -> NDArray:
        places = self.places[: self.edges[-1 if self._ranks_with_gaps else -2]]
        return np.ascontiguousarray(places[None] if drawn is None else drawn[:, places], np.int32)

    def model(self, columns: Integers) -> Model:
        term, present = self.fit.term, self.fit.present
        tiles = self.tiles(self.fit.values, columns)
        if present is None and self.signed:
            first, last = term.scores[self.places[[0, -1]], 0]
            return linear.TwoGroups(tiles, self.edges[:-1], float((first - last) / term.length))
        if present is None:
            return linear.Groups(tiles, self.edges[:-1], 1 / np.diff(self.edges))
        gaps = self.gaps(present, columns, self.link)
        if self._ranks_with_gaps:
            return linear.RanksWithGaps(tiles, gaps, self.edges)
        if not self.signed:
            return linear.GroupsWithGaps(tiles, gaps, self.edges)
        x = term.scores if self.link == Link.CELL else term.tested
        levels = np.ascontiguousarray(x[self.places[self.edges[:-1]], 0])
        return linear.SignedGroupsWithGaps(tiles, gaps, self.edges, levels)


class WeightedSums(Layout):
    """The general way: each rearranged column of the design weighs the samples."""

    def __init__(self, fit: Fit, resampling: Resampling, link: Link, signed: bool) -> None:
        super().__init__(fit, resampling, link, signed)
        design, term = fit.design, fit.term
        # A projected rearrangement stays orthogonal to the covariates, unless values are missing.
        self._moved = np.c_[term.others if resampling.projected else fit.nuisance, term.tested]
        beside = resampling.projected and fit.present is not None
        self._fixed = design.nuisance if beside else design.nuisance[:, :0]
        width = self._fixed.shape[1] + self._moved.shape[1]
        self._width, self._nuisance = width, width - term.df[0]
        self.scratch_rows = refitted.scratch_rows(width)

    def encode(self, drawn: NDArray | None) -> NDArray:
        weights = self.resampling.weights(drawn, self._fixed, self._moved)
        if self.fit.present is None:
            return weights
        return refitted.laid_out(weights, self.fit.design.blocks)

    def model(self, columns: Integers) -> Model:
        present, blocks = self.fit.present, self.fit.design.blocks
        tiles = self.tiles(self.fit.values, columns)
        if present is None:
            return (linear.SignedWeights if self.signed else linear.Weights)(tiles, self._nuisance)
        gaps = self.gaps(present, columns, Link.SUM if self.link == Link.CELL else self.link)
        samples = present.shape[0]
        block_of = np.full(samples, -1) if blocks.codes is None else blocks.codes.astype(np.int64)
        by_block = np.argsort(block_of, kind="stable").astype(np.int32)
        lacks = (gaps.present[:, by_block] == 0).swapaxes(1, 2).reshape(-1, samples)
        missing = by_block[np.nonzero(lacks)[1]]
        starts = np.r_[0, np.cumsum(lacks.sum(axis=1))]
        return refitted.WeightsWithGaps(
            tiles,
            gaps,
            missing,
            starts,
            block_of,
            blocks.sizes,
            self._width,
            self._nuisance,
            self.signed,
        )


def layout_for(fit: Fit, resampling: Resampling, link: Link, signed: bool) -> Layout:
    groups, design = fit.term.groups, fit.design
    more_to_fit = fit.nuisance.shape[1] or resampling.projected or design.frame.whole_block_moves
    if groups is None or more_to_fit:
        return WeightedSums(fit, resampling, link, signed)
    quick = groups.max() == 1 if signed and fit.present is None else design.blocks.count == 1
    return (GroupSums if quick else WeightedSums)(fit, resampling, link, signed)
