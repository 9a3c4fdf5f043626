"""Rearrangement b as a function of a key and b alone.

Each b starts a SplitMix64 stream (Steele, Lea, Flood 2014) of its own. Published p-values depend
on these streams: never change them.
"""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.jit import inlined, kernel

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _stream(key: np.uint64, b: int) -> np.uint64:
    return _mix(key + np.uint64(b) * _GAMMA)


@kernel
def shuffle(
    key: np.uint64, start: int, slots: NDArray[np.int64], edges: NDArray[np.int64], out: NDArray
) -> None:
    """Fisher-Yates within each stratum `slots[edges[s]:edges[s + 1]]`."""
    size = np.uint64(len(slots))
    deck = np.empty(len(slots), np.int32)
    partners = np.empty(len(slots), np.uint32)
    for row in range(len(out)):
        state = _stream(key, start + row)
        for s in range(len(edges) - 1):
            first = np.uint64(edges[s])
            partners[first] = first
            for i in range(first + np.uint64(1), np.uint64(edges[s + 1])):
                bound = i - first + np.uint64(1)
                state += _GAMMA
                product = (_mix(state) >> _HALF) * bound
                if product & _LOW < bound:  # Lemire's rejection keeps the choice exactly uniform
                    while product & _LOW < (_LOW + np.uint64(1)) % bound:
                        state += _GAMMA
                        product = (_mix(state) >> _HALF) * bound
                partners[i] = first + (product >> _HALF)
        # Swapping in a pass of its own keeps each load from waiting on the generator.
        for i in range(size):
            partner = partners[i]
            deck[i] = deck[partner]
            deck[partner] = slots[i]
        for i in range(size):
            out[row, np.uint64(slots[i])] = deck[i]


@kernel
def unrank(
    start: int,
    slots: NDArray[np.int64],
    edges: NDArray[np.int64],
    cell_edges: NDArray[np.int64],
    totals: NDArray[np.int64],
    out: NDArray,
) -> None:
    """The distinct ways to deal each stratum's samples into its cells; number 0 moves nothing.

    `slots` is sorted by stratum and cell, and `totals` counts the ways for each stratum.
    """
    filled = np.empty(len(cell_edges) - 1, np.int64)
    for row in range(len(out)):
        rest = start + row
        for cell in range(len(filled)):
            filled[cell] = cell_edges[cell]
        first_cell = 0
        for s in range(len(totals)):
            ways = totals[s]
            rank = rest % ways
            rest //= ways
            while cell_edges[first_cell] < edges[s]:
                first_cell += 1
            for i in range(edges[s], edges[s + 1]):
                cell = first_cell
                while True:
                    share = ways * (cell_edges[cell + 1] - filled[cell]) // (edges[s + 1] - i)
                    if rank < share:
                        break
                    rank -= share
                    cell += 1
                ways = share
                out[row, slots[filled[cell]]] = slots[i]
                filled[cell] += 1


@kernel
def uniform(key: np.uint64, start: int, out: NDArray[np.float64]) -> None:
    """Doubles strictly between 0 and 1."""
    for row in range(len(out)):
        state = _stream(key, start + row)
        for i in range(out.shape[1]):
            state += _GAMMA
            out[row, i] = (np.int64(_mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def deal(orders: NDArray[np.int32], columns: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    """Move the design instead of the samples: `out[b, :, orders[b, i]] = columns[:, i]`."""
    for b in range(len(orders)):
        for column in range(len(columns)):
            for i in range(orders.shape[1]):
                out[b, column, np.uint64(orders[b, i])] = columns[column, i]
