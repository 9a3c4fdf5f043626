"""Cells that a typed file declares to be groups, or to be no answer.

They are text with a mark, so that the declaration passes through a grid as the cells do.
"""

from collections.abc import Iterable


class Level(str):
    rank: int  # among the factor's levels
    ordered: bool


class NoAnswer(str):
    """A code or its label, such as `Refused`, that is read as missing."""


def as_factor(cells: Iterable[str], levels: Iterable[str], *, ordered: bool = False) -> list[str]:
    marked = {}
    for rank, text in enumerate(filter(None, levels)):
        marked[text] = level = Level(text)
        level.rank, level.ordered = rank, ordered
    return [marked.get(cell, cell) for cell in cells]
