"""Where a trial's data call for `mixed` or `resampling: scores`."""

from functools import partial

from permpipe.design.diagnostics.assumptions import LookedAt
from permpipe.design.diagnostics.bends import of_straight_lines
from permpipe.design.diagnostics.dropout import of_dropout
from permpipe.design.subjects import Subjects
from permpipe.errors import listing
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.remedies import lines
from permpipe.methods.permutation.subproblem import Subproblem
from permpipe.notices import Notice


def trial_warnings(
    subproblem: Subproblem, options: PermutationOptions, given: FurtherData
) -> list[Notice]:
    inputs, found = subproblem.inputs, list[Notice]()
    if options.mixed or not (inputs.reduced or inputs.model.fitted or inputs.frame.hypotheses):
        return found
    seen = LookedAt.of(inputs.given)
    if inputs.reduced:
        fix = f"Write {lines(options, mixed=True)}, which uses every visit by its information."
        fix += f" Test {listing(seen.text, 5)} in another analysis." if seen.text else ""
        subjects = Subjects.of(inputs.given, given.subject).rows
        found += of_dropout(inputs.model, subjects, inputs.reduced, seen, fix)
    return [*found, *of_straight_lines(inputs.frame, inputs.reduced, seen, partial(_by, options))]


def _by(options: PermutationOptions, family: str) -> str:
    return lines(options, resampling="scores", family=family)
