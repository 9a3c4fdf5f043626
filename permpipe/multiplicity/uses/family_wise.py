"""The adjustments that bound the chance of false positives by the joint null."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from permpipe.errors import InputError, whole_number
from permpipe.multiplicity.uses.base import Adjustment

if TYPE_CHECKING:
    from permpipe.engine.arrays import Floats, Integers
    from permpipe.engine.problem import Counts
    from permpipe.engine.sweeps import Sweep
    from permpipe.multiplicity.min_p import StepDownMinP

CLOSED_LIMIT = 15  # tests; each one more doubles the work


class MaxT(Adjustment):
    title = "the step-down maxT method of Westfall and Young (1993)"
    of_the_largest = True

    def tally(self, block: Floats) -> Integers:
        return self.null.count(block)[2]

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        from permpipe.multiplicity.joint import monotone

        found = self.null.rearrangements.p_values(counts[self.key])
        return monotone(found.clip(min=self.own_p(counts)), self.null.order)


class MinP(Adjustment):
    """It needs each row's whole null, and so has no counts."""

    title = "the step-down minP method of Westfall and Young (1993)"
    of_the_largest = True

    @classmethod
    def most_sweeps(cls, permutations: int) -> int:
        # Each job hands on a few numbers for every permutation, and `pool` holds them all.
        return 2**26 // permutations or 1

    def _pass(self, counts: Counts) -> StepDownMinP:
        from permpipe.multiplicity.min_p import StepDownMinP

        return StepDownMinP(self.null, self.own_p(counts))

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        return [self._pass(counts).sweep] if len(self.null) else []

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        return self._pass(counts).adjusted(counts, threads)


@dataclass(eq=False)
class KFwer(Adjustment):
    """The chance of `k` or more false positives, from the k-th largest score."""

    title = "the k-th largest statistic, which controls the k-family-wise error rate"
    k: int

    def __post_init__(self) -> None:
        whole_number("k", self.k, 1, max(len(self.null.rows.labels), 1))

    def tally(self, block: Floats) -> Integers:
        """How often each row's limit was reached; and last, how often that score was defined."""
        import numpy as np

        from permpipe.multiplicity.kernels import kth_largest

        kth = np.sort(kth_largest(block, min(self.k, len(block))))
        return np.append(len(kth) - np.searchsorted(kth, self.null.limits), np.isfinite(kth).sum())

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        drawn, found = self.null.rearrangements, counts[self.key]
        reached, defined = found[:-1], found[-1]
        least = self.own_p(counts) if self.k == 1 else drawn.smallest_p()
        return drawn.p_values(reached, max(defined, 1)).clip(min=least)

    def floor(self, p: Floats) -> Floats:
        return self.null.least_adjusted(p, self.k == 1, self.k)


@dataclass(eq=False)
class Closed(Adjustment):
    """Closed testing with the combining function in its name, such as `closed_fisher`."""

    title = "closed testing with the {} combination"
    weights: Any

    def __post_init__(self) -> None:
        self._combiner = self.name.removeprefix("closed_")
        self.of_the_largest = self._combiner in ("max_t", "max_t_std", "tippett")
        if len(self.null) > CLOSED_LIMIT:
            raise InputError(
                f"closed testing tries every subset, so its limit is {CLOSED_LIMIT} tests; here "
                f"are {len(self.null):,}. Choose fewer `features`, or use maxt or minp, which "
                "close max_t and tippett at any size."
            )

    def adjusted(self, counts: Counts, threads: int) -> Floats:
        from permpipe.multiplicity.streaming import closed

        weights = self.null.rows.tested_weights(self.weights)
        return closed(self.null, self._combiner, self.own_p(counts), weights)
