"""What to tell the user about a cohort's design."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.methods.joint.margins import require_plain_unit
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.curves import curve_of, groups_of
from permpipe.methods.survival.hypotheses import Hypotheses
from permpipe.methods.survival.null_model import NullModel
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.restricted import longest_limit
from permpipe.methods.survival.scores import Scores
from permpipe.methods.survival.tables import MOST_CURVES
from permpipe.notices import Notice, note, warning

_EVENTS_FOR_EACH = 5  # coefficient of the covariates
_FEW_AT_RISK, _FEW_EVENTS = 5, 10
_MOST_TIED = 0.25  # of those at risk
# The chances of a false alarm from a check, over all its rows.
_HINT, _DOUBT, _CLEAR = 0.05, 0.01, 0.001


def check_keys(cohort: Cohort, tests: Hypotheses, options: SurvivalOptions) -> None:
    if cohort.entry is not None and cohort.competing is not None:
        raise InputError(
            "`competing` cannot go with `entry`. Remove `competing`, and count the other events as "
            "censored: that tests the cause-specific hazard.",
            "competing",
        )
    joint = [*options.combiners(), *(options.uses().keys() - {"maxt", "minp"})]
    if tests.of_pairs and joint:
        raise InputError(
            "Pairs of groups are each permuted among their own samples, which understates how they "
            f"go together, so {listing(sorted(joint))} would be too bold. Use `adjust: maxt` or "
            "`holm`; for one test of all groups, remove `contrasts`.",
            "contrasts",
        )


def check_sides(tests: Hypotheses, usable: Flags, sides: Sequence[str]) -> None:
    if rows := [j for j in tests.several if usable[j] and sides[j] != "two_sided"]:
        fix = "Add `contrasts: pairwise`" if not tests.wide else "Keep two levels with `where`"
        raise InputError(
            f"One test of three or more groups has no side, and so no margin: "
            f"{listing(tests.columns.names[j] for j in rows)}. {fix}, or remove `alternative`.",
            "alternative",
        )


def check_margins(tests: Hypotheses, margins: Floats, limit: float | None) -> None:
    for j in np.flatnonzero(np.abs(margins) > 0).tolist():
        if j not in (*tests.columns.levels, *tests.interactions, *tests.sums):
            require_plain_unit(tests.columns.names[j], tests.columns.values[:, j])
        if limit is not None and abs(margins[j]) >= limit:
            raise InputError(
                f"`margin` is {margins[j]:g}, but means up to {limit:g} cannot differ by that "
                "much. Give it in the units of `time`.",
                "margin",
            )


def of_margins(
    cohort: Cohort, tests: Hypotheses, margins: Floats, limit: float | None
) -> Iterator[Notice]:
    """Where the test at a margin rejects too often, though the test of no effect does not."""
    if not len(rows := np.flatnonzero(np.abs(margins) > 0)):
        return
    if limit is None:
        curve = curve_of(cohort, np.ones(len(cohort.time), bool), 0.95)
        ended = curve["events"]
        tied = np.average((ended - 1).clip(0) / curve["at_risk"].clip(1), weights=ended)
        if tied > _MOST_TIED:
            yield warning(
                "ties-at-margin",
                f"At a typical event, {tied:.0%} of those at risk fail at the same time. Such ties "
                "draw a hazard ratio towards 1, so a margin is met too easily. Use finer times, or "
                "test the risk by one time with `method: permutation`.",
            )
        return
    early = cohort.event & (cohort.time <= limit)
    groups = {
        j: groups_of(tests.variables(j)).values() for j in np.unique(tests.owner[rows]).tolist()
    }
    few = [j for j, own in groups.items() if any(early[x].sum() < _FEW_EVENTS for x in own)]
    if few:
        yield warning(
            "few-events-at-margin",
            f"A group of {listing([tests.features[j] for j in few], 5)} has fewer than "
            f"{_FEW_EVENTS} events up to {cohort.time_name} {limit:g}. Its restricted mean then "
            "looks more certain than it is, and a margin can be met too easily.",
            "restricted_to",
        )


def _fitted(null: NullModel, tests: Hypotheses) -> int:
    return null.covariates.shape[1] + tests.beside.shape[2]


def check_size(cohort: Cohort, null: NullModel, tests: Hypotheses) -> None:
    fitted, events = _fitted(null, tests), int(cohort.event.sum())
    if fitted >= events:
        raise Unsupported(
            f"the covariates take {counted(fitted, 'coefficient')}, which "
            f"{counted(events, 'event')} cannot estimate. Use fewer `covariates`, or move one that "
            "has many groups to `strata`.",
            "covariates",
        )
    if null.blocks.count == len(cohort.time) > 1:
        raise Unsupported(
            "every sample is a stratum of its own, so no rearrangement is possible. Use coarser "
            "`strata`, or none."
        )


def warnings(cohort: Cohort, null: NullModel, tests: Hypotheses, tested: Flags) -> Iterator[Notice]:
    fitted, events = _fitted(null, tests), int(cohort.event.sum())
    if events < _EVENTS_FOR_EACH * fitted:
        yield warning(
            "few-events",
            f"The covariates take {counted(fitted, 'coefficient')} from only "
            f"{counted(events, 'event')}. With fewer than {_EVENTS_FOR_EACH} events for each, the "
            "p-values and hazard ratios are rough. Use fewer `covariates`, or move groups to "
            "`strata`.",
        )
    blocks = null.blocks
    if blocks.count == 1 or not tested.any():
        return
    values, starts = tests.columns.values[blocks.members][:, tested], blocks.edges[:-1]
    mixed = (np.fmin.reduceat(values, starts) < np.fmax.reduceat(values, starts)).any(axis=1)
    # A stratum with no event is an outcome, and no fault of the design.
    if not mixed.all():
        yield warning(
            "idle-strata",
            f"{(~mixed).sum():,} of {blocks.count:,} strata, with "
            f"{counted(blocks.sizes[~mixed].sum(), 'sample')}, contribute nothing: no feature "
            "varies within them. Use coarser `strata` to keep those samples.",
        )


def thin_start(cohort: Cohort, tests: Hypotheses, tested: Flags) -> Iterator[Notice]:
    """With late entry, one early event among a few pulls down all the rest of a curve."""
    if cohort.entry is None:
        return
    thin, names = [], []
    for j in np.unique(tests.owner[tested])[:MOST_CURVES].tolist():
        for members in groups_of(tests.variables(j)).values():
            curve = curve_of(cohort, members, 0.95)
            peak = curve["at_risk"].argmax()
            few = curve["at_risk"] < min(_FEW_AT_RISK, curve["at_risk"][peak] / 2)
            if (early := (few & (curve["events"] > 0))[:peak]).any():
                thin.append(curve["time"][:peak][early].max())
                names.append(tests.features[j])
    if thin:
        yield warning(
            "few-at-risk-early",
            f"Up to {cohort.time_name} {max(thin):g}, a group of {listing(sorted(set(names)), 5)} "
            f"has events while fewer than {_FEW_AT_RISK} are at risk. Those pull down its whole "
            "curve and its median, though they hardly move the test or the hazard ratio. For "
            "curves from a later start, raise earlier times of entry to it, and leave out those "
            "who ended by then.",
        )


def thin_end(
    cohort: Cohort, tests: Hypotheses, tested: Flags, limit: float | None
) -> Iterator[Notice]:
    """Greenwood's variance is too small where censoring has left a curve few to rest on."""
    if limit is None:
        return
    lost, left = ~cohort.event & (cohort.time < limit), cohort.time >= limit
    names = [
        tests.features[j]
        for j in np.unique(tests.owner[tested]).tolist()
        if any(
            left[x].sum() < min(_FEW_AT_RISK, lost[x].sum())
            for x in groups_of(tests.variables(j)).values()
        )
    ]
    if names:
        yield warning(
            "few-at-risk-late",
            f"After censoring, a group of {listing(names, 5)} has fewer than {_FEW_AT_RISK} at "
            f"risk at {cohort.time_name} {limit:g}. Its restricted mean is then less certain than "
            "the interval and p-value say. An earlier `restricted_to` rests on more.",
            "restricted_to",
        )


