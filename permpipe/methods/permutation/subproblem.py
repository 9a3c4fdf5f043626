"""From data and options to a null whose rows share their rearrangements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.frame import ModelFrame
from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.terms import Design
from permpipe.engine.arrays import Flags
from permpipe.engine.inputs import as_frame
from permpipe.engine.rounds import JOINT_DRAWS, Auto, budget
from permpipe.engine.screening import add_reason
from permpipe.errors import InputError, listing
from permpipe.info import Info
from permpipe.methods.joint.margins import Margins
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation import advice, at_margin, risk_null
from permpipe.methods.permutation.custom import FunctionNull
from permpipe.methods.permutation.fit import Fit, prior_of
from permpipe.methods.permutation.named_null import NamedNull, TermNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pairwise import PairwiseNull
from permpipe.methods.permutation.pooled import why_not_pooled
from permpipe.methods.permutation.prepared_input import PreparedInput, prepared_input
from permpipe.methods.permutation.response import numbers
from permpipe.methods.permutation.statistics import choose
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.rows import Rows
from permpipe.notices import Notice, note
from permpipe.result import text_column


@dataclass(frozen=True)
class Subproblem:
    """All rows of an analysis, or with subjects those of one term, and what is said of them."""

    null: Null
    inputs: PreparedInput
    resampling: Resampling
    ties: int  # how many rearrangements of an enumeration must equal the observed one
    warnings: Callable[[], list[Notice]]  # which take time, and no shard needs them
    of_statistic: Info  # for `info`
    past_enumeration: Callable[[bool], str] | None = None  # what would give a smaller p

    def describe(self) -> Info:
        design, reduced = self.resampling.design, self.inputs.reduced
        info = Info(design=design.kind, samples_used=design.size, strata=design.blocks.count)
        info |= self.of_statistic
        if reduced:
            info |= {"subjects": reduced.subjects, "by_subject": reduced.how}
        return info

    def resolution(self, options: PermutationOptions, among: Sequence["Subproblem"]) -> Info:
        """Of each row's own p. A remedy must suit all the subproblems that this one is `among`."""
        null, drawn = self.null, self.null.drawn
        info = drawn.describe() | drawn.resolution(options.auto)
        info["smallest_p"] = drawn.smallest_p(self.ties)
        if not drawn.exact and (is_matrix(options.permutations) or callable(options.statistic)):
            info["remedy"] = "Raise `permutations`."
        apart = [part.enumerated for part, rows in null.parts() if len(rows)]
        if apart and None not in apart:
            distinct = max(part.drawn.count for part in apart if part is not None)
            smallest = (1 + null.two_sided) / distinct
            info |= {"exact": True, "permutations": distinct, "smallest_p": smallest}
            info |= {"rounds": False, "remedy": "Only more samples can help."}
        if info["exact"] and self.past_enumeration:
            info["remedy"] = self.past_enumeration(all(x.inputs.may_rotate for x in among))
        return info


