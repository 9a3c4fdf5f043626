"""What the rules do in several jobs, done in one call of a Python function."""

from dataclasses import replace
from typing import Any

from permpipe.cores import thread_count
from permpipe.engine.problem import Problem
from permpipe.engine.tally import tally
from permpipe.methods.options import Options, ResamplingOptions
from permpipe.multiplicity.adjusting import adjust
from permpipe.notices import as_notices, fold
from permpipe.warnings import warn


def solve(problem: Problem, options: Options, threads: int | None) -> Any:
    """The problem's result, adjusted if the method has p-values."""
    threads = thread_count(threads)
    result = problem.finish(tally(problem, 0, problem.rearrangements.count, threads), threads)
    notes = [*dict.fromkeys([*problem.notes, *result.info.get("notes", ())])]
    result = replace(result, info=result.info | {"notes": notes})
    if isinstance(options, ResamplingOptions):
        result = adjust(result, options.adjust, options.alpha, options.family_of_terms())
    warnings = fold(as_notices((), result.warnings))
    for notice in warnings:
        warn(notice, stacklevel=3)
    return replace(result, warnings=warnings)
