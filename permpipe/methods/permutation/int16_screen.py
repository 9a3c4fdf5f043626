"""Rounding features to 16 bits for `kernels/screened.py`, and bounding what that can change.

The bound. A feature's values x become q = round(Q·x). Over any set of samples, the sum s of q
differs from S = Q·Σx by at most E, the greater of the total of the positive roundings and that of
the negative ones: about N/8. Q is so small that no such sum leaves 16 bits.

Two groups: the rough score is ±s and the true one ±S, so they differ by at most E.

k groups: with weights w = n_least / n ≤ 1, the true score is V = Σ w·S² / 2¹⁶. Its root is a norm
of S, so by the triangle inequality rounding moves the root by at most e = E·√(Σw) / 2⁸, and V by
at most 2e·√V + e². The kernel then rounds down each square (by under 1), each weight (by at most
1/4, as a square is at most 2¹⁴), and each of the m ≤ k products of the two (by under 1). So the
rough score lies between (√V − e)² − 1.25·k − m and (√V + e)², and both rise with V. It cannot
overflow: the first k − 1 sets are disjoint and the last is their union, so Σ s² ≤ 2·TOP².

The float64 kernel errs by some 10⁻¹⁰ of these units, which `_SPARE` covers.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.simd import LANES
from permpipe.engine.simd.shorts import BAND
from permpipe.engine.simd.tiles import aligned, tiled, untiled
from permpipe.methods.permutation.kernels import linear, screened
from permpipe.methods.permutation.kernels.counting import Model
from permpipe.methods.permutation.kernels.screened import TOP, Int16s, Screen

MOST_SAMPLES = 4096 // LANES  # with more, so much is in doubt that the screen gains nothing
_MOST_SUBSETS = 192  # rows of a band that fit the first-level cache
_PIECE = 32  # tiles that are rounded at a time, to spare memory
_SPARE = 0.01


def screen_for(model: Model, lanes: Floats, features: int) -> Screen | None:
    """None where the plain kernel must count, or is as quick. `lanes` is as for `tally`."""
    if not isinstance(model, linear.TwoGroups | linear.Groups) or len(model.tiles) != len(lanes):
        return None
    if features <= LANES or model.tiles.shape[1] > MOST_SAMPLES:
        return None
    up, down, limits = untiled(lanes, features)
    signed = isinstance(model, linear.TwoGroups)
    if not (np.isfinite(up * limits) & (up != 0) & (abs(up) == abs(down))).all():
        return None
    if not signed and min(up.min(), down.min()) < 0:
        return None
    bands, unit, error = _rounded(model.tiles)
    error, chunk = error[:features], _chunk(bands.shape[1], model.edges)
    edges = np.arange(len(model.edges)) * -(-bands.shape[1] // chunk) if chunk else model.edges
    rough: screened.TwoGroups | screened.Groups
    if isinstance(model, linear.TwoGroups):
        rough = screened.TwoGroups(edges, _banded(np.sign([up, down]), 0))
        rough.signs[...] *= 1 if model.factor > 0 else -1
        gains = unit / abs(up * model.factor)  # from a score to a rough one
        low, high, margin = limits * gains - error, limits * gains + error, error.max()
    else:
        weights = model.factors / model.factors.max()
        shares = np.minimum(weights * 2**16, 2**16 - 1).astype(np.int64)
        shares[:-1][np.diff(weights) == 0] = 0
        rough = screened.Groups(edges, shares[:, None].repeat(BAND, axis=1).astype(np.int16))
        gains = unit**2 / 2**16 / model.factors.max() / up
        root, e = np.sqrt(np.maximum(limits * gains, 0)), error * np.sqrt(weights.sum()) / 2**8
        lost = 1.25 * len(weights) + np.count_nonzero(shares)
        low, high = np.maximum(root - e, 0) ** 2 - lost, (root + e) ** 2
        margin = 2 * e.max() * np.sqrt(2 * TOP) + lost  # V is under 2·TOP
    # Rough scores are whole and strictly inside ±TOP, so clipping a bound changes no comparison.
    bounds = np.clip(np.floor([low - _SPARE, high + _SPARE]), -TOP, TOP)
    # 1 more, because the kernel rounds its bar towards zero.
    margin += 1 + _SPARE
    return Screen(
        rough, bands, chunk, _banded(bounds, TOP), _ranges(limits), _ranges(gains), margin
    )


def tally(screen: Screen, model: Any, lanes: Floats, draws: NDArray, *more: Any) -> None:
    """`counting.tally`, through the screen."""
    picks, chunk = draws, screen.chunk
    if chunk:
        chunks = np.arange(screen.model.edges[1])
        members = np.add.reduceat(np.int64(1) << draws, model.edges[:-1], axis=1)[:, :, None]
        rows = (members >> chunk * chunks & 2**chunk - 1) + (chunks << chunk)
        picks = np.ascontiguousarray(rows.reshape(len(draws), -1), np.int32)
    subsets = aligned((_MOST_SUBSETS, BAND), 0, np.int16)
    screened.tally(screen, picks, subsets, model, lanes, draws, *more)


def _chunk(samples: int, edges: Integers) -> int:
    """The largest whose subsets fit, if that spares additions."""
    for chunk in (7, 6, 5, 4):
        if (count := -(-samples // chunk)) << chunk <= _MOST_SUBSETS:
            return chunk if count * (len(edges) - 1) < edges[-1] else 0
    return 0


def _rounded(tiles: Floats) -> tuple[Int16s, float, Floats]:
    """The bands of q, the unit Q, and E for each lane."""
    count, samples, _ = tiles.shape
    each = BAND // LANES
    pieces = [tiles[first : first + _PIECE] for first in range(0, count, _PIECE)]
    unit = (TOP - 1 - samples) / max(1e-100, *(_largest_sum(x).max() for x in pieces))
    bands, errors = aligned((-(-count // each), samples, each, LANES), 0, np.int16), []
    for number, piece in enumerate(pieces):
        exact = piece * unit
        band, place = np.divmod(number * _PIECE + np.arange(len(piece)), each)
        bands[band, :, place] = whole = np.rint(exact)
        errors.append(_largest_sum(exact - whole).ravel())
    return bands.reshape(-1, samples, BAND), unit, np.concatenate(errors)


def _largest_sum(tiles: Floats) -> Floats:
    """In absolute value, over any set of samples."""
    return np.asarray((abs(np.einsum("tsl->tl", tiles)) + np.einsum("tsl->tl", abs(tiles))) / 2)


def _banded(values: Floats, fill: int) -> Int16s:
    return tiled(values, fill, BAND, np.int16)


def _ranges(values: Floats) -> Floats:
    """The least and the greatest of each band."""
    starts = np.arange(0, len(values), BAND)
    return np.column_stack([x.reduceat(values, starts) for x in (np.minimum, np.maximum)])
