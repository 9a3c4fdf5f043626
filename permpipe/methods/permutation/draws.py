"""A design's rearrangements, as the group lists or weight columns that the kernels take.

Moving the design one way equals moving the features the other, and the design is far smaller.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.design import Design
from permpipe.methods.permutation.linear import Complement, Strata, orthonormal
from permpipe.resampling.rearrangements import Given, Rearrangements, Rotations, Shuffles, SignFlips


class Draws:
    """`projected` rearranges in the complement of the strata and covariates: Huh–Jhun, rotation."""

    def __init__(
        self, design: Design, permutations: Any, seed: int, *, projected: bool, rotation: bool
    ) -> None:
        self.design, self.projected, self._rotation = design, projected, rotation
        size, codes = design.size, design.strata.codes
        self.rearrangements: Rearrangements
        if projected:
            self._space = Complement(np.c_[design.strata.indicators(size), design.fitted])
            moved = np.hstack([np.c_[term.others, term.tested] for term in design.terms])
            self._span = orthonormal(self._space.coordinates(moved.T).T, Strata(None))
            size, codes = self._space.size, None
        options = {"permutations": permutations, "seed": seed}
        self._flips = design.flips and not rotation
        if np.ndim(permutations):
            if projected:
                raise InputError(
                    "A `permutations` matrix cannot be combined with rotation or huh_jhun."
                )
            self.rearrangements = given = Given(permutations, size, signs=design.flips)
            if codes is not None and (codes[given.draw(0, given.count)] != codes).any():
                raise InputError("A row of `permutations` moves a sample out of its stratum.")
        elif rotation:
            self.rearrangements = Rotations(size, self._span.shape[1], **options)
        elif design.flips:
            self.rearrangements = SignFlips(size, **options)
        else:
            cells = np.arange(size) if projected else design.cells
            self.rearrangements = Shuffles(cells, codes, **options)

    def weights(self, drawn: NDArray | None, fixed: Floats, moved: Floats) -> Floats:
        """(b, column, sample). None stands for the data as observed."""
        columns = np.ascontiguousarray(moved.T)
        if drawn is None:
            weights = columns[None]
        else:
            columns = self._space.coordinates(columns) if self.projected else columns
            if self._rotation:
                weights = (drawn @ (self._span.T @ columns.T)).transpose(0, 2, 1)
            elif self._flips:
                weights = columns * drawn[:, None]
            else:
                places = np.empty_like(drawn)
                np.put_along_axis(places, drawn, np.arange(drawn.shape[1])[None], axis=1)
                weights = columns[:, places].transpose(1, 0, 2)
            weights = self._space.vectors(weights) if self.projected else weights
        held = np.broadcast_to(fixed.T, (len(weights), *fixed.T.shape))
        return np.ascontiguousarray(np.concatenate([held, weights], axis=1))

    def smallest_p(self, symmetric: bool) -> float:
        """A `symmetric` statistic ties with its mirror image, and with swaps of equal groups."""
        drawn, design = self.rearrangements, self.design
        if not drawn.exact:
            return 1 / (drawn.count + 1)
        ties, groups = 1, design.terms[0].groups
        if symmetric and self._flips:
            ties = 2
        elif symmetric and groups is not None and len(design.terms) == 1 and not design.covariates:
            sizes = design.strata.sums(np.eye(groups.max() + 1)[groups])
            if not design.statistic.signed or sizes.shape[1] == 2:
                ties = math.prod(
                    map(math.factorial, np.unique(sizes, axis=1, return_counts=True)[1])
                )
        return min(1.0, ties / drawn.count)
