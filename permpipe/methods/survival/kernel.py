"""The score U and its variance V for tiles of features, in one pass over the risk sets.

The null model fixes weights for each place and each step (see `risk_sets.py`), and a permutation
only decides which value x stands at each place. With S the risk set's sum of risk · x, and T that
of a step's tied events, or of those carried past a competing event,

    U = Σ residual · x
    V = Σ expected · x² − Σ steps (a S² + b S T + c T²) − Σ covariates (Σ weight · x)².
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.numba_internals import NO_REFERENCES
from permpipe.engine.simd import LANES, Vector, load, multiply_add, select, splat, sqrt, store

RESIDUAL, EXPECTED, RISK, COVARIATES = range(4)  # the columns of `Model.by_place`
NO_VARIANCE = 1e-10  # of the first sum in V; what is left below that is rounding
_RUN = 32  # permutations whose scores are written out together


class Model(NamedTuple):
    """Features with missing values each have weights of their own, so these gain an axis of lanes.
    Otherwise one tile of weights serves all."""

    tiles: Floats  # (tile, sample, lane), NaN where missing
    by_place: Floats  # (tile, place, column[, lane])
    by_step: Floats  # (tile, step, 3[, lane]): a, b and c
    # (step, 4): where the places of T begin; where it ends; whether it opens a stratum; whether T
    # is carried from step to step, apart from S.
    steps: NDArray[np.uint32]


def _weight(weights: Floats, row: int, column: int) -> Vector:
    """One number for all lanes, or one for each."""
    raise NotImplementedError("only kernels call this")


_INLINE: Any = NO_REFERENCES | {"forceinline": True}


@overload(_weight, strict=False, jit_options=_INLINE)
def _compiled_weight(weights: Any, row: Any, column: Any) -> Any:
    if weights.ndim == 2:
        return lambda weights, row, column: splat(weights[row, column])
    return lambda weights, row, column: load(weights[row], column)


@inlined
def _moments(
    tile: Floats, places: NDArray, by_place: Floats, by_step: Floats, steps: NDArray
) -> tuple[Vector, Vector]:
    """U and V. Where V is nil so is U, and both come out as 0."""
    score, squares, means, total = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    start, tied = np.uint32(0), splat(0.0)
    for step in range(np.uint32(len(steps))):
        split, end, carried = steps[step, 0], steps[step, 1], steps[step, 3]
        if steps[step, 2]:
            total, tied = splat(0.0), splat(0.0)
        for i in range(start, split):
            x = load(tile, places[i])
            score = multiply_add(_weight(by_place, i, RESIDUAL), x, score)
            squares = multiply_add(_weight(by_place, i, EXPECTED) * x, x, squares)
            total = multiply_add(_weight(by_place, i, RISK), x, total)
        if split < end or carried:
            if not carried:
                tied = splat(0.0)
            for i in range(split, end):
                x = load(tile, places[i])
                score = multiply_add(_weight(by_place, i, RESIDUAL), x, score)
                squares = multiply_add(_weight(by_place, i, EXPECTED) * x, x, squares)
                tied = multiply_add(_weight(by_place, i, RISK), x, tied)
            if not carried:
                total += tied
            both = multiply_add(_weight(by_step, step, 1), total, _weight(by_step, step, 2) * tied)
            means = multiply_add(both, tied, means)
        means = multiply_add(_weight(by_step, step, 0) * total, total, means)
        start = end
    for column in range(np.uint32(COVARIATES), np.uint32(by_place.shape[1])):
        total = splat(0.0)
        for i in range(start):
            total = multiply_add(_weight(by_place, i, column), load(tile, places[i]), total)
        means = multiply_add(total, total, means)
    varies = squares - means > NO_VARIANCE * squares
    return select(varies, score, 0.0), select(varies, squares - means, 0.0)


@inlined
def _pass_over_gaps(tile: Floats, gaps: NDArray, order: NDArray, out: Floats) -> None:
    """Make `order` a permutation of each lane's own samples, by walking its cycles past the gaps.

    Whoever would take a missing value takes the next in the cycle that is there. That turns
    uniform permutations of all samples into uniform ones of those present.
    """
    for gap in range(len(gaps)):
        sample, lane = gaps[gap, 0], gaps[gap, 1]
        source = np.uint32(order[sample])
        value = tile[source, lane]
        while value != value and source != sample:
            source = np.uint32(order[source])
            value = tile[source, lane]
        out[sample, lane] = value if value == value else 0.0


@kernel
def evaluate(
    model: Model, orders: NDArray, places: NDArray, work: Floats, rows: NDArray, out: Floats
) -> None:
    """Write lane i's |U| / √V to `out[rows[i]]`; or with no `rows`, U and V to `out[2i]` and
    `out[2i + 1]`. `places` is `orders` at the places' samples, and `work` is one spare tile."""
    values = np.empty((2, _RUN, LANES))
    gaps = np.empty((work.size if model.by_place.ndim == 4 else 0, 2), np.uint32)
    for t in range(len(model.tiles)):
        tile, own, missing = model.tiles[t], min(t, len(model.by_place) - 1), 0
        by_place, by_step = model.by_place[own], model.by_step[own]
        for sample in range(len(tile) if len(gaps) else 0):
            for lane in range(LANES):
                work[sample, lane] = tile[sample, lane]
                if np.isnan(tile[sample, lane]):
                    gaps[missing, 0], gaps[missing, 1] = sample, lane
                    missing += 1
        filled = work if missing else tile
        for start in range(0, len(orders), _RUN):
            count = min(_RUN, len(orders) - start)
            for b in range(count):
                if missing:
                    _pass_over_gaps(tile, gaps[:missing], orders[start + b], work)
                u, v = _moments(filled, places[start + b], by_place, by_step, model.steps)
                store(values, b, select(v > 0.0, abs(u) / sqrt(v), 0.0) if len(rows) else u)
                store(values, _RUN + b, v)
            lanes = len(rows) if len(rows) else len(out) // 2
            for lane in range(np.uint64(min(LANES, lanes - t * LANES))):
                i = t * LANES + np.int64(lane)
                for part in range(1 if len(rows) else 2):
                    line = out[rows[i] if len(rows) else 2 * i + part, start:]
                    for b in range(np.uint64(count)):
                        line[b] = values[part, b, lane]
