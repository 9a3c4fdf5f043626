"""Where sign-flipped scores, or their estimates, cannot be trusted."""

from collections.abc import Iterator

import numpy as np

from permpipe.design.terms import Design
from permpipe.engine.arrays import Flags
from permpipe.errors import listing
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.scores.null import ScoreNull
from permpipe.methods.permutation.scores.outcome import Outcome
from permpipe.methods.permutation.scores.reml import BY_GROUP
from permpipe.methods.permutation.scores.visits import UNSTRUCTURED, Visits
from permpipe.notices import Notice, note, warning

_FEWEST_CARRIERS = 7, 12  # for a term of one column, and of several
_MOST_SKEW = 0.25
_EVENTS_PER_COLUMN = 5  # Vittinghoff and McCulloch (2007)
_MANY = 20  # features, of which some will stand out by chance


def notes(outcome: Outcome, options: PermutationOptions, clustered: bool) -> Iterator[Notice]:
    if len(outcome.features) <= _MANY:
        pairs = zip(outcome.features, outcome.events, strict=True)
        if events := "; ".join(f"{x!r} in {name}" for name, x in pairs if x):
            yield note("event-level", f"The event is {events}.")
    if not options.mixed and (clustered or options.family == "poisson"):
        takes = "all rows to be independent" if clustered else "the variance to equal the mean"
        text = (
            f"`p_parametric` is the plain model's, which takes {takes}, so it can be far too "
            "small. `p` and the intervals do not assume that."
        )
        yield note("parametric-assumes-more", text)


def _which(term: ScoreNull, chosen: Flags) -> str:
    """`chosen` covers the tested rows. Of many features a few say nothing of the study."""
    names = np.array(term.outcome.features, object)[term.rows.tested][chosen]
    return listing(names, 6) if len(names) > (len(chosen) / 4 if len(chosen) > _MANY else 0) else ""


def warnings(
    terms: list[ScoreNull], design: Design, visits: Visits | None, timeless: bool
) -> Iterator[Notice]:
    for term in (x for x in terms if len(x)):
        model, name = term.model, term.model.term.name
        units = "samples" if model.units.count == len(model.tested) else "subjects"
        if which := _which(term, few := term.carriers < _FEWEST_CARRIERS[model.width > 1] - 1e-9):
            yield warning(
                "few-units",
                f"In {which}, the test of {name} rests in effect on about "
                f"{np.median(term.carriers[few]):.0f} {units}: a small group, or those that weigh "
                "most. Flipped scores hold their level only with more, and p can be too small or "
                "never small. Merge small groups, or look for outlying predictors.",
            )
        if model.family == "gaussian" and (which := _which(term, _skewed(term))):
            yield warning(
                "skewed-values",
                f"The values of {which} are skewed, and {name} weighs the {units} unevenly. "
                "Flipped scores then give p-values that are too small on one side. A "
                "logarithm may remove the skew.",
            )
        if which := _which(term, term.covariances == BY_GROUP):
            yield warning(
                "groups-vary-unlike",
                f"In {which} the groups differ in spread, and visits were missed. `p` allows for "
                "that. The estimate, its interval and `p_parametric` take one covariance for all, "
                "and are biased if leaving follows the values. A logarithm may even the spreads.",
            )
        if model.family == "binomial":
            y = model.y[term.rows.tested]
            events = np.minimum((y == 1).sum(axis=1), (y == 0).sum(axis=1))
            columns = model.columns.shape[1] - 1
            if columns > 1 and (which := _which(term, events < _EVENTS_PER_COLUMN * columns)):
                at_margin = "At a margin, p is then too small. " if term.margins else ""
                fix = "Fit fewer covariates or strata."
                if design.blocks.count > 1 and not design.frame.covariates:
                    fix = (
                        "`statistic: fisher`, without `resampling` and `family`, has no such bias."
                    )
                yield warning(
                    "few-events",
                    f"In {which} the rarer outcome occurs fewer than {_EVENTS_PER_COLUMN} times "
                    f"for each of the model's {columns:,} coefficients. Odds ratios then lie too "
                    f"far from 1. {at_margin}{fix}",
                )
        if visits and visits.time and visits.planned:
            simpler = ~np.isin(term.covariances, [UNSTRUCTURED, BY_GROUP])
            if which := _which(term, simpler & visits.uneven(model.y[term.rows.tested])):
                yield warning(
                    "covariance-simplified",
                    f"In {which}, the visits of {visits.time.name} are too many, or have too few "
                    "subjects, for an unstructured covariance. A simpler one was fitted, in the "
                    f"order {listing(visits.in_order(), 15)}, and under dropout it can bias the "
                    "result. Nearly empty visits can be left out with `where`.",
                )
    if visits and visits.time is None and not timeless and _rows_differ(terms[0]):
        yield warning(
            "visit-unknown",
            "Subjects differ in their number of rows, and no column of the model says when a row "
            "was taken. If the rows are visits, a change over time can pass for an effect: name "
            "their column under `visit`. If they are not, write `visit: false`.",
            "mixed",
        )


def _skewed(term: ScoreNull) -> Flags:
    """Many features show a skew that they share, though none shows its own."""
    skewness, clear = term.skewness.T
    shared = len(skewness) > _MANY and abs(np.median(skewness)) > _MOST_SKEW / 2
    return np.asarray(((np.abs(skewness) > _MOST_SKEW) & (clear > 0)) | shared)


def _rows_differ(term: ScoreNull) -> bool:
    counts = term.model.units.sums(1.0 - np.isnan(term.model.y).T)
    return bool(((counts > 0) & (counts < counts.max(axis=0))).any())


def of_estimates(terms: list[ScoreNull], visits: Visits | None) -> Iterator[Notice]:
    for term in terms:
        (found, changed), tested, name = term.fitted, term.rows.tested, term.model.term.name
        features = np.array(term.outcome.features, object)
        if found.separated.any():
            yield warning(
                "separation",
                f"In {listing(features[found.separated], 6)}, {name} separates the outcomes, as "
                "when a group has no event. The likelihood has no maximum, so there is no "
                "estimate. `p` holds, and `p_parametric` is the likelihood ratio test's.",
            )
        if visits and visits.time and changed.any():
            yield note(
                "course-fitted",
                f"For {listing(features[changed], 6)}, the estimate of {name} also allows for a "
                f"course over {visits.time.name} that all subjects share. The formula alone would "
                "take that course for an effect.",
            )
        if visits and tested.any():
            used = found.covariances[tested]
            if len(kinds := [*dict.fromkeys(used)]):
                text = f"The estimates are those of a model with {', or '.join(kinds)}."
                yield note("covariance", text, "mixed")
