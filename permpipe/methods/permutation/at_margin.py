"""What can be tested against a margin, and which features then are risks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.diagnostics.assumptions import skewness_p, standing_out
from permpipe.design.frame import ModelFrame
from permpipe.design.groups import GroupMoments, by_group
from permpipe.design.resampling import is_matrix
from permpipe.design.terms import Design, each_contrast
from permpipe.engine.arrays import Flags, Integers
from permpipe.engine.inputs import as_frame
from permpipe.errors import InputError, listing, require_choice
from permpipe.methods.joint.margins import Margins, refuse_sums
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.prepared_input import PreparedInput
from permpipe.methods.permutation.shifts import higher_group
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.methods.permutation.statistics.welch import Welch
from permpipe.methods.permutation.two_valued import Events, events_in
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.rows import Rows
from permpipe.notices import Notice, warning

_MATRIX = 100  # features; among so many measurements, some have two values by chance
_SMALL_ARM, _NOISY = 50, 2.0  # its samples, and its standard deviation over the other arm's
_FOR_ODDS = "`resampling: scores` and `family: binomial`"


def by_feature(features: Any) -> Rows:
    names = [str(x) for x in features]
    return Rows(pd.DataFrame({"feature": names}), np.arange(len(names)))


def margins_of(y: Any, options: PermutationOptions) -> Margins:
    return Margins.of(options, [str(x) for x in as_frame(y).columns])


def of_some(
    options: PermutationOptions, margins: Margins, features: pd.Index, own: Integers
) -> PermutationOptions:
    """The options for some of the features."""
    values = [None if np.isnan(x) else float(x) for x in margins.values[own]]
    keys: dict[str, Any] = {"alternative": [margins.sides[j] for j in own]}
    if isinstance(named := options.statistic, Mapping):
        kept = {str(x) for x in features[own]}
        keys["statistic"] = {x: name for x, name in named.items() if str(x) in kept}
    return options.model_copy(update=keys | {"margin": None if set(values) == {None} else values})


def check_keys(options: PermutationOptions) -> None:
    key = options.margin_key()
    reasons = {
        "a function as `statistic`": callable(options.statistic) and "has no effect to shift",
        "`pooled`": options.pooled and "has no direction",
        "`ordered`": options.ordered and "asks about an order, and not about one difference",
        f"`combine: {ENRICHMENT}`": ENRICHMENT in options.combine and "compares genes with others",
    }
    for what, why in reasons.items():
        if why:
            raise InputError(f"`{key}` does not go with {what}, which {why}. Remove one.", key)


def check_statistic(statistic: Statistic, design: Design) -> None:
    if statistic.categorical:
        raise InputError(
            f"`margin` needs one difference of risks, but {statistic.name} compares a whole table "
            "here. Use fisher or chisq, on a feature with two levels.",
            "margin",
        )
    if not statistic.takes_margin:
        raise InputError(
            f"`margin` is a difference or a slope, which {statistic.name} does not test here. "
            "Write `statistic: t` or `wilcoxon`, or choose two groups with `where`.",
            "margin",
        )
    slopes = not design.flips and any(higher_group(x) is None for x in design.terms)
    if statistic.of_ranks and slopes:
        raise InputError(
            f"with {statistic.name}, `margin` is a shift between two groups, but the predictor is "
            "a number. For a slope, write `statistic: t`.",
            "margin",
        )


def doubts(null: NamedNull, margins: Margins) -> Iterator[Notice]:
    """What a two-sided test of no effect can stand, but a one-sided one at a margin cannot."""
    for fit in null.fits if margins else ():
        own = pd.isna(fit.reasons) & ~np.isnan(margins.values)
        names, measured = np.array(fit.response.features, object)[own], fit.response.measured
        if measured is None or not own.any():
            continue
        paired = fit.design.kind == "pairs" and null.statistic.pools_variances
        if paired and (which := standing_out(skewness_p(measured[:, own]), list(names))):
            yield warning(
                "skewed-values",
                f"The differences within pairs of {which} are skewed. The test takes them to be "
                "symmetric about the `margin`, so p can be too small. `statistic: sign` tests "
                "their median for any shape.",
            )
        if isinstance(null.statistic, Welch) and fit.term.groups is not None:
            arms = GroupMoments(by_group(fit.with_gaps()[:, own], fit.term.groups))
            small = (arms.sizes < _SMALL_ARM) & (1.5 * arms.sizes <= arms.sizes[::-1])
            variances = arms.squares / arms.df
            noisy = (small & (variances > _NOISY**2 * variances[::-1])).any(axis=0)
            if noisy.any() and (len(names) < _MATRIX or noisy.mean() > 0.5):
                yield warning(
                    "unequal-spread-in-features",
                    f"For {listing(names[noisy], 5)}, the smaller group is much the more variable. "
                    "On one side, Welch's shuffles then reject too often, such as 4% at 2.5%. "
                    "If the values are near normal, go by `p_parametric`.",
                )


def statistics_named(y: Any, statistic: Any) -> list[Any]:
    """For each feature, with None for the usual one."""
    rows = by_feature(as_frame(y).columns)
    several = isinstance(statistic, Mapping)
    names = rows.by_feature("statistic", statistic, None) if several else [statistic]
    for name in set(names) - {None}:
        require_choice("statistic", name, STATISTICS)
    return names if several else names * len(rows.owner)


def events_of(inputs: PreparedInput, options: PermutationOptions) -> Events:
    names = statistics_named(inputs.y, options.statistic)
    as_categories = np.array([bool(x) and STATISTICS[x].categorical for x in names])
    return events_in(inputs.y, as_categories, changes=not inputs.frame.predictors)


def risks_among(inputs: PreparedInput, options: PermutationOptions) -> tuple[Flags, Flags]:
    """The features whose margin is one of risks; and those of a matrix that only look so."""
    events, names = events_of(inputs, options), statistics_named(inputs.y, options.statistic)
    if options.margin_ratio is not None and (events.possible & events.certain).any():
        raise InputError(
            f"`margin_ratio` needs a model of the odds: add {_FOR_ODDS}. For a difference of "
            "risks, give `margin`, such as 0.1 for ten percentage points.",
            "margin_ratio",
        )
    sizes = np.abs(margins_of(inputs.y, options).values)
    able = np.array([not x or STATISTICS[x].tests_risks for x in names])
    risks = events.possible & able & (sizes >= 0)
    by_chance = len(risks) >= _MATRIX and events.possible.mean() < 0.5
    by_chance &= all(map(pd.api.types.is_numeric_dtype, set(as_frame(inputs.y).dtypes)))
    return risks & (not by_chance), risks & by_chance


def design_of_risks(
    inputs: PreparedInput, events: Events, margins: Margins, options: PermutationOptions
) -> Design:
    """Two arms, in strata or not, or pairs. Anything else is refused."""
    names, frame = np.array(events.features, object), inputs.frame
    if (others := ~events.possible & pd.isna(events.reasons)).any():
        raise InputError(f"{listing(names[others], 4)} must have two values, to be a risk.")
    if (lacking := np.isnan(margins.values)).any():
        raise InputError(f"`margin` has no value for {listing(names[lacking], 4)}.", "margin")
    if (wide := np.abs(margins.values) >= events.unit).any():
        raise InputError(
            f"for {listing(names[wide], 4)}, `margin` is a difference of risks, and must lie "
            "within their range. Write 0.1 for ten percentage points, or give `margin` by feature.",
            "margin",
        )
    start = f"for {listing(names, 4)}, `margin` is a difference of risks"
    if obstacle := _obstacle(frame, events, options):
        raise InputError(f"{start}, which {obstacle}", "margin")
    refuse_sums(options, f"{start}. Each is drawn on its own")
    if frame.single:
        frame = replace(frame, predictors=[frame.single.as_factor()])
    return Design(frame, each_contrast(frame), paired=True)


def _obstacle(frame: ModelFrame, events: Events, options: PermutationOptions) -> str:
    x = frame.single
    if frame.covariates:
        return (
            "takes no covariates. Move them to `strata`; or test an odds ratio, with "
            f"{_FOR_ODDS} and `margin_ratio`."
        )
    if frame.predictors:
        if not x or len(np.unique(x.values)) != 2 or frame.hypotheses or frame.whole_block_moves:
            return "needs one `predictor` with two groups, and no `contrasts`. Choose with `where`."
    elif not (frame.summarised or (events.values < 0).any() or options.differences):
        return "needs two groups or pairs. Name the `predictor`, and any pairs under `strata`."
    if options.resampling == "rotation":
        return "cannot be rotated. Remove `resampling: rotation`."
    if options.moderate:
        return "has no variance to moderate. Remove `moderate`."
    if is_matrix(options.permutations):
        return "is tested by new trials, and not by rearranging. Give `permutations` as a number."
    return ""
