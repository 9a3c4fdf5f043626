"""Contrasts of a factor's levels, each split off from the rest (Winkler et al. 2014)."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.expressions import masked, words
from permpipe.design.frame import Hypothesis
from permpipe.design.linear import orthonormal
from permpipe.design.variables import Variable, require_few_terms
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, concerning, listing
from permpipe.levels import matching_levels


def contrasts_of(x: Variable, wanted: Mapping[str, str] | str) -> list[Hypothesis]:
    levels = x.levels or []
    if isinstance(wanted, Mapping):
        weights = {name: _weights(name, text, x) for name, text in wanted.items()}
    else:
        require_few_terms(x, math.comb(len(levels), 2))
        unit = np.eye(len(levels))
        weights = {
            x.comparison(levels[high], levels[low]): unit[high] - unit[low]
            for low, high in combinations(range(len(levels)), 2)
        }
    return [_split_off(name, own, x) for name, own in weights.items()]


def _split_off(name: str, weights: Floats, x: Variable) -> Hypothesis:
    """A column whose coefficient is the contrast, once the columns beside it are fitted."""
    count, codes = len(weights), x.values.astype(int)
    direction = weights[:, None] / np.linalg.norm(weights)
    rest = orthonormal(np.eye(count), Blocks(np.zeros(count, int)), direction)
    column = (weights / (weights @ weights))[codes, None]
    simple = sorted(weights[weights != 0]) == [-1, 1]
    pair = (int(weights.argmin()), int(weights.argmax())) if simple else None
    return Hypothesis(name, column, column, rest[codes], None, pair)


@concerning("contrasts")
def _weights(name: str, text: str, x: Variable) -> Floats:
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    what, levels = f"the contrast {name!r}", x.levels or []
    hint = (
        f"The levels of {x.name} are {listing(levels, 20)}. Put one that is a number, or has a "
        "space or a sign in it, in backticks."
    )
    expression, names = masked(words(text, "+-*/()", what))
    found = [matching_levels(level, levels) for level in names]
    for level, matches in zip(names, found, strict=True):
        if len(matches) != 1:
            raise InputError(f"{what} names {level!r}, which is no level of these samples. {hint}")
    try:
        parsed = LinearConstraints.from_spec(expression, [f"x{i}" for i in range(len(names))])
    except (FormulaicError, RuntimeError, ArithmeticError, SyntaxError, ValueError, LookupError):
        raise InputError(
            f'{what} cannot be read: {text!r}. Write a sum of levels, as in "c - (a + b) / 2".'
        ) from None
    if not names or np.any(parsed.constraint_values):
        raise InputError(f"{what} adds a plain number to the levels: {text!r}. {hint}")
    weights = np.zeros(len(levels))
    np.add.at(weights, [levels.index(y) for (y,) in found], parsed.constraint_matrix[0])
    if not weights.any():
        raise InputError(f"{what} is zero whatever the data: its levels cancel. Correct {text!r}.")
    if abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(
            f"{what} cannot be estimated by rearranging samples: its weights add up to "
            f"{weights.sum():g} and not to 0, so it depends on the overall mean. Divide a sum of "
            'levels by their number, as in "c - (a + b) / 2".'
        )
    return weights
