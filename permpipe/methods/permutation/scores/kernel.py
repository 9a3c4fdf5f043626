"""Flipped scores, each over its own standard deviation (De Santis et al. 2025).

The lanes are rearrangements, so one feature costs no more than its share. A tile of signs stays in
the cache while the features stream past it, and each vector that is loaded serves several sums.
"""

from typing import NamedTuple

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.simd import LANES, load, maximum, multiply_add, select, splat, sqrt, store
from permpipe.engine.simd.tiles import aligned, tiled

_BLOCK_CELLS = 2**15  # of the features that go through all tiles of signs together
_FOUR_AT_ONCE = LANES == 32  # without AVX-512 the registers hold two sums
_FITTED = 1e-9  # what is left of a flipped column that the null model explains wholly


class Flipped(NamedTuple):
    """Some features, in the order of `patterns`."""

    parts: Floats  # (feature × column, unit): each unit's part of the score
    # (pattern, nuisance × column, unit): each unit's part of G = Qᵀa, which the null model takes
    # from a flipped column a. Its variance is then I − GᵀM. The rows of M follow, unless M is G.
    leaks: Floats
    nuisance: int
    patterns: Integers  # of each feature
    up: Floats
    down: Floats
    columns: int  # of the term
    signed: bool  # the score is a z; else its square, added over the columns


class _Workspace(NamedTuple):
    sums: Floats
    leaked: Floats
    factor: Floats
    scores: Floats


@inlined
def _signed_sums(rows: Floats, first: int, count: int, signs: Floats, out: Floats) -> None:
    done, units = 0, np.uint64(rows.shape[1])
    while _FOUR_AT_ONCE and done + 4 <= count:
        at = first + done
        w, x, y, z = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        a = b = c = d = splat(0.0)
        for i in range(units):
            s = load(signs, i)
            a, b = multiply_add(s, w[i], a), multiply_add(s, x[i], b)
            c, d = multiply_add(s, y[i], c), multiply_add(s, z[i], d)
        store(out, done, a)
        store(out, done + 1, b)
        store(out, done + 2, c)
        store(out, done + 3, d)
        done += 4
    while done < count:
        other = min(done + 1, count - 1)
        x, y = rows[first + done], rows[first + other]
        a = b = splat(0.0)
        for i in range(units):
            s = load(signs, i)
            a, b = multiply_add(s, x[i], a), multiply_add(s, y[i], b)
        store(out, done, a)
        store(out, other, b)
        done += 2


@inlined
def _factorise(model: Flipped, leaked: Floats, factor: Floats) -> None:
    """Cholesky's factor of the flipped score's variance, with its diagonal inverted."""
    nuisance, columns = model.nuisance, model.columns
    m = model.leaks.shape[1] - nuisance * columns
    for i in range(columns):
        for j in range(i + 1):
            left = splat(1.0 * (i == j))
            for k in range(nuisance):
                left -= load(leaked, k * columns + i) * load(leaked, m + k * columns + j)
            for k in range(j):
                left -= load(factor, i * columns + k) * load(factor, j * columns + k)
            if i == j:
                left = select(left > _FITTED, splat(1.0) / sqrt(left), 0.0)
            else:
                left *= load(factor, j * columns + j)
            store(factor, i * columns + j, left)


@inlined
def _score(model: Flipped, feature: int, first: int, work: _Workspace) -> None:
    sums, factor, columns = work.sums, work.factor, model.columns
    z = squares = splat(0.0)
    for i in range(columns):
        z = load(sums, first + i)
        for k in range(i):
            z -= load(factor, i * columns + k) * load(sums, first + k)
        z *= load(factor, i * columns + i)
        store(sums, first + i, z)
        squares = multiply_add(z, z, squares)
    turned = maximum(z * model.up[feature], z * model.down[feature])
    store(work.scores, 0, turned if model.signed else squares)


@kernel
def _write(
    model: Flipped,
    signs: Floats,
    count: int,
    work: _Workspace,
    places: Integers,
    first: int,
    out: Floats,
) -> None:
    columns, leaks, patterns = model.columns, model.leaks, model.patterns
    step = len(work.sums) // columns
    for start in range(0, len(places), step):
        stop = min(start + step, len(places))
        for t in range(len(signs)):
            tile = signs[t]
            _signed_sums(model.parts, start * columns, (stop - start) * columns, tile, work.sums)
            for feature in range(start, stop):
                if feature == start or patterns[feature] != patterns[feature - 1]:
                    _signed_sums(leaks[patterns[feature]], 0, leaks.shape[1], tile, work.leaked)
                    _factorise(model, work.leaked, work.factor)
                _score(model, feature, (feature - start) * columns, work)
                row, column = np.uint64(places[feature]), np.uint64(first + t * LANES)
                if count - t * LANES >= LANES:
                    store(out[row][column:], 0, load(work.scores, 0))
                else:
                    for lane in range(np.uint64(count - t * LANES)):
                        out[row, column + lane] = work.scores[0, lane]


def write_scores(model: Flipped, signs: Floats, places: Integers, first: int, out: Floats) -> None:
    """Under `signs` (b, unit), put feature i's scores in `out[places[i], first:]`."""
    columns, width = model.columns, max(model.leaks.shape[1], 1)
    features = max(4, min(_BLOCK_CELLS // (signs.shape[1] * columns), 128) // 4 * 4)
    rows = features * columns, width, columns**2, 1
    work = _Workspace(*(aligned((x, LANES)) for x in rows))
    _write(model, tiled(signs.T), len(signs), work, places, first, out)
