"""Tallying a problem's rearrangements in threads."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np

from permpipe.cores import in_threads
from permpipe.engine.arrays import Flags, Integers
from permpipe.engine.problem import ROUNDS, Counts, Problem, RoundCounts, RowCounter
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.rounds import ENOUGH, FEW, TAIL_DRAWS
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
    reached = RoundCounts(*earlier[ROUNDS]).reached if earlier else np.zeros(problem.tests, int)
    spans = [(max(x, start), min(y, stop)) for x, y in pairwise([0, *drawn.rounds])]
    return {ROUNDS: _rounds(problem.counter, reached, spans, problem.estimable(), threads)}


def resumed(
    counter: Callable[[Integers], RowCounter],
    rows: Integers,
    counts: Integers,
    drawn: Rearrangements,
    threads: int,
) -> Integers:
    """The `RoundCounts` that some rows would have, had they not stopped for an estimate."""
    spans = [span for span in pairwise(drawn.rounds) if span[0] >= TAIL_DRAWS]
    return counts + _rounds(lambda own: counter(rows[own]), counts[0], spans, False, threads)


def _rounds(
    counter: Callable[[Integers], RowCounter],
    reached: Integers,
    spans: list[tuple[int, int]],
    estimable: Flags | bool,
    threads: int,
) -> Integers:
    counts = np.zeros((3, len(reached)), np.int64)
    spans = [(first, last) for first, last in spans if first < last]
    for number, (first, last) in enumerate(spans):
        so_far = reached + counts[0]
        left_to_tail = estimable & (so_far < FEW) & (first >= TAIL_DRAWS)
        going_on = np.flatnonzero((so_far < ENOUGH) & ~left_to_tail)
        if len(going_on):
            count = counter(going_on)
            with part(number, len(spans)):
                counts[:2, going_on] += counted_in_pieces(count, first, last, threads)[:2]
            counts[2, going_on] += last - first
    return counts


def counted_in_pieces(counter: RowCounter, start: int, stop: int, threads: int) -> Integers:
    return in_pieces(lambda *span: {"": counter(*span)}, start, stop, threads)[""]
