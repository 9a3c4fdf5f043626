"""From data and options to a null whose rows share their rearrangements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from permpipe.design.frame import ModelFrame
from permpipe.design.model import ModelSpec
from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.terms import Design
from permpipe.engine.rounds import JOINT_DRAWS, Auto, budget
from permpipe.errors import InputError
from permpipe.info import Info
from permpipe.methods.permutation import advice
from permpipe.methods.permutation.custom import FunctionNull
from permpipe.methods.permutation.fit import Fit, prior_of
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pairwise import PairwiseNull
from permpipe.methods.permutation.prepared_input import PreparedInput, prepared_input
from permpipe.methods.permutation.response import numbers
from permpipe.methods.permutation.statistics import choose
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.null import Null
from permpipe.notices import Notice


@dataclass(frozen=True)
class FurtherData:
    """The data beside `y` and the predictor; see `permutation_test`."""

    covariates: Any = None
    strata: Any = None
    subject: Any = None
    background: Any = None  # the features that `moderate` takes its prior from, if more than `y`
    may_moderate: bool = True  # the features are of one kind, so that advice can propose it


@dataclass(frozen=True)
class Subproblem:
    """All rows of an analysis, or with subjects those of one term, and what is said of them."""

    null: Null
    model: ModelSpec
    resampling: Resampling
    ties: int  # how many rearrangements of an enumeration must equal the observed one
    notes: Sequence[Notice]
    warnings: Callable[[], list[Notice]]  # which take time, and no shard needs them
    past_enumeration: Callable[[], str] | None  # what would give a smaller p
    of_statistic: Info  # for `info`
    of_subjects: Info

    def describe(self) -> Info:
        design = self.resampling.design
        info: Info = {
            "design": design.kind,
            "samples_used": design.size,
            "strata": design.blocks.count,
        }
        return info | self.of_statistic | self.of_subjects

    def resolution(self, options: PermutationOptions) -> Info:
        """Of each row's own p."""
        null, drawn = self.null, self.null.drawn
        info = drawn.describe() | drawn.resolution(options.auto)
        info["smallest_p"] = drawn.smallest_p(self.ties)
        if drawn.exact and self.past_enumeration:
            info["remedy"] = self.past_enumeration()
        elif not drawn.exact and (is_matrix(options.permutations) or callable(options.statistic)):
            info["remedy"] = "Raise `permutations`."
        apart = [part.enumerated for part, rows in null.parts() if len(rows)]
        if apart and None not in apart:
            distinct = max(part.drawn.count for part in apart if part is not None)
            smallest = (1 + null.two_sided) / distinct
            info |= {"exact": True, "permutations": distinct, "smallest_p": smallest}
            info |= {"rounds": False, "remedy": "Only more samples can help."}
        return info


def of_one_statistic(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> Subproblem:
    if callable(options.statistic):
        return _of_function(y, predictor, options, given)
    rotation = options.resampling == "rotation"
    inputs = prepared_input(y, predictor, given.covariates, given.strata, given.subject, options)
    statistic, frame, setting = choose(options.statistic, inputs.y, inputs.frame, rotation)
    _check_keys(options, statistic)
    paired = statistic.of_differences and not is_matrix(options.permutations)
    design = _design(frame, statistic, paired)
    fits = _fits(inputs, given.background, design, statistic, options)
    projected = rotation or (options.nuisance == "huh_jhun" and bool(frame.covariates))
    resampling = Resampling(
        design, _allowance(fits, options), options.seed, projected=projected, rotation=rotation
    )
    if statistic.pairwise and (frame.hypotheses or any(x.others.size for x in design.terms)):
        null: NamedNull = PairwiseNull(fits, resampling, statistic, options)
    else:
        null = NamedNull.of(fits, resampling, statistic, options.alternative)
    undirected = null.two_sided or not statistic.signed
    if options.pooled and not (statistic.of_f_family and undirected):
        raise InputError("`pooled` needs the statistic f, or a two-sided t.", "pooled")
    if options.pooled and len({term.df[0] for term in design.terms}) > 1:
        raise InputError(
            "`pooled` needs terms with equal degrees of freedom, which share a null "
            "distribution. Test each in an analysis of its own.",
            "pooled",
        )
    advised = null, setting, options, given.may_moderate
    return Subproblem(
        null,
        inputs.model,
        resampling,
        ties=resampling.mirror_images(statistic.signed) if undirected else 1,
        notes=inputs.notes,
        warnings=lambda: [*design.warnings, *advice.design_warnings(*advised)],
        past_enumeration=partial(advice.past_enumeration, *advised),
        of_statistic=null.describe(),
        of_subjects=inputs.describe(),
    )


def _of_function(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> Subproblem:
    if given.covariates is not None or options.resampling == "rotation" or options.pooled:
        raise InputError("A function as `statistic` takes no covariates, rotation or pooling.")
    inputs = prepared_input(y, predictor, None, given.strata, given.subject, options)
    usual, frame, _ = choose(None, inputs.y, inputs.frame, False)
    _check_keys(options, None)
    design = _design(frame, usual, paired=False)
    resampling = Resampling(
        design, _allowance([], options), options.seed, projected=False, rotation=False
    )
    null = FunctionNull(
        inputs.y, inputs.predictor, resampling, options.statistic, options.alternative
    )
    return Subproblem(
        null,
        inputs.model,
        resampling,
        ties=resampling.mirror_images(usual.signed) if null.two_sided else 1,
        notes=inputs.notes,
        warnings=lambda: [*design.warnings],
        past_enumeration=None,
        of_statistic={"statistic": "function", "ranked_by_t": False},
        of_subjects=inputs.describe(),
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
    if len(design.terms) > 1 and design.frame.single is None and not design.frame.hypotheses:
        raise InputError(
            "`moderate` fits its prior to one model, but each of several predictors has its own. "
            "Test one, and list the others under `covariates`.",
            "moderate",
        )
    # With a borrowed variance, differences that are all alike are the strongest evidence.
    alike = design.pairs is not None or (design.flips and inputs.reduced is not None)
    everything = response = inputs.at_own_level(numbers(inputs.y, design, may_be_constant=alike))
    if background is not None:
        everything = numbers(inputs.rows(background), design, may_be_constant=alike)
        everything = inputs.at_own_level(everything, background)
    testable = pd.isna(response.reasons).any()
    prior = prior_of(design, design.terms[0], everything, options.trend) if testable else None
    return [Fit(design, term, response, prior) for term in design.terms]


def _allowance(fits: list[Fit], options: PermutationOptions) -> Any:
    """What `Resampling` takes as `permutations`. A user's own function is not run in rounds."""
    if not isinstance(options.permutations, Auto):
        return options.permutations
    rows = sum(int(pd.isna(fit.reasons).sum()) for fit in fits) if fits else None
    allowed = budget(options.permutations, rows, options.pooled)
    if options.pooled and options.needs_joint_null() and allowed.draws < JOINT_DRAWS:
        return budget(options.permutations)
    return allowed
