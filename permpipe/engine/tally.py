"""Tallying a problem's rearrangements in threads."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Integers
from permpipe.engine.problem import ROUNDS, Counts, Problem, RoundCounts, RowCounter
from permpipe.engine.rounds import ENOUGH
from permpipe.progress import is_watched, part

_PIECE = 16_384  # rearrangements between two chances to be interrupted
_WATCHED_PIECES, _SHORTEST = 20, 256  # for each thread, where progress is shown


def add_counts(parts: Iterable[Mapping[str, Integers]]) -> Counts:
    total: Counts = {}
    for own in parts:
        for name, counts in own.items():
            total[name] = total[name] + counts if name in total else counts
    return total


def in_pieces(work: Callable[[int, int], Counts], start: int, stop: int, threads: int) -> Counts:
    """The sum of `work` over a range, which threads take a piece at a time."""
    size = stop - start
    if size <= 0:
        return {}
    each = -(-size // (threads * _PIECE))
    if is_watched():
        each = max(each, min(_WATCHED_PIECES, size // (threads * _SHORTEST)))
    pieces = min(size, threads * each)
    spans = list(pairwise(start + size * i // pieces for i in range(pieces + 1)))
    return add_counts(in_threads(lambda span: work(*span), spans, threads))


def tally(
    problem: Problem, start: int, stop: int, threads: int, earlier: Counts | None = None
) -> Counts:
    """Tally a range. What lies past the end of the rearrangements counts nothing.

    In rounds, `earlier` is the sum of the counts of all rounds before the one in which the range
    starts. A range that starts inside a round must end inside it.
    """
    drawn = problem.rearrangements
    if not drawn.rounds:
        return in_pieces(problem.tally, start, min(stop, drawn.count), threads)
    reached = RoundCounts(*earlier[ROUNDS]).reached if earlier else 0
    counts = np.zeros((3, problem.tests), np.int64)
    spans = [(max(x, start), min(y, stop)) for x, y in pairwise([0, *drawn.rounds])]
    spans = [(first, last) for first, last in spans if first < last]
    for number, (first, last) in enumerate(spans):
        going_on = np.flatnonzero(reached + counts[0] < ENOUGH)
        if len(going_on):
            counter = problem.counter(going_on)
            with part(number, len(spans)):
                counts[:2, going_on] += counted_in_pieces(counter, first, last, threads)
            counts[2, going_on] += last - first
    return {ROUNDS: counts}


def counted_in_pieces(counter: RowCounter, start: int, stop: int, threads: int) -> Integers:
    return in_pieces(lambda *span: {"": counter(*span)}, start, stop, threads)[""]
