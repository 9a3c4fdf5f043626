"""`permutations: auto`: how many rearrangements to spend, and where.

A row's own p cannot fall below 1 / (B + 1), but only the smallest p-values need a large B. So rows
go through rounds, and each stops after the first round that gives it `ENOUGH` counts. Its p,
(1 + count) / (1 + its B), is at least the exact p of that sequential test (Besag and Clifford
1991). The planner reads this module, so it imports no numerics.
"""

from dataclasses import dataclass
from typing import Any

from pydantic import model_validator

from permpipe.settings import Count, Flag, Settings

ENOUGH = 100  # counts, which give p a standard error of a tenth of itself
FIRST_ROUND, GROWTH = 1_000, 4
# With `tail`, a p that has fewer counts is estimated, and its row stops at this end of a round.
FEW, TAIL_DRAWS = 50, FIRST_ROUND * GROWTH**2
JOINT_DRAWS = 10_000  # rearrangements for what needs all rows at once, such as maxT
POOLED_VALUES, POOLED_LEAST = 10**7, 100
# An enumeration is taken if it is this short, or computes no more than this many statistics.
_SHORT, _AFFORDABLE = 16_000, 2_500_000_000


class Auto(Settings):
    auto: Flag = True
    most: Count = 1_024_000

    @model_validator(mode="before")
    @classmethod
    def _word(cls, given: Any) -> Any:
        return {} if isinstance(given, str) and given.casefold() == "auto" else given

    @model_validator(mode="after")
    def _switched_on(self) -> "Auto":
        if not self.auto:
            raise ValueError("`auto` must be true. For a fixed number, give just the number")
        return self


@dataclass(frozen=True)
class Budget:
    draws: int  # the most that are drawn at random
    enumerable: float  # the longest enumeration that is worth it, were `most` no limit
    most: int  # the longest that is allowed
    in_rounds: bool = False


def budget(permutations: int | Auto, rows: int | None = None, pooled: bool = False) -> Budget:
    """A problem gives its number of `rows` if it can count them one by one, or pools them."""
    if not isinstance(permutations, Auto):
        return Budget(permutations, float("inf"), permutations)
    most = permutations.most
    if rows is None:
        return Budget(min(most, JOINT_DRAWS), JOINT_DRAWS, most)
    if pooled:
        draws = max(POOLED_LEAST, -(-POOLED_VALUES // max(rows, 1)))
        return Budget(min(most, draws), 2 * draws, most)
    return Budget(most, max(_SHORT, _AFFORDABLE // max(rows, 1)), most, in_rounds=True)


def round_ends(most: int) -> list[int]:
    ends = [FIRST_ROUND]
    while ends[-1] < most:
        ends.append(GROWTH * ends[-1])
    return [*ends[:-1], most]
