"""Tests of one level against another, on the samples of those two levels alone.

Ranks over all levels would not do: an effect in a third level bends them, and fitting that level
does not straighten them.

No shuffle of overlapping subsets gives the terms their true correlation, which comes from sharing
the reference. So each term has its own shuffles: taking the terms as independent is safe for a
maximum. It is not for a sum, and so a combination goes by the ranks over all levels, which its
null hypothesis of no effect in any level leaves unbent.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.design.blocks import Blocks
from permpipe.design.resampling import Resampling
from permpipe.design.terms import Design
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.rearrangements import Derived, Given
from permpipe.engine.rounds import budget
from permpipe.errors import InputError
from permpipe.info import Info
from permpipe.methods.joint.margins import Margins
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.named_null import NamedNull, TermNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.classical import adjust_pvalues

_APART = 2**40  # between the numbers of two terms' shuffles


class PairwiseNull(NamedNull):
    def __init__(
        self,
        fits: list[Fit],
        resampling: Resampling,
        statistic: Statistic,
        options: PermutationOptions,
        margins: Margins,
    ) -> None:
        if margins and options.combiners():
            raise InputError(
                f"`combine` and `sets` take {statistic.name} over all levels, which have no one "
                "`margin`. Choose two groups with `where`, or write `statistic: t`.",
                "margin",
            )
        # An enumeration never reorders alike samples, so it would not shuffle a subset evenly.
        drawn = resampling.rearrangements = resampling.rearrangements.at_random()
        self._independent = not isinstance(drawn, Given)
        self._over_all_levels = partial(NamedNull.of, fits, resampling, statistic, margins)
        subsets = list(_two_levels_at_a_time(fits[0], statistic))
        terms, one_family = [], options.adjust_within == "all"
        for number, (fit, kept) in enumerate(subsets):
            alone = TermNull(fit, _shuffled(fit, 1), statistic, margins, len(subsets))
            convert = partial(_order_of_subset, kept, resampling.design)
            first = number * _APART if self._independent and one_family else 0
            terms.append(alone.over(Derived(drawn, len(kept), convert, first)))
        super().__init__(terms)
        self.drawn = drawn
        for term in terms if self._independent else ():
            rows = len(self if one_family else term)
            own = _shuffled(term.fit, budget(options.permutations, rows)).rearrangements
            if own.exact:
                term.enumerated = term.over(own)

    def to_combine(self) -> NamedNull:
        return self._over_all_levels()

    def least_adjusted(self, p: Floats, of_the_largest: bool, k: int | None = None) -> Floats:
        """Holm's, or Lehmann and Romano's (2005), which hold under any correlation."""
        if of_the_largest and self._independent:
            return p
        return np.minimum(p * len(p) / k, 1) if k else adjust_pvalues(p, "holm")

    def describe(self) -> Info:
        return super().describe() | {"pairwise": True}


def _order_of_subset(kept: Integers, design: Design, drawn: NDArray) -> NDArray:
    """The samples `kept`, which go stratum by stratum, in the order that each shuffle has them."""
    numbers = np.full(design.size, -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    numbers = numbers[drawn[:, design.blocks.members]]
    return numbers[numbers >= 0].reshape(len(drawn), -1)


def _two_levels_at_a_time(whole: Fit, statistic: Statistic) -> Iterator[tuple[Fit, Integers]]:
    """Each term's fit to the samples of its two levels, and those samples."""
    frame, response = whole.design.frame, whole.response
    x, members = frame.single, frame.blocks.members
    if x is None:
        raise InputError(
            f"with {statistic.name}, a predictor of three or more levels needs an analysis of "
            "its own. List the others under `strata` there."
        )
    assert x.levels is not None
    assert frame.blocks.codes is not None
    assert response.measured is not None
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
        yield Fit(design, design.terms[0], ranks), kept


def _shuffled(fit: Fit, permutations: Any) -> Resampling:
    return Resampling(fit.design, permutations, 0, projected=False, rotation=False)
