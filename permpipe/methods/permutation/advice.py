"""What to tell the user about a permutation test's design, and about its resolution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.design.diagnostics.assumptions import missing_by_term_p, skewness_p, standing_out
from permpipe.design.diagnostics.sphericity import subjects_differ
from permpipe.design.diagnostics.spread import Spread
from permpipe.design.linear import residuals
from permpipe.errors import listing
from permpipe.methods.advice import (
    FEWEST_FOR_SCORES,
    MANY_FEATURES,
    moderation_would_help,
    short_of_samples,
)
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pooled import is_two_sided_f, why_not_pooled
from permpipe.methods.permutation.remedies import lines
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.base import Setting
from permpipe.methods.permutation.statistics.welch import Welch
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.notices import Notice, warning

NULL_F = "`method: null_f` with `scheme: signs`"
_FEWEST_TO_POOL = 20
_UNEQUAL = 1.5  # the ratio of two groups' typical standard deviations


def design_warnings(
    null: NamedNull, setting: Setting, options: PermutationOptions, may_moderate: bool
) -> Iterator[Notice]:
    fit, statistic = null.fits[0], null.statistic
    tested = pd.isna(fit.reasons)
    if may_moderate and statistic.of_f_family:
        yield from _of_moderation(null, setting, options)
    if setting.rotation and statistic.of_ranks:
        yield warning(
            "ranks-rotated",
            "Rotation takes the ranks for normal values, so these are the p-values of a t test on "
            "ranks. They are approximate, and the smallest can be far too small, above all in "
            "small groups. For the exact test, remove `resampling: rotation`.",
        )
    frame = fit.design.frame
    shuffled = frame.of_subjects and not frame.whole_block_moves and frame.blocks.sizes.max() > 2
    if shuffled and statistic.of_any_term and tested.any():
        terms = [
            x.term.name
            for x in null.fits
            if subjects_differ(x.design, x.term, x.with_gaps()[:, tested])
        ]
        if terms:
            yield warning(
                "subjects-differ",
                f"Subjects differ in their own effect of {listing(terms)}, or their visits are "
                "unequally alike. Rearranging rows within subjects then gives p-values that are "
                f"too small. Write {lines(options, per_subject=True)}, which asks how well the "
                f"subjects agree; or {lines(options, mixed=True)}, if visits were missed.",
            )
    yield from _of_skew(null, setting, options)
    yield from _of_gaps(null)
    if statistic.pools_variances and not (fit.design.flips or frame.of_subjects):
        yield from _of_spread(null, setting, options, may_moderate and suits_null_f(null, options))
    if isinstance(statistic, Welch) and options.uses():
        yield from _of_welchs_joint_null(null, list(options.uses()))


def _of_welchs_joint_null(null: NamedNull, uses: list[str]) -> Iterator[Notice]:
    """Shuffles deal a noisy group's samples to all groups, which shortens the null's far tail."""
    for fit in (x for x in null.fits if _names(x) and x.design.frame.single):
        design, values = fit.design, fit.with_gaps()[:, pd.isna(fit.reasons)]
        spread, groups = Spread(design, fit.term, values, design.blocks), design.frame.single
        if spread.typical is None or groups is None:
            continue
        noisiest = spread.noisiest(groups := groups.as_factor())
        if noisiest.ratio >= _UNEQUAL and noisiest.size * len(groups.levels or ()) <= design.size:
            text = (
                f"{noisiest.in_words}. Welch's statistic allows for that at usual levels, but not "
                f"far out in the tail, on which {listing(uses)} rest. Their guarantee can fail "
                f"several times too often. For a matrix, use {NULL_F}."
            )
            yield warning("unequal-spread", text, "statistic")
            return


def _of_moderation(null: NamedNull, setting: Setting, options: PermutationOptions) -> list[Notice]:
    """A prior keeps the order of one feature's rearrangements, and so its own p. It gains only
    where the statistics of different features are compared."""
    df, features = null.fits[0].term.df[1], len(_names(null.fits[0]))
    of_statistics = (
        x not in COMBINERS or not COMBINERS[x].free_of_scale for x in options.combiners()
    )
    if options.pooled or options.uses().keys() - {"minp"} or any(of_statistics):
        return [] if options.moderate else moderation_would_help(df, features, "`moderate: true`")
    keys = _sharing_a_null(null, options)
    if not options.moderate:  # who asks for rotation wants each feature's own p
        return moderation_would_help(df, features, keys) if keys and not setting.rotation else []
    if not short_of_samples(df, features):
        return []
    text = (
        "With so few samples `moderate` could add many discoveries, but here it improves only "
        "`statistic`, `p_parametric` and the intervals: `p` compares each feature with its own "
        "rearrangements, whose order the prior keeps."
    )
    if keys:
        text += " Moderation needs a pooled null: set `pooled: true`"
        text += f", or better use {NULL_F}." if suits_null_f(null, options) else "."
    return [warning("moderation-idle", text, "moderate")]


def _names(fit: Fit) -> list[str]:
    """Of the columns that are tested."""
    owners = fit.response.owner[pd.isna(fit.reasons)]
    return list(np.array(fit.response.features, object)[owners])


def _for_unequal_spreads(null: NamedNull, setting: Setting, options: PermutationOptions) -> str:
    undirected = options.alternative == "two_sided" and not (
        options.has_margin() or options.ordered
    )
    as_asked = setting.groups == 2 or setting.hypotheses or undirected  # his F has no direction
    if setting.groups and setting.two_levels and as_asked and STATISTICS[Welch.name].fits(setting):
        return f"{lines(options, statistic=Welch.name)} allows for that."
    fix = f"write {lines(options, resampling='scores')}"
    if null.terms[0].among_other_statistics:
        fix += ", in a new analysis of only such features"
    if null.fits[0].design.size < FEWEST_FOR_SCORES:
        return f"A logarithm may even the spreads. From {FEWEST_FOR_SCORES} samples, {fix}."
    return f"To allow for that, {fix}."


def _of_spread(
    null: NamedNull, setting: Setting, options: PermutationOptions, to_null_f: bool
) -> Iterator[Notice]:
    """One warning at most. Ranks are judged by their own spread."""
    ranked, projected = null.statistic.of_ranks, null.terms[0].resampling.projected
    fix = _for_unequal_spreads(null, setting, options)
    for fit in null.fits:
        design, frame, names = fit.design, fit.design.frame, _names(fit)
        if not names:
            continue
        blocks = design.blocks.as_one(design.size) if projected else design.blocks
        spread = Spread(design, fit.term, fit.with_gaps()[:, pd.isna(fit.reasons)], blocks)
        general = fix
        if spread.side > 0:
            x = spread.source()
            if x in frame.covariates and x.levels and not projected:
                general = f"Move {x.name} to `strata`, within which the samples are shuffled."
            elif to_null_f:
                general = f"{fix} Or use {NULL_F}."
        if found := spread.in_most(general, ranked) or spread.in_some(names, len(null.fits), fix):
            yield from found
            return


def _of_skew(null: NamedNull, setting: Setting, options: PermutationOptions) -> Iterator[Notice]:
    """Differences within pairs are symmetric under the null, whatever the values' shape."""
    fit = null.fits[0]
    if fit.design.kind != "one sample" or not null.statistic.pools_variances:
        return
    values = fit.with_gaps() if fit.nuisance.size else fit.response.measured  # not their ranks
    assert values is not None
    p = skewness_p(values[:, pd.isna(fit.reasons)])
    if which := standing_out(p, _names(fit)):
        sign = lines(options, statistic="sign")
        fix = "Without covariates, " if setting.covariates else ""
        yield warning(
            "skewed-values",
            f"The values of {which} are skewed. Without a predictor the test is of symmetry about "
            f"0, so skew alone can make p small. {fix}{sign} tests the median for any shape.",
        )


