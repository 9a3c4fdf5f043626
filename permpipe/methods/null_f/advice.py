"""Advice that holds for every scheme."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.diagnostics.assumptions import LookedAt
from permpipe.design.diagnostics.bends import of_straight_lines
from permpipe.design.diagnostics.dropout import of_dropout
from permpipe.design.diagnostics.spread import NoisiestGroup, Spread
from permpipe.design.frame import checked_frame
from permpipe.design.groups import GroupMoments, bartlett_correction
from permpipe.design.linear_fit import LinearFit
from permpipe.design.model import ModelSpec
from permpipe.design.repeated import Reduced
from permpipe.design.subjects import Subjects
from permpipe.design.terms import Design, all_together
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import counted
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.notices import Notice, warning

_FEW_FEATURES, _FEW_VALUES = 20, 10_000
_TAIL, _FEW_DF = 0.001, 2
_UNEQUAL, _SMALL_GROUP = 1.6, 12  # a ratio of standard deviations, and the noisy group's size
_UNEQUAL_TINY, _TINY_GROUP = 1.4, 3
_OWN_KEYS = "moderate", "scheme", "split", "least_effect", "hidden_factors", "homogeneity_alpha"
MISLEADING = "a smaller group is the more variable, so p may be too small; see `statistic: welch`"


def few_features(features: int, splits: int) -> Iterator[Notice]:
    if 0 < features < _FEW_FEATURES and splits * features < _FEW_VALUES:
        yield warning(
            "few-features-pooled",
            f"The null is pooled from only {counted(features, 'feature')} and "
            f"{splits:,} rearrangements, so its p-values are rough and can be too small. "
            "Use `method: permutation` for a few features.",
        )


def of_trial(
    y: Any, model: ModelSpec, reduced: Reduced | None, options: NullFOptions, data: FurtherData
) -> Iterator[Notice]:
    """Null-F fits the same lines as a permutation test, and makes the same summaries."""
    if not (reduced or model.fitted or len(model.tested) > 1):
        return
    seen, lines = LookedAt.of(y), partial(_as_permutation, options)
    if reduced:
        subjects = Subjects.of(y, data.subject).rows
        yield from of_dropout(model, subjects, reduced, seen, lines("`mixed: true`"))
    yield from of_straight_lines(
        reduced.frame if reduced else model.frame(),
        reduced,
        seen,
        lambda family: lines(f"`resampling: scores` and `family: {family}`"),
    )


def _as_permutation(options: NullFOptions, lines: str) -> str:
    gone = " and ".join(
        f"`{x}`" for x in _OWN_KEYS if getattr(options, x) != NullFOptions.model_fields[x].default
    )
    renamed = "" if options.formula else " (whose `predictor` is this `group`)"
    return f"`method: permutation`{renamed} and {lines}{f' without {gone}' if gone else ''}"


def of_narrow_null(null: pd.DataFrame, own_df: int) -> list[Notice]:
    """For moderated halves. `own_df` is what F− keeps of a feature's own degrees of freedom."""
    share = float(np.interp(-_TAIL, -null["tail_f"], null["tail_pooled"]))
    if own_df > _FEW_DF or share > _TAIL / 5:
        return []
    text = (
        f"Only {share:.3%} of the null values lie in the top {_TAIL:.1%} of their theory. With so "
        "few samples that comes of a prior that does not fit, as with unfiltered counts or nearly "
        "constant features, and the p-values can be far too small. Write `scheme: signs`."
    )
    return [warning("pooled-null-narrow", text, "scheme")]


def of_spread(
    values: Floats, groups: Variable, features: list[str], options: NullFOptions
) -> list[Notice]:
    """Halves within groups feel the spreads that the features share, but no feature's own."""
    if not features:
        return []
    frame = checked_frame(len(values), [groups], [], [])
    design = Design(frame, all_together(frame), paired=False)
    spread = Spread(design, design.terms[0], values, design.blocks)
    shared = spread.in_most("Remove `scheme: across`.") if options.scheme == "across" else []
    if options.moderate and spread.typical is not None:
        shared = _too_narrow(spread.noisiest(groups))
    fix = f"{_as_permutation(options, '`statistic: welch`')} allows for that."
    return shared or spread.in_some(features, 1, fix)


def _too_narrow(noisiest: NoisiestGroup) -> list[Notice]:
    """The moderated null of halves loses too little of a noisy group; see `flipped.to_flip`."""
    if noisiest.ratio < _UNEQUAL or noisiest.size > _SMALL_GROUP:
        return []
    text = (
        f"{noisiest.in_words}. The moderated null from halves of the groups can then be too "
        "narrow, and the p-values too small. Write `scheme: signs`."
    )
    return [warning("unequal-spread", text, "scheme")]


def of_tiny_noisy_group(fit: LinearFit, errors: Floats, tested: Flags) -> Iterator[Notice]:
    """Signs see such a group's noise through one or two degrees of freedom, and weigh it down."""
    for groups in (x for x in fit.design.frame.predictors if x.levels and tested.any()):
        sizes = np.bincount(groups.values.astype(int))
        if not (tiny := min(_TINY_GROUP, sizes.max() // 2)) >= sizes.min() > 0:
            continue
        values = np.where(np.isnan(fit.values), np.nan, errors)[:, tested]
        spread = Spread(fit.design, fit.term, values, fit.design.blocks.as_one(len(values)))
        if spread.side <= 0:
            continue
        if (noisiest := spread.noisiest(groups)).ratio >= _UNEQUAL_TINY and noisiest.size <= tiny:
            yield warning(
                "unequal-spread",
                f"{noisiest.in_words}. Signs allow only in part for the noise of so small a group, "
                "so the smallest p-values and any bounds can be too bold. Look for a bad sample.",
            )


def misleading(moments: GroupMoments) -> Flags:
    """The features whose smaller groups are clearly the more variable (Bartlett's p ≤ 0.05)."""
    n, df, variances = moments.sizes, moments.df, moments.variances
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = moments.squares.sum(axis=0) / df.sum(axis=0)
        bartlett = (df * np.log(pooled / variances)).sum(axis=0) / bartlett_correction(df)
        # About the mean of F where the groups' means are equal. At 1.3 a test at 5% rejects 9%.
        inflation = ((1 - n / n.sum(axis=0)) * variances).sum(axis=0) / (len(n) - 1) / pooled
    return np.asarray((inflation > 1.3) & (bartlett > special.chdtri(len(n) - 1, 0.05)))
