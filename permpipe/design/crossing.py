"""Several columns as one factor, whose levels are named as by R's `interaction`: mut.30."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from permpipe.design.variables import Variable
from permpipe.levels import matching_levels

_WHOLE = re.compile(r"(-?[0-9]+)\.0*")  # as a spreadsheet may write 30
_JOINT = re.compile(r"\.|, ")


def crossed_factor(columns: Sequence[Variable]) -> Variable:
    """The combinations that occur. As in R, the first column's levels change fastest."""
    factors = [x.as_factor() for x in columns]
    levels = [_as_written(x.levels or []) for x in factors]
    found, codes = np.unique([x.values for x in factors[::-1]], axis=1, return_inverse=True)
    cells = {}
    for cell in found[::-1].T:
        parts = tuple(own[int(code)] for own, code in zip(levels, cell, strict=True))
        name = ".".join(parts)
        # 1.5.5 may be 1 with 5.5, or 1.5 with 5. Such a level gets a name that says which.
        if sum(1 for _ in _splits(name, levels, loosely=False)) > 1:
            name = ", ".join(parts)
        cells[name] = parts
    name = ".".join(x.name for x in factors)
    return Variable(name, codes.ravel().astype(float), [*cells], cells=cells)


def _as_written(levels: list[str]) -> list[str]:
    short = [found[1] if (found := _WHOLE.fullmatch(x)) else x for x in levels]
    return short if len(set(short)) == len(levels) else levels


def _splits(name: str, levels: Sequence[list[str]], loosely: bool) -> Iterator[tuple[str, ...]]:
    """Each way to cut a name into one level of each column."""
    own, *others = levels
    cuts = [x.span() for x in _JOINT.finditer(name)] if others else [(len(name), len(name))]
    for end, start in cuts:
        for level in matching_levels(name[:end], own):
            if loosely or level == name[:end]:
                rests = _splits(name[start:], others, loosely) if others else [()]
                yield from ((level, *rest) for rest in rests)


def matching_cells(name: str, cells: Mapping[str, tuple[str, ...]]) -> list[str]:
    """Matched column by column: mut.30.0 is mut.30, but 1.3 is not 1.30."""
    if name in cells:
        return [name]
    levels = [list(dict.fromkeys(own)) for own in zip(*cells.values(), strict=True)]
    meant = {*_splits(name, levels, loosely=True)}
    found = [level for level, parts in cells.items() if parts in meant]
    return found if len(found) > 1 or len(meant) == 1 else []
