"""The skewness of both parts of a shuffled trait, for every place at which it is cut."""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, load, splat, store
from permpipe.methods.contamination.kernel import skewness


@inlined
def _grow(tile: Floats, size: int, cuts: Integers, back: bool, tie: float, out: Floats) -> None:
    """The skewness before each cut, or with `back` from it on, by Welford's running moments."""
    mean = squares = cubes = shape = splat(0.0)
    taken = 0
    for i in range(len(cuts)):
        column = i if back else len(cuts) - 1 - i
        wanted = size - cuts[column] if back else cuts[column]
        if wanted > taken:
            while taken < wanted:
                deviation = load(tile, size - 1 - taken if back else taken) - mean
                shift = deviation * (1 / (taken + 1))
                gain = deviation * shift * taken
                cubes += shift * (gain * (taken - 1) - 3.0 * squares)
                squares += gain
                mean += shift
                taken += 1
            shape = skewness(np.float64(taken), squares, cubes, tie)
        store(out, column, shape)


@kernel
def split_skewness(
    decks: NDArray[np.int32],
    values: Floats,
    sizes: Integers,
    cuts: Integers,
    ties: Floats,
    least: Floats,
    counts: Integers,
    first_deck: Floats,
) -> None:
    """Count the decks whose two parts differ in skewness by `least` or more, at each cut.

    A trait's `sizes[trait]` values come first in its row, and its `cuts` descend.
    `first_deck[trait, part, cut]` receives the skewness under the first deck.
    """
    tile = np.zeros((decks.shape[1] + 1, LANES))
    parts = np.empty((2, cuts.shape[1], LANES))
    for first in range(0, len(decks), LANES):
        lanes = min(LANES, len(decks) - first)
        for trait in range(len(values)):
            size = sizes[trait]
            for lane in range(lanes):
                filled = 0
                for seat in range(decks.shape[1]):
                    sample = decks[first + lane, seat]
                    tile[np.uint64(filled), lane] = values[trait, np.uint64(sample)]
                    filled += sample < size
            for part in range(2):
                _grow(tile, size, cuts[trait], part == 1, ties[trait], parts[part])
            for column in range(cuts.shape[1]):
                reached, bar = 0, least[trait, column]
                for lane in range(lanes):
                    reached += abs(parts[0, column, lane] - parts[1, column, lane]) >= bar
                counts[trait, column] += reached
                if first == 0:
                    first_deck[trait, 0, column] = parts[0, column, 0]
                    first_deck[trait, 1, column] = parts[1, column, 0]
