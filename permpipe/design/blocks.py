"""The blocks within which samples are exchangeable. A user names them under `strata`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import as_levels


def block_codes(labels: Any) -> Integers:
    """Numbered as they first appear, so that renaming a stratum changes no draw."""
    return np.asarray(pd.factorize(as_levels(labels, "strata")[0])[0], np.int64)


class Blocks:
    """`codes` numbers the blocks from 0. A model has an intercept for each, and with None none."""

    def __init__(self, codes: Integers | None) -> None:
        self.codes = codes
        self.sizes = np.bincount(codes) if codes is not None else np.zeros(0, int)
        self.count = len(self.sizes)
        # Block i is `members[edges[i]:edges[i + 1]]`.
        self.edges = np.r_[0, np.cumsum(self.sizes)]
        self.members = np.argsort(codes if codes is not None else [], kind="stable")

    @property
    def first(self) -> Integers:
        """Each block's first sample."""
        return self.members[self.edges[:-1]]

    def at(self, rows: Integers) -> Integers:
        """The codes of some samples, numbered afresh."""
        assert self.codes is not None
        return np.asarray(pd.factorize(self.codes[rows])[0])

    def varies(self, values: Floats) -> bool:
        """Whether any block holds two different values."""
        return bool((values != values[self.first][self.codes]).any())

    def as_one(self, samples: int) -> "Blocks":
        """The same model with a single intercept, if it has any."""
        return Blocks(np.zeros(samples, int) if self.count else None)

    def sums(self, values: Floats) -> Floats:
        if self.count <= 1:
            return values.sum(axis=0, keepdims=True)[: self.count]
        return np.add.reduceat(values[self.members], self.edges[:-1], axis=0)

    def with_values(self, present: Floats | None) -> Integers | int:
        """In how many blocks each feature has a value."""
        return self.count if present is None else np.asarray((self.sums(present) > 0).sum(axis=0))

    def centred(self, values: Floats, present: Floats | None = None) -> Floats:
        """`values` is 0 where `present` is, and so is the result."""
        if self.codes is None:
            return values
        sizes = self.sizes[:, None] if present is None else self.sums(present)
        means = self.sums(values) / np.maximum(sizes, 1)
        means = means if self.count == 1 else means[self.codes]
        return values - (means if present is None else means * present)

    def indicators(self, samples: int) -> Floats:
        return np.eye(self.count)[self.codes] if self.codes is not None else np.empty((samples, 0))


class WholeBlockMoves(NamedTuple):
    """Blocks that are rearranged whole: each has its sign flipped, or they swap places.

    Blocks that swap are equally large, and their samples lie block after block.
    """

    flips: bool
    strata: Integers | None = None  # of the blocks, which swap within these only
