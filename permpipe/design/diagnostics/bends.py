"""Outcomes that cannot follow a covariate in a straight line: yes or no, and counts.

What the line leaves of the covariate's effect passes for the effect of any term that goes with
that covariate. In a randomised trial none does, and the test holds.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from permpipe.design.diagnostics.assumptions import LookedAt, beyond_chance
from permpipe.design.frame import ModelFrame
from permpipe.design.linear import orthonormal, residuals
from permpipe.design.repeated import Reduced
from permpipe.design.variables import Variable, stacked
from permpipe.engine.arrays import Flags, Floats
from permpipe.notices import Notice, warning

_LEVEL = 0.01
_NEAR_THE_FLOOR = 0.4  # the standard deviation of a count, over its mean


def two_valued(values: Floats) -> Flags:
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return np.asarray(~((values > low) & (values < high)).any(axis=0) & (low < high))


def like_counts(values: Floats) -> Flags:
    """Whole numbers from 0 up that come near to 0, as an age in years does not."""
    sizes = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    mean, square = (np.nansum(x, axis=0) / sizes for x in (values, values**2))
    whole = ~((values < 0) | (values % 1 > 0)).any(axis=0)
    return np.asarray(whole & (square > (1 + _NEAR_THE_FLOOR**2) * mean**2) & ~two_valued(values))


def of_straight_lines(
    frame: ModelFrame, reduced: Reduced | None, seen: LookedAt, lines: Callable[[str], str]
) -> Iterator[Notice]:
    """`lines` gives those that ask for a family."""
    several = frame.by_formula and len(frame.hypotheses) > 1  # each is fitted beside the others
    fitted = [*frame.covariates, *(frame.predictors if several else ())]
    numbers = [x for x in fitted if x.levels is None and len(np.unique(x.values)) > 2]
    if not (frame.predictors and numbers and seen.names):
        return
    binary, counts = two_valued(seen.values), like_counts(seen.values)
    if not (binary.any() or counts.any()):
        return
    numbers = [x for x in numbers if _goes_with_the_term(x, frame) <= _LEVEL / len(numbers)]
    if not numbers:
        return
    bent = counts.copy()
    if counts.any():  # which may well be in line with a count at the baseline
        values = reduced.rows(seen.values).to_numpy() if reduced else seen.values
        bent[counts] = beyond_chance(_bend_p(values[:, counts], numbers, frame))
    names = " and ".join(dict.fromkeys(x.name for x in numbers))
    kinds = (
        (binary, binary, "two values", "binomial"),
        (bent, ~(seen.values < 0).any(axis=0), "counts", "poisson"),
    )
    for flagged, allowed, what, family in kinds:
        if which := seen.most_or_any(flagged):
            sure = allowed.all() and len(seen.names) == seen.among and not seen.text
            apart = "" if sure else ", in an analysis of only such features"
            yield warning(
                "straight-line-misfits",
                f"A straight line in {names} was fitted to {what} in {which}. Such values follow "
                "a curve, and what the line misses passes for an effect of "
                f"what goes with {names}, as the tested term does. So p can be far too small. "
                f"Write {lines(family)}{apart}.",
            )


def _squares(x: Variable) -> Floats:
    return np.asarray(np.square((x.values - x.values.mean()) / x.values.std()))


def _goes_with_the_term(x: Variable, frame: ModelFrame) -> float:
    """The p of Pillai's trace, for the covariate and its square."""
    own = orthonormal(np.c_[x.values, _squares(x)], frame.blocks)
    others = [y for y in frame.predictors if y is not x]
    tested = orthonormal(stacked(others, frame.samples), frame.blocks)
    if not tested.size:
        return 1.0
    parts = (frame.samples - frame.blocks.count) * np.square(own.T @ tested).sum(axis=1)
    return float(2 * special.chdtrc(tested.shape[1], parts).min(initial=1))


def _bend_p(values: Floats, numbers: list[Variable], frame: ModelFrame) -> Floats:
    """The score test of the covariates' squares."""
    blocks = frame.blocks
    present, values = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    model = orthonormal(stacked([*frame.covariates, *frame.predictors], frame.samples), blocks)
    bends = orthonormal(np.column_stack([_squares(x) for x in numbers]), blocks, model)
    total, left = (
        np.square(residuals(values, present, blocks, x)).sum(axis=0)
        for x in (model, np.c_[model, bends])
    )
    df = present.sum(axis=0) - blocks.with_values(present) - model.shape[1]
    share = (total - left).clip(0) / np.maximum(total, 1e-9)
    return np.asarray(special.chdtrc(max(bends.shape[1], 1), df.clip(0) * share))