def of_one_statistic(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> Subproblem:
    rotation, is_function = options.resampling == "rotation", callable(options.statistic)
    if is_function and (given.covariates is not None or rotation or options.pooled):
        raise InputError("A function as `statistic` takes no covariates, rotation or pooling.")
    inputs, two_valued = prepared_input(y, predictor, options, given), np.zeros(1, bool)
    if options.has_margin():
        at_margin.check_keys(options)
        risks, two_valued = at_margin.risks_among(inputs, options)
        if risks.any():
            return with_risks(of_one_statistic, risks, y, predictor, options, given)
    name = None if is_function else options.statistic  # the usual one decides a function's design
    statistic, frame, setting = choose(name, inputs.y, inputs.frame, rotation)
    _check_keys(options, None if is_function else statistic)
    paired = statistic.of_differences and not (is_function or is_matrix(options.permutations))
    design = _design(frame, statistic, paired)
    fits = [] if is_function else _fits(inputs, given.background, design, statistic, options)
    for reasons in (x for fit in fits for x in (fit.reasons, fit.response.reasons)):
        add_reason(reasons, two_valued, "two values only: for a `margin`, test it apart")
    projected = rotation or (options.nuisance == "huh_jhun" and bool(frame.covariates))
    resampling = Resampling(
        design, _allowance(fits, options), options.seed, projected=projected, rotation=rotation
    )
    if is_function:
        own = FunctionNull(inputs, resampling, options.statistic, options.alternative)
        ties = resampling.mirror_images(statistic.signed) if own.two_sided else 1
        info: Info = {"statistic": "function", "ranked_by_t": False}
        return Subproblem(own, inputs, resampling, ties, lambda: [*design.warnings], info)
    if margins := Margins.of(options, fits[0].response.features):
        at_margin.check_statistic(statistic, design)
    if statistic.pairwise and (frame.hypotheses or any(x.others.size for x in design.terms)):
        null: NamedNull = PairwiseNull(fits, resampling, statistic, options, margins)
    else:
        null = NamedNull.of(fits, resampling, statistic, margins)
    undirected = null.two_sided or not statistic.signed
    if options.pooled and (refusal := why_not_pooled(null, options)):
        raise InputError(refusal, "pooled")
    remedy = partial(advice.past_enumeration, null, setting, options)
    if null.drawn.exact:  # for sets, which gain nothing from moderating and pooling
        null.past_enumeration = remedy(may_moderate=False, rotate=inputs.may_rotate)
    may_moderate = given.may_moderate and _of_one_model(design) and not options.differences
    return Subproblem(
        null,
        inputs,
        resampling,
        ties=resampling.mirror_images(statistic.signed) if undirected else 1,
        warnings=lambda: [
            *design.warnings,
            *advice.design_warnings(null, setting, options, may_moderate),
            *at_margin.doubts(null, margins),
        ],
        of_statistic=null.describe(),
        past_enumeration=partial(remedy, may_moderate),
    )


def of_risks(y: Any, predictor: Any, options: PermutationOptions, given: FurtherData) -> Subproblem:
    """Differences of risks. Every feature has two values and a `margin`."""
    at_margin.check_keys(options)
    inputs = prepared_input(y, predictor, options, given)
    events, margins = at_margin.events_of(inputs, options), at_margin.margins_of(y, options)
    design = at_margin.design_of_risks(inputs, events, margins, options)
    allowed = budget(options.permutations, int(pd.isna(events.reasons).sum()))
    null = risk_null.RiskNull(events, design, margins, allowed, options.seed)
    info = Info(statistic=risk_null.NAME, title=null.title, ranked_by_t=False, null_scale="")
    resampling = Resampling(design, 1, options.seed, projected=False, rotation=False)
    return Subproblem(null, inputs, resampling, 1, lambda: [*design.warnings], info)


def with_risks(
    build: Callable[..., Subproblem],
    risks: Flags,
    y: Any,
    predictor: Any,
    options: PermutationOptions,
    given: FurtherData,
) -> Subproblem:
    """The `risks` among the features, beside what `build` makes of the others."""
    if risks.all():
        return of_risks(y, predictor, options, given)
    y, margins = as_frame(y), at_margin.margins_of(y, options)
    places = np.flatnonzero(~risks), np.flatnonzero(risks)
    keys = [at_margin.of_some(options, margins, y.columns, own) for own in places]
    own = of_risks(y.iloc[:, risks], predictor, keys[1], given)
    rest = build(y.iloc[:, ~risks], predictor, keys[0], given)
    rest = replace(rest, null=rest.null.at_random())
    own.null.drawn = risk_null.Uniforms(own.null.drawn.size, rest.null.drawn, options.seed)
    titles: dict[str, str] = {}
    for x, features in zip((rest, own), places, strict=True):
        labels, info = x.null.rows.labels.copy(), x.of_statistic
        titles |= info.get("titles") or {info["statistic"]: info["title"]}
        if "statistic_name" not in labels:
            labels["statistic_name"] = text_column([info["statistic"]] * len(labels))
        arm = x.resampling.design.frame.single
        slope = arm and arm.levels is None and np.ptp(arm.values) != 1
        if not (info.get("cells") or slope):  # χ² leaves the direction unsaid
            labels["term"] = text_column([own.resampling.design.terms[0].name] * len(labels))
        x.null.rows = Rows(labels, features[x.null.rows.owner])
    for part, _ in rest.null.parts():
        assert isinstance(part, TermNull)
        part.among_other_statistics = True
    text = f"Tested as differences of risks: {listing(y.columns[risks], 8)}."
    notes = [*rest.inputs.notes, note("mixed-statistics", text, "margin")]
    return replace(
        rest,
        null=risk_null.BesideRisks([rest.null, own.null]),
        inputs=replace(rest.inputs, notes=notes),
        ties=1,
        of_statistic=Info(statistic="mixed", titles=titles, ranked_by_t=False, null_scale=""),
        past_enumeration=None,
    )


def _check_keys(options: PermutationOptions, statistic: Statistic | None) -> None:
    if options.moderate and not (statistic and statistic.of_f_family):
        raise InputError(
            "`moderate` needs the statistic t or f, whose variances it moderates.", "moderate"
        )
    if options.ordered and not (statistic and statistic.signed):
        raise InputError(
            "`ordered` needs a statistic with a direction, such as t or wilcoxon.", "ordered"
        )


def _design(frame: ModelFrame, statistic: Statistic, paired: bool) -> Design:
    design = Design(frame, statistic.hypotheses(frame), paired)
    if len({term.df[1] for term in design.terms}) > 1:  # their scores would not compare
        raise InputError(
            f"with {statistic.name}, a predictor of three or more levels needs an analysis of "
            "its own. List the others under `covariates` there, or use the statistic f."
        )
    return design


def _of_one_model(design: Design) -> bool:
    return len(design.terms) == 1 or bool(design.frame.single or design.frame.hypotheses)


def _fits(
    inputs: PreparedInput,
    background: Any,
    design: Design,
    statistic: Statistic,
    options: PermutationOptions,
) -> list[Fit]:
    if not options.moderate:
        response = statistic.response(inputs.y, design)
        return [Fit(design, term, response) for term in design.terms]
    if not _of_one_model(design):
        raise InputError(
            "`moderate` fits its prior to one model, but each of several predictors has its own. "
            "Test one, and list the others under `covariates`.",
            "moderate",
        )
    # With a borrowed variance, differences that are all alike are the strongest evidence.
    alike = design.pairs is not None or (design.flips and inputs.reduced is not None)
    everything = response = inputs.at_own_level(numbers(inputs.y, design, may_be_constant=alike))
    if background is not None:
        rows = inputs.reduced.rows(background) if inputs.reduced else background
        everything = numbers(rows, design, may_be_constant=alike)
        everything = inputs.at_own_level(everything, background)
    testable = pd.isna(response.reasons).any()
    prior = prior_of(design, design.terms[0], everything, options.trend) if testable else None
    return [Fit(design, term, response, prior) for term in design.terms]


def _allowance(fits: list[Fit], options: PermutationOptions) -> Any:
    """What `Resampling` takes as `permutations`. A user's own function is not run in rounds."""
    if not isinstance(options.permutations, Auto):
        return options.permutations
    tests = [int(pd.isna(fit.reasons).sum()) for fit in fits]
    rows = (max if options.adjust_within == "term" else sum)(tests) if fits else None
    allowed = budget(options.permutations, rows, options.pooled)
    if options.pooled and options.needs_joint_null() and allowed.draws < JOINT_DRAWS:
        return budget(options.permutations)
    return allowed
