"""The counts that the uses of one null need, by the fastest way to get them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from permpipe.engine.problem import Counts, RowCounter
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.streaming import tally_blocks
from permpipe.multiplicity.uses.base import OWN, Use
from permpipe.multiplicity.uses.family_wise import MaxT


class Tallies:
    """A function of a range of rearrangements. The first of `uses` is each row's own p."""

    def __init__(self, null: Null, uses: Sequence[Use]) -> None:
        self._null, self._counting = null, [use for use in uses if use.has_counts()]

    @cached_property
    def _count_all(self) -> RowCounter:
        return self._null.counter(np.arange(len(self._null)), step_down=len(self._counting) > 1)

    def __call__(self, start: int, stop: int) -> Counts:
        if not len(self._null):
            return {}
        others = self._counting[1:]
        if any(type(use) is not MaxT for use in others):
            return tally_blocks(self._null, self._counting, start, stop)
        # Kernels count these as they go, several times faster than from blocks of scores.
        counts = self._count_all(start, stop)
        return {OWN: counts[:2], **{use.key: counts[2] for use in others}}
