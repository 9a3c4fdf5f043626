"""Counting, or keeping, the scores of a linear model's rearrangements.

A score is max(up · u, down · u) of the model's output u. The two factors of each lane hold the
statistic's scale and its alternative, so that a larger score is always more extreme.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import fill, inlined, kernel
from permpipe.engine.simd import LANES, Vector, any_lane, load, maximum, select, splat, store
from permpipe.methods.permutation.kernels import linear, refitted, welch

RUN = 32  # rearrangements whose statistics are computed together
# Listing the models here also makes a change to one of them compile these kernels again.
Model = (
    linear.TwoGroups
    | linear.Groups
    | linear.SignedGroupsWithGaps
    | linear.RanksWithGaps
    | linear.GroupsWithGaps
    | linear.SignedWeights
    | linear.Weights
    | refitted.WeightsWithGaps
    | welch.WelchT
    | welch.WelchF
)


class Workspace(NamedTuple):
    values: Floats  # (RUN, LANES)
    layer: Floats  # (RUN, LANES)
    scratch: Floats  # for the model


@inlined
def _run(
    model: Model, t: int, layers: int, draws: NDArray, start: int, rows: int, work: Workspace
) -> None:
    """A categorical feature has a layer of tiles for each level, whose statistics add."""
    values, layer_values, scratch = work
    for layer in range(layers):
        out = layer_values if layer else values
        fill(model, t * layers + layer, draws, start, rows, out, scratch)
        for row in range(rows if layer else 0):
            store(values, row, load(values, row) + load(layer_values, row))


@inlined
def score_of(value: Vector, up: Vector, down: Vector) -> Vector:
    return maximum(value * up, value * down)


@inlined
def step_down_row(
    values: Floats, row: int, largest: float, lanes: NDArray, counts: NDArray, t: int
) -> float:
    """Carry a rearrangement's maximum through the scores `values[row]` of tile `t`."""
    for lane in range(LANES):
        if values[row, lane] > largest:
            largest = values[row, lane]
        counts[t, 2, lane] += largest >= lanes[t, 2, lane]
    return largest


@kernel
def tally(
    model: Model, lanes: NDArray, draws: NDArray, work: Workspace, step_down: bool, counts: NDArray
) -> None:
    """`lanes[t]` holds up, down and the score to reach. `counts[t]` gains how often it was
    reached, was defined, and was reached by the maximum of this lane and all before it."""
    values = work.values
    maxima = np.full(len(draws), -np.inf)
    for t in range(len(lanes)):
        for start in range(0, len(draws), RUN):
            rows = min(RUN, len(draws) - start)
            _run(model, t, len(model.tiles) // len(lanes), draws, start, rows, work)
            up, down, limit = load(lanes, 3 * t), load(lanes, 3 * t + 1), load(lanes, 3 * t + 2)
            reached, checked = load(counts, 3 * t), splat(0.0)
            if any_lane((abs(up - 1.0) > 0.0) | (abs(down - 1.0) > 0.0)) or t == len(lanes) - 1:
                for row in range(rows):
                    store(values, row, score_of(load(values, row), up, down))
            for row in range(rows):
                score = load(values, row)
                reached = select(score >= limit, reached + 1.0, reached)
                checked += score
            store(counts, 3 * t, reached)
            defined = splat(rows)
            if any_lane(select(checked == checked, 0.0, 1.0) > 0.0):
                for row in range(rows):
                    defined -= select(load(values, row) == load(values, row), 0.0, 1.0)
            store(counts, 3 * t + 1, load(counts, 3 * t + 1) + defined)
            if not step_down:
                continue
            reached = splat(0.0)
            for row in range(rows):
                largest = maxima[np.uint64(start + row)]
                if any_lane(load(values, row) > largest):  # rare after the first few tiles
                    maxima[start + row] = step_down_row(values, row, largest, lanes, counts, t)
                else:
                    reached = select(largest >= limit, reached + 1.0, reached)
            store(counts, 3 * t + 2, load(counts, 3 * t + 2) + reached)


@kernel
def scores(
    model: Model,
    lanes: NDArray,
    draws: NDArray,
    work: Workspace,
    rows: NDArray,
    first: int,
    out: NDArray,
) -> None:
    """Write feature i's scores to row `rows[i]` of `out`, from column `first` on."""
    values = work.values
    for t in range(len(lanes)):
        up, down = load(lanes, 3 * t), load(lanes, 3 * t + 1)
        for start in range(0, len(draws), RUN):
            count = min(RUN, len(draws) - start)
            _run(model, t, len(model.tiles) // len(lanes), draws, start, count, work)
            for b in range(count):
                store(values, b, score_of(load(values, b), up, down))
            column = np.uint64(first + start)
            for lane in range(np.uint64(min(LANES, len(rows) - t * LANES))):
                row = np.uint64(rows[np.uint64(t * LANES) + lane])
                # As a plain loop LLVM would turn this into gathers, which are slower.
                j, last = np.uint64(0), np.uint64(count - 1)
                while j < last:
                    out[row, column + j] = values[j, lane]
                    j += np.uint64(1)
                    out[row, column + j] = values[j, lane]
                    j += np.uint64(1)
                out[row, column + last] = values[last, lane]
