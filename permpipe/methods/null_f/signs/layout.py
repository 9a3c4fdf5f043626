"""Features and null directions, as the kernels take them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.pool_kernel import keys_for
from permpipe.engine.simd import LANES
from permpipe.engine.simd.tiles import aligned, tiled
from permpipe.methods.null_f.kernel import RUN, Features, Workspace
from permpipe.methods.null_f.signs.directions import Directions
from permpipe.methods.null_f.signs.kernel import Complete, WithGaps

_CELLS = 2**18  # of the features with gaps whose bases are worked out at once


@dataclass(frozen=True, eq=False)
class Layout:
    errors: Floats  # (samples, features); their squares and the prior's add up to 1
    present: Floats | None
    basis_of: Callable[[Floats | None], Basis]  # of features, by the samples that they have
    to_flip: Callable[[Basis], Floats]  # see `flipped.to_flip`
    directions: Directions

    def models(self, chosen: Flags, ratio: float) -> Iterator[Complete | WithGaps]:
        whole = chosen if self.present is None else chosen & self.present.all(axis=0)
        if whole.any():
            yield Complete(self._features(np.flatnonzero(whole), ratio))
        gappy, step = np.flatnonzero(chosen & ~whole), _CELLS // len(self.errors) + 1
        for first in range(0, len(gappy), step):
            yield self._with_gaps(gappy[first : first + step], ratio)

    def draws(self, start: int, stop: int) -> Iterator[dict[type, Floats]]:
        """Batches, in the form that each class of model takes."""
        directions = self.directions
        columns = self.to_flip(self.basis_of(None))[:, :, directions.rows, 0]
        for signs in directions.signs(start, stop):
            weights = np.stack([directions.weights(signs, x) for x in columns], axis=-1)
            yield {Complete: np.ascontiguousarray(weights), WithGaps: np.ascontiguousarray(signs)}

    def workspace(self, width: int) -> Workspace:
        scratch = aligned((2 * width + 2, max(len(self.directions.rows), width), LANES))
        return Workspace(aligned((RUN * LANES,)), keys_for(RUN * LANES), scratch)

    def _features(self, chosen: Integers, ratio: float) -> Features:
        errors = self.errors[np.ix_(self.directions.rows, chosen)]
        return Features(tiled(errors), tiled(np.ones(len(chosen))), ratio, False)

    def _with_gaps(self, chosen: Integers, ratio: float) -> WithGaps:
        assert self.present is not None
        basis, rows = self.basis_of(self.present[:, chosen]), self.directions.rows
        layers = np.stack([*basis.columns, basis.of_blocks])
        spans = [(layer, 0, len(rows)) for layer in range(len(basis.columns))]
        if basis.blocks.count:
            edges = Blocks(basis.blocks.at(rows)).edges
            spans += [(len(layers) - 1, *x) for x in pairwise(edges)]
        columns, features = tiled(self.to_flip(basis)[:, :, rows]), self._features(chosen, ratio)
        spanned = np.array(spans, np.int64).reshape(-1, 3)
        return WithGaps(features, columns, tiled(layers[:, rows]), spanned)
