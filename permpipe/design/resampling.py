"""A design's rearrangements, and the columns of the design under each of them.

Moving the design one way equals moving the features the other, and the design is far smaller.
"""

import math
from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.design.blocks import Blocks
from permpipe.design.linear import Complement, orthonormal
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.draws import deal
from permpipe.engine.rearrangements import Given, Rearrangements, Rotations, Shuffles, SignFlips
from permpipe.errors import InputError


def is_matrix(permutations: Any) -> bool:
    """Whether a user gave the rearrangements themselves."""
    return isinstance(permutations, Sized)


class Resampling:
    """`projected` rearranges in the complement of the strata and covariates: Huh–Jhun, rotation."""

    def __init__(
        self, design: Design, permutations: Any, seed: int, *, projected: bool, rotation: bool
    ) -> None:
        self.design, self.projected, self._rotation = design, projected, rotation
        size, codes = design.size, design.blocks.codes
        self.rearrangements: Rearrangements
        if projected:
            self._space = Complement(np.c_[design.blocks.indicators(size), design.nuisance])
            moved = np.hstack([np.c_[term.others, term.tested] for term in design.terms])
            self._span = orthonormal(self._space.coordinates(moved.T).T, Blocks(None))
            size, codes = self._space.size, None
        options = {"permutations": permutations, "seed": seed}
        moves = self._whole_blocks = design.frame.whole_block_moves
        self._flips = moves.flips if moves else design.flips and not rotation
        if moves:
            if projected or is_matrix(permutations):
                raise InputError(
                    "this term is tested by moving whole subjects, which leaves no room for "
                    "rotation, huh_jhun or a `permutations` matrix. Remove that."
                )
            assert design.cells is not None
            count = design.blocks.count
            if moves.flips:
                self.rearrangements = SignFlips(count, **options)
            else:
                alike = np.unique(design.cells.reshape(count, -1), axis=0, return_inverse=True)[1]
                self.rearrangements = Shuffles(alike.ravel(), moves.strata, **options)
        elif is_matrix(permutations):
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
            cells = np.arange(size) if projected or design.cells is None else design.cells
            self.rearrangements = Shuffles(cells, codes, **options)

    def weights(self, drawn: NDArray | None, fixed: Floats, moved: Floats) -> Floats:
        """The columns `fixed` and then the rearranged columns `moved`, as (b, column, sample).

        `drawn` is a batch of rearrangements, or None for the data as observed.
        """
        columns = np.ascontiguousarray(moved.T)
        if drawn is None:
            weights = columns[None]
        else:
            drawn = self._by_sample(drawn) if self._whole_blocks else drawn
            columns = self._space.coordinates(columns) if self.projected else columns
            if self._rotation:
                weights = (drawn @ (self._span.T @ columns.T)).transpose(0, 2, 1)
            elif self._flips:
                weights = columns * drawn[:, None]
            else:
                weights = np.empty((len(drawn), *columns.shape))
                deal(drawn, np.ascontiguousarray(columns), weights)
            weights = self._space.vectors(weights) if self.projected else weights
        if not fixed.shape[1]:
            return np.ascontiguousarray(weights)
        held = np.broadcast_to(fixed.T, (len(weights), *fixed.T.shape))
        return np.ascontiguousarray(np.concatenate([held, weights], axis=1))

    def _by_sample(self, drawn: NDArray) -> NDArray:
        """From rearrangements of whole blocks."""
        blocks = self.design.blocks
        if self._flips:
            return drawn[:, blocks.codes]
        rows = blocks.members.reshape(blocks.count, -1).astype(np.int32)
        return np.ascontiguousarray(rows[drawn].reshape(len(drawn), -1))

    def repeats_observed(self, term: DesignTerm, drawn: NDArray) -> Flags:
        """Which rearrangements leave the term's labels as they are, or only swap whole groups."""
        own = term.tested if self.projected else orthonormal(term.columns, self.design.blocks)
        overlap = np.square(self.weights(drawn, own[:, :0], own) @ own).sum(axis=(1, 2))
        same = overlap > own.shape[1] - 1e-9
        if term.others.shape[1] and not self.projected:  # the level has swapped with the reference
            contrast = orthonormal(term.columns, self.design.blocks, term.others)
            overlap = np.square(self.weights(drawn, own[:, :0], contrast) @ contrast)
            same |= overlap[:, 0, 0] > 1 - 1e-9
        return np.asarray(same)

    def mirror_images(self, signed: bool) -> int:
        """How many rearrangements must tie with the observed one in a test without a direction.

        They are itself, its negative, and those that swap whole groups of one size.
        """
        design, groups = self.design, self.design.terms[0].groups
        if self._flips:
            return 2
        if groups is None or len(design.terms) > 1 or design.frame.covariates:
            return 1
        sizes = design.blocks.sums(np.eye(groups.max() + 1)[groups])
        if signed and sizes.shape[1] > 2:
            return 1
        return math.prod(map(math.factorial, np.unique(sizes, axis=1, return_counts=True)[1]))