def _of_gaps(null: NamedNull) -> Iterator[Notice]:
    """A missing value moves with its sample, so the groups of the null have other sizes."""
    for fit in null.fits:
        if fit.present is None or fit.design.flips or not null.statistic.needs_sizes(fit):
            continue
        design = fit.design
        # A categorical feature can have several columns, all with the same gaps.
        names, first = np.unique(_names(fit), return_index=True)
        present = fit.present[:, pd.isna(fit.reasons)][:, first]
        gaps = residuals(present, None, design.blocks, fit.nuisance)
        p = missing_by_term_p(gaps, fit.term.tested, design.size - design.blocks.count)
        if which := standing_out(p, list(names)):
            yield warning(
                "missing-by-term",
                f"In {which}, whether a value is missing goes with {fit.term.name}. The "
                f"{null.statistic.title} does not allow for that, and its p-value can be too "
                "small. Test such a feature on the samples that have it, or use t or f.",
            )
            return


def suits_null_f(null: NamedNull, options: PermutationOptions) -> bool:
    """Whether `method: null_f` answers the same question, for features that may be moderated."""
    frame = null.fits[0].design.frame
    of_terms = bool(frame.single or frame.hypotheses or frame.by_formula or frame.summarised)
    plain = not (options.needs_joint_null() or options.weights is not None)
    x = frame.single
    alone = x is not None and x.levels and np.bincount(x.values.astype(int)).min() < 2
    many = len(_names(null.fits[0])) >= MANY_FEATURES
    return of_terms and plain and many and not alone and is_two_sided_f(null)


def _sharing_a_null(null: NamedNull, options: PermutationOptions) -> str:
    """The best keys for a moderated test with a pooled null, if any can be added."""
    if suits_null_f(null, options):
        return f"{NULL_F} and `moderate: true`"
    if why_not_pooled(null, options) or len(null) < _FEWEST_TO_POOL:
        return ""
    return " with ".join(f"`{x}: true`" for x in ("pooled", "moderate") if not getattr(options, x))


def past_enumeration(
    null: NamedNull, setting: Setting, options: PermutationOptions, may_moderate: bool, rotate: bool
) -> str:
    """What can give smaller p-values than all of a design's rearrangements do."""
    ways = []
    fits_rotation = null.statistic.fits(replace(setting, rotation=True))
    if rotate and fits_rotation and not null.statistic.of_ranks:
        ways.append("`resampling: rotation`, which assumes normal errors")
    if may_moderate and (keys := _sharing_a_null(null, options)):
        ways.append(keys)
    if ways:
        return f"Try {', or '.join(ways)}."
    if setting.text or not rotate:
        return "Only more samples can help."
    return "With this statistic only more samples can help; t or f can be rotated."
