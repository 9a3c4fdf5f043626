"""Tests of one level against another, on the samples of those two levels alone.

Ranks over all levels would not do: an effect in a third level bends them, and fitting that level
does not straighten them.

No shuffle of overlapping subsets gives the terms their true correlation, which comes from sharing
the reference. So each term has its own shuffles: taking the terms as independent is safe for a
maximum. It is not for a sum, and so a combination goes by the ranks over all levels, which its
null hypothesis of no effect in any level leaves unbent.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.design.blocks import Blocks
from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.terms import Design
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.rearrangements import Given
from permpipe.engine.rounds import Budget, budget
from permpipe.errors import InputError
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.null import Enumeration
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.multiplicity.rows import Tails

_APART = 2**40  # between the numbers of two terms' shuffles
_OF_THE_LARGEST = ("maxt", "minp", "closed_max_t", "closed_max_t_std", "closed_tippett")


def never_enumerated(permutations: Any) -> Any:
    """An enumeration never reorders alike samples, so it would not shuffle a subset evenly."""
    if is_matrix(permutations):
        return permutations
    allowed = permutations if isinstance(permutations, Budget) else budget(permutations)
    return replace(allowed, enumerable=0)


class _OnSubset(Scorer):
    """`inner` knows only the samples `kept`, which go stratum by stratum."""

    def __init__(self, inner: Scorer, kept: Integers, design: Design) -> None:
        self.inner, self.fit, self.tolerance = inner, inner.fit, inner.tolerance
        self._members, self._numbers = design.blocks.members, np.full(design.size, -1, np.int32)
        self._numbers[kept] = np.arange(len(kept))

    def _shuffles(self, drawn: NDArray) -> NDArray:
        """The subset's samples, in the order in which each shuffle has them."""
        numbers = self._numbers[drawn[:, self._members]]
        return numbers[numbers >= 0].reshape(len(drawn), -1)

    def encode(self, drawn: NDArray | None) -> NDArray:
        return self.inner.encode(None if drawn is None else self._shuffles(drawn))

    def select(self, columns: Integers, tails: Tails, limits: Floats) -> Any:
        return self.inner.select(columns, tails, limits)

    def write(self, chosen: Any, encoded: NDArray, rows: Integers, first: int, out: Floats) -> None:
        self.inner.write(chosen, encoded, rows, first, out)

    def tally(self, chosen: Any, size: int, batches: Iterable[NDArray], step_down: bool) -> NDArray:
        return self.inner.tally(chosen, size, map(self._shuffles, batches), step_down)


class PairwiseNull(NamedNull):
    scorers: list[_OnSubset]  # type: ignore[assignment]

    def __init__(
        self, fits: list[Fit], resampling: Resampling, statistic: Statistic, alternative: Any
    ) -> None:
        frame, response = resampling.design.frame, fits[0].response
        x, members = frame.single, frame.blocks.members
        if x is None:
            raise InputError(
                f"with {statistic.name}, a predictor of three or more levels needs an analysis of "
                "its own. List the others under `strata` there."
            )
        self._over_all_levels = partial(NamedNull, fits, resampling, statistic, alternative)
        assert x.levels is not None
        assert frame.blocks.codes is not None
        assert response.measured is not None
        self._kept, own = [], []
        for hypothesis in statistic.hypotheses(frame):
            assert hypothesis.levels is not None
            low, high = hypothesis.levels
            kept = members[np.isin(x.values[members], [low, high])]
            two = Variable(x.name, 1.0 * (x.values[kept] == high), [x.levels[low], x.levels[high]])
            blocks = Blocks(np.unique(frame.blocks.codes[kept], return_inverse=True)[1])
            part = replace(frame, samples=len(kept), predictors=[two], blocks=blocks)
            part = replace(part, hypotheses=(), label=hypothesis.name)
            design = Design(part, statistic.hypotheses(part), paired=False)
            ranks = statistic.response(response.measured[kept], design)
            reasons = np.where(np.equal(response.reasons, None), ranks.reasons, response.reasons)  # type: ignore[call-overload]
            ranks = replace(ranks, features=response.features, reasons=reasons)
            own.append(Fit(design, design.terms[0], ranks))
            self._kept.append(kept)
        super().__init__(own, resampling, statistic, alternative)

    def _scorers(self, resampling: Resampling) -> list[Scorer]:
        return [
            _OnSubset(self.statistic.scorer(fit, _shuffled(fit, 1)), kept, resampling.design)
            for fit, kept in zip(self.fits, self._kept, strict=True)
        ]

    def _batches(self, term: int, start: int, stop: int) -> Iterator[NDArray]:
        first = term * _APART * (not isinstance(self.rearrangements, Given))
        return self.rearrangements.batches(first + start, first + stop)

    def _encoded(self, start: int, stop: int) -> Iterator[list[NDArray]]:
        each = [map(x.encode, self._batches(i, start, stop)) for i, x in enumerate(self.scorers)]
        return map(list, zip(*each, strict=True))

    def to_combine(self) -> NamedNull:
        return self._over_all_levels().joint()

    def least_adjusted(self, name: str, p: Floats, k: int) -> Floats:
        """Holm's, or Lehmann and Romano's (2005), which hold under any correlation."""
        largest = name in _OF_THE_LARGEST or (name == "kfwer" and k == 1)
        if largest and not isinstance(self.rearrangements, Given):
            return p
        return np.minimum(p * len(p) / k, 1) if name == "kfwer" else adjust_pvalues(p, "holm")

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"pairwise": True}

    def enumerated_apart(self, options: PermutationOptions) -> Iterator[Enumeration]:
        if is_matrix(options.permutations):
            return
        for term, fit in enumerate(self.fits):
            rows = self.rows_of(term)
            own = _shuffled(fit, budget(options.permutations, len(self.order))).rearrangements
            if own.exact and len(rows):
                yield rows, own.count, partial(self._exact_p, term, rows, own)

    def _exact_p(self, term: int, rows: Integers, own: Any) -> Floats:
        ((_, chosen, _),) = self._select(rows)
        counts = self.scorers[term].inner.tally(chosen, len(rows), own.batches(0, own.count), False)
        return np.asarray(own.p_values(counts[0], counts[1]))


def _shuffled(fit: Fit, permutations: Any) -> Resampling:
    return Resampling(fit.design, permutations, 0, projected=False, rotation=False)
