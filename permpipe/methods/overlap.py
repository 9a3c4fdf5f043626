"""`permpipe.overlap`: which results can be set side by side, as their methods see it."""

from collections.abc import Mapping, Sequence
from typing import Any

from permpipe.errors import InputError
from permpipe.methods import analysis_class
from permpipe.methods.analysis import Analysis
from permpipe.multiplicity.overlap import Calls, Overlap, calls_of, parts_of
from permpipe.result import Result


def _method(result: Result) -> type[Analysis]:
    return analysis_class(result.method) or Analysis  # its package may not be installed here


def obstacle(result: Result) -> str:
    """Why a result has no list of discoveries to compare, if it has none."""
    if not (_method(result).finds_features and {"feature", "p"} <= set(result.table)):
        return "it does not test features for an effect"
    if "margin" in result.table:
        return "it tests against a margin, so what it finds is no effect"
    twice = result.table.loc[result.table.duplicated(["feature", *parts_of(result)]), "feature"]
    return f"two of its features have the name {twice.iloc[0]!r}" if len(twice) else ""


def lists_of(results: Mapping[str, Result]) -> list[Calls]:
    return [
        own
        for name, result in results.items()
        if not obstacle(result)
        for own in calls_of(name, result, _method(result).directions(result))
    ]


def overlap(results: Result | Sequence[Result] | Mapping[str, Result]) -> Overlap:
    """Which features several terms or analyses share, and in which direction.

    `results` is one result with several terms, a dict of results by name, or a list, whose names
    are then 1, 2 and so on. Each keeps its own adjustment and alpha. Features are matched by name.
    """
    named: dict[str, Any]
    if isinstance(results, Mapping):
        named = {str(name): x for name, x in results.items()}
    elif isinstance(results, list | tuple):
        named = {str(place): x for place, x in enumerate(results, 1)}
    else:
        named = {"": results}
    for name, result in named.items():
        what = f"`results`: {name!r}" if name else "`results`"
        if not isinstance(result, Result):
            raise InputError(
                f"{what} is a {type(result).__name__}, and no result of a test. Open a stored one "
                "with `permpipe.read_results`.",
                "results",
            )
        if reason := obstacle(result):
            raise InputError(f"{what} cannot be compared: {reason}.", "results")
    if len(lists := lists_of(named)) < 2:
        raise InputError("An overlap needs two results, or one with several terms.", "results")
    return Overlap(lists)
