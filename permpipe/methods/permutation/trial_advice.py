"""Where a trial's data call for `mixed` or `resampling: scores`."""

from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.subproblem import Subproblem
from permpipe.notices import Notice


def trial_warnings(
    subproblem: Subproblem, options: PermutationOptions, given: FurtherData
) -> list[Notice]:
    return []
