"""Contrasts of a factor's levels, each split off from the rest (Winkler et al. 2014)."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.contrast_text import weights_of
from permpipe.design.frame import Hypothesis
from permpipe.design.linear import orthonormal
from permpipe.design.variables import Variable, require_few_terms
from permpipe.engine.arrays import Floats


def contrasts_of(x: Variable, wanted: Mapping[str, str] | str) -> list[Hypothesis]:
    levels = x.levels or []
    if isinstance(wanted, Mapping):
        weights = {name: weights_of(name, text, x) for name, text in wanted.items()}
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


def in_words(weights: Floats, x: Variable) -> str:
    """As in: +1 × 'c', -0.5 × 'a', -0.5 × 'b'."""
    pairs = sorted(zip(weights, x.levels or [], strict=True), key=lambda pair: -pair[0])
    return ", ".join(f"{weight:+.4g} × {level!r}" for weight, level in pairs if weight)
