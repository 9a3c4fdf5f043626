"""Cutting an analysis's permutations into the ranges that its jobs take."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from permpipe.engine.rounds import round_ends

_ALL_ROWS = 16_000  # past this many permutations few rows go on, so a shard can take more of them


class Stage(NamedTuple):
    """A range whose shards may run at the same time, each of `size` permutations."""

    start: int
    stop: int
    size: int

    @property
    def shards(self) -> int:
        return -(-(self.stop - self.start) // self.size)


def shard_stages(total: int, size: int, auto: bool, in_rounds: bool) -> list[Stage]:
    if not (auto and in_rounds):
        # Without rounds, `auto` chooses a number that one job gets through in moments.
        return [Stage(0, total, total if auto else size)]
    ends = round_ends(total)
    # The rounds that fit into one shard go through in one job.
    ends = [0, *ends[max(bisect_right(ends, size) - 1, 0) :]]
    return [Stage(a, b, size * max(1, a // _ALL_ROWS)) for a, b in pairwise(ends)]


def keeps_to(rounds: Sequence[int], start: int, stop: int) -> bool:
    """Whether a range lies in one round or ends with one. Under a lower `most`, it need not."""
    return stop in rounds or bisect_right(rounds, start) == bisect_right(rounds, stop)


def cover(
    stages: Sequence[Stage],
    total: int,
    finished: Collection[tuple[int, int]],
    rounds: Sequence[int],
) -> Iterator[tuple[int, int, int]]:
    """Ranges up to `total`: the `finished` ones where they fit, and new ones between.

    Each comes with the start of its round, up to which all shards must be counted before it.
    """
    longest = dict(sorted(finished))
    later, start = sorted(longest), 0
    while start < total:
        number = bisect_right(rounds, start)
        round_start = rounds[number - 1] if number else 0
        stop = longest.get(start)
        if stop is None:
            stage = next(x for x in stages if start < x.stop)
            stop = start + stage.size - (start - stage.start) % stage.size
            # Only a shard that has counted all of a round can tell which rows go on after it.
            end = stage.stop if start == round_start else rounds[number]
            stop = min(stop, end, total, *later[bisect_right(later, start) :][:1])
        yield start, stop, round_start
        start = stop
