"""From data and options to a null whose rows share their rearrangements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from permpipe.design.frame import ModelFrame
from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.terms import Design
from permpipe.engine.rounds import JOINT_DRAWS, Auto, budget
from permpipe.errors import InputError
from permpipe.info import Info
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation import advice
from permpipe.methods.permutation.custom import FunctionNull
from permpipe.methods.permutation.fit import Fit, prior_of
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pairwise import PairwiseNull
from permpipe.methods.permutation.pooled import why_not_pooled
from permpipe.methods.permutation.prepared_input import PreparedInput, prepared_input
from permpipe.methods.permutation.response import numbers
from permpipe.methods.permutation.statistics import choose
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.null import Null
from permpipe.notices import Notice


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
    inputs = prepared_input(y, predictor, options, given)
    name = None if is_function else options.statistic  # the usual one decides a function's design
    statistic, frame, setting = choose(name, inputs.y, inputs.frame, rotation)
    _check_keys(options, None if is_function else statistic)
    paired = statistic.of_differences and not (is_function or is_matrix(options.permutations))
    design = _design(frame, statistic, paired)
    fits = [] if is_function else _fits(inputs, given.background, design, statistic, options)
    projected = rotation or (options.nuisance == "huh_jhun" and bool(frame.covariates))
    resampling = Resampling(
        design, _allowance(fits, options), options.seed, projected=projected, rotation=rotation
    )
    if is_function:
        own = FunctionNull(inputs, resampling, options.statistic, options.alternative)
        ties = resampling.mirror_images(statistic.signed) if own.two_sided else 1
        info: Info = {"statistic": "function", "ranked_by_t": False}
        return Subproblem(own, inputs, resampling, ties, lambda: [*design.warnings], info)
    if statistic.pairwise and (frame.hypotheses or any(x.others.size for x in design.terms)):
        null: NamedNull = PairwiseNull(fits, resampling, statistic, options)
    else:
        null = NamedNull.of(fits, resampling, statistic, options.alternative)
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
        ],
        of_statistic=null.describe(),
        past_enumeration=partial(remedy, may_moderate),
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