def not_proportional(
    checks: pd.DataFrame, cohort: Cohort, tests: Hypotheses, tested: Flags, options: SurvivalOptions
) -> Iterator[Notice]:
    """A warning only where it is clear: the test of no effect is valid all the same."""
    if checks.empty or (p := checks["p"] * len(checks)).min() >= _HINT:
        return
    clear = p.min() < _CLEAR
    names = listing(checks.loc[p < (_CLEAR if clear else _HINT), "feature"].unique(), 5)
    text = (
        f"The hazard ratio of {names} {'changes' if clear else 'may change'} with time (p = "
        f"{checks['p'].min():.2g} in the table `proportional_hazards`). It is then an average that "
        "depends on the length of follow-up, and the test can miss curves that cross."
    )
    if options.has_margin():
        text += " An average within the margin does not put the ratio within it at all times."
    elif (limit := _possible_limit(cohort, tests, tested)) is not None:
        text += (
            f" A restricted mean needs no constant ratio: add `restricted_to: {limit:.10g}`, or an "
            "earlier time that was not chosen from the curves."
        )
        if options.alternative != "two_sided":
            text += " `greater` then means a longer time."
    yield warning("hazards-not-proportional", text) if clear else note("hazards-in-doubt", text)


def _possible_limit(cohort: Cohort, tests: Hypotheses, tested: Flags) -> float | None:
    """A round time that `restricted_to` accepts."""
    varied = np.fmin.reduce(tests.columns.values) < np.fmax.reduce(tests.columns.values)
    try:
        reach = longest_limit(cohort, tests, tested | varied)
    except InputError:
        return None
    reach = min(reach, float(np.quantile(cohort.time, 0.9)))
    if reach <= 0:
        return None
    unit = 10.0 ** (math.floor(math.log10(reach)) - 1)
    limit = float(f"{reach // unit * unit:.10g}")
    return limit if cohort.time[cohort.event].min() < limit <= reach else None


def uneven_censoring(
    cohort: Cohort, tests: Hypotheses, scores: Scores, tested: Flags
) -> Iterator[Notice]:
    """Fine and Gray's weights take censoring to be the same for all in a stratum."""
    if cohort.competing is None or not (censored := ~cohort.event & ~cohort.competing).any():
        return
    if not cohort.competing.any() or not tested.any():
        return
    turned = replace(cohort, event=censored, competing=None, covariates=[])
    alone = replace(tests, beside=tests.beside[..., :0])
    check = Scores(turned, NullModel(turned), alone, tested, np.zeros(len(tested)))
    p = special.chdtrc(np.maximum(check.df, 1), check.chi_squared)
    if len(rows := np.flatnonzero(p * tested.sum() < _DOUBT)):
        titles = scores.titles()
        gray = all(titles[j] == "Gray" for j in rows)
        what = "The ratio can be biased, though Gray's test allows for it"
        names = listing(dict.fromkeys(tests.columns.names[j] for j in rows), 5)
        yield warning(
            "censoring-goes-with-feature",
            f"Censoring goes with {names} (p = {p.min():.2g}), but Fine and Gray's model takes it "
            "to be the same for all. "
            f"{what if gray else 'The ratio and its p-value can both be biased'}. The "
            "cause-specific hazard needs no such assumption: for it, move the values of "
            "`competing` to `censored`.",
        )
