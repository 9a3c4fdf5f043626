"""F− along null directions: models for the one-way kernel's `tally`.

A tile holds residuals. Their squares and the prior's add up to 1. F− has what lies along U above
the line, and below it all but what lies along V.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.jit import inlined, kernel
from permpipe.engine.pool_kernel import BELOW_ALL
from permpipe.engine.simd import Vector, load, multiply_add, select, splat, store
from permpipe.methods.null_f.kernel import Features, pooled_value

LEAST_LEFT = 1e-8  # of a direction's squared length under P; less is rounding


class Complete(NamedTuple):
    """With no value missing. `weights` is (draw, column, sample, 2): those of U and of V."""

    features: Features

    def fill(self, t: int, weights: Floats, start: int, rows: int, out: Floats, _: Floats) -> None:
        tile = self.features.tiles[t]
        for row in range(rows):
            between, within = splat(0.0), splat(1.0)
            for k in range(weights.shape[1]):
                own, u, v = weights[start + row, k], splat(0.0), splat(0.0)
                for i in range(len(own)):
                    values = load(tile, i)
                    u, v = multiply_add(values, own[i, 0], u), multiply_add(values, own[i, 1], v)
                between, within = multiply_add(u, u, between), within - v * v
            store(out, row, pooled_value(self.features, t, between, within))


class WithGaps(NamedTuple):
    """Each lane has the model of its own samples. `signs` is (draw, sample)."""

    features: Features
    to_flip: Floats  # (tile, 2, column, sample, lane); see `flipped.to_flip`
    basis: Floats  # (tile, layer, sample, lane)
    spans: Integers  # of each column of the model: its layer, first sample and end

    def fill(self, t: int, signs: Floats, start: int, rows: int, out: Floats, work: Floats) -> None:
        width = self.to_flip.shape[2]
        for row in range(rows):
            between, rank = _explained(self, t, self.to_flip[t, 0], signs[start + row], work)
            lost, _ = _explained(self, t, self.to_flip[t, 1], signs[start + row], work)
            value = pooled_value(self.features, t, between, 1.0 - lost)
            store(out, row, select(rank == width, value, BELOW_ALL))


@inlined
def _dot(first: Floats, second: Floats, start: int, stop: int) -> Vector:
    total = splat(0.0)
    for i in range(start, stop):
        total = multiply_add(load(first, i), load(second, i), total)
    return total


@inlined
def _explained(model: WithGaps, t: int, columns: Floats, signs: Floats, work: Floats) -> tuple:
    """The squares that P·diag(s)·`columns` explains, and its rank.

    `work` has a row for each flipped column, then as many for their cross-products, one for their
    products with the residuals, and one for those with a column of the model.
    """
    width, size = len(columns), len(signs)
    along, fitted = work[2 * width], work[2 * width + 1]
    for k in range(width):
        for i in range(size):
            store(work[k], i, load(columns[k], i) * signs[i])
        store(along, k, _dot(work[k], model.features.tiles[t], 0, size))
        for j in range(k + 1):
            store(work[width + k], j, _dot(work[k], work[j], 0, size))
    for span in range(len(model.spans)):
        layer, first, end = model.spans[span, 0], model.spans[span, 1], model.spans[span, 2]
        for k in range(width):
            store(fitted, k, _dot(work[k], model.basis[t, layer], first, end))
            _subtract(work[width + k], fitted, load(fitted, k), k + 1)
    total, rank = splat(0.0), splat(0.0)
    for k in range(width - 1, -1, -1):  # Gaussian elimination in the lower triangle
        products = work[width + k]
        pivot = load(products, k)
        inverse = select(pivot > LEAST_LEFT, 1.0 / pivot, 0.0)
        total += load(along, k) * load(along, k) * inverse
        rank += select(pivot > LEAST_LEFT, 1.0, 0.0)
        _subtract(along, products, load(along, k) * inverse, k)
        for j in range(k):
            _subtract(work[width + j], products, load(products, j) * inverse, j + 1)
    return total, rank


@inlined
def _subtract(target: Floats, source: Floats, factor: Vector, count: int) -> None:
    for j in range(count):
        store(target, j, load(target, j) - factor * load(source, j))


@kernel
def balance(signs: Floats, order: NDArray, loss: Floats, products: Floats) -> None:
    """Go once through each draw's units in its `order`, and turn a sign if that lowers sᵀ·loss·s.

    `products` is signs·loss. Plain random signs would leave half of all pairs without a weight.
    """
    for draw in range(len(signs)):
        own, sums = signs[draw], products[draw]
        for i in order[draw]:
            if own[i] * sums[i] > loss[i, i] * (1 + 1e-6):
                own[i] = -own[i]
                step = 2 * own[i]
                for j in range(len(own)):
                    sums[j] += step * loss[i, j]
