"""A term's model as orthonormal columns, among the samples that each feature has."""

from functools import cached_property

import numpy as np

from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Floats

_DEPENDENT = 1e-5  # what is left of a column of length 1; the limit of `design.linear.rank`


class Basis:
    """Arrays are (samples, features). With no gaps, one column stands for all features."""

    def __init__(self, design: Design, term: DesignTerm, present: Floats | None = None) -> None:
        self.blocks, self._term_df = design.blocks, term.df[0]
        self.present = np.ones((design.size, 1)) if present is None else present
        # Beside the blocks, with the term's last. One that adds nothing for a feature is 0 there.
        self.columns: list[Floats] = []
        for column in np.c_[design.nuisance, term.others, term.tested].T:
            left = self.residuals(self.residuals(column[:, None] * self.present))
            length = np.linalg.norm(left, axis=0)
            self.columns.append(left / np.where(length > _DEPENDENT, length, np.inf))

    def residuals(self, values: Floats) -> Floats:
        """`values` is 0 where one is missing."""
        values = self.blocks.centred(values, self.present)
        for column in self.columns:
            values = values - column * (column * values).sum(axis=0)
        return values

    @property
    def tested(self) -> Floats:
        """(the term's columns, samples, features)."""
        return np.stack(self.columns[-self._term_df :])

    @cached_property
    def of_blocks(self) -> Floats:
        """Each block's own column, at that block's samples."""
        if self.blocks.codes is None:
            return 0 * self.present
        sizes = np.maximum(self.blocks.sums(self.present), 1)
        return np.asarray(self.present / np.sqrt(sizes)[self.blocks.codes])

    @cached_property
    def room(self) -> Floats:
        """1 − leverage: the share of a sample's error that stays in its residual."""
        left = self.present - sum(x * x for x in (self.of_blocks, *self.columns))
        return np.where(left > 1e-9, left, 0.0)
