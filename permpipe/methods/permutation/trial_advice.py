"""Where a trial's data call for `mixed` or `resampling: scores`."""

from collections.abc import Iterator

import pandas as pd

from permpipe.design.diagnostics.assumptions import LookedAt
from permpipe.design.diagnostics.bends import of_straight_lines
from permpipe.design.diagnostics.dropout import of_dropout
from permpipe.design.subjects import Subjects
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.remedies import like_pairs, lines
from permpipe.methods.permutation.scores.outcome import outcome_of
from permpipe.methods.permutation.subproblem import Subproblem
from permpipe.notices import Notice


def trial_warnings(
    subproblem: Subproblem, options: PermutationOptions, given: FurtherData
) -> Iterator[Notice]:
    inputs, y = subproblem.inputs, subproblem.inputs.given
    repeated, straight = given.subject is not None, options.family == "gaussian"
    fitted = bool(inputs.frame.covariates) or len(inputs.frame.hypotheses) > 1
    if options.mixed or not (repeated or (fitted and straight)):
        return
    if options.family == "binomial":  # which may be in words
        outcome = outcome_of(y, options.family)
        y = pd.DataFrame(outcome.values.T, columns=outcome.features)
    seen = LookedAt.of(y)
    if repeated:
        subjects = Subjects.of(inputs.given, given.subject).rows
        mixed = lines(options, mixed=True, exposure=given.exposure)
        yield from of_dropout(inputs.model, subjects, inputs.reduced, seen, mixed)
    if straight and (inputs.reduced or not repeated):

        def fix(family: str) -> str:
            text = lines(options, resampling="scores", family=family)
            matched = family == "binomial" and not repeated and like_pairs(inputs.frame.blocks)
            return (
                f"{text}, with the matched sets under `subject` in place of `strata`"
                if matched
                else text
            )

        yield from of_straight_lines(inputs.frame, inputs.reduced, seen, fix)
