"""The memory layout of the kernels: features in tiles of `LANES`, sample by sample."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

from permpipe.engine.simd import LANES

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], fill: float | None = 0.0, dtype: DTypeLike = float) -> NDArray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + _CACHE_LINE, np.uint8)
    offset = -buffer.ctypes.data % _CACHE_LINE
    array = buffer[offset : offset + size].view(dtype).reshape(shape)
    if fill is not None:
        array[...] = fill
    return array


def tiled(
    values: NDArray, fill: float = 0.0, lanes: int = LANES, dtype: DTypeLike = float
) -> NDArray:
    """(..., features) to (tiles, ..., lanes). Spare lanes of the last tile hold `fill`."""
    *leading, features = values.shape
    whole, rest = divmod(features, lanes)
    tiles = aligned((whole + bool(rest), *leading, lanes), None, dtype)
    body = values[..., : whole * lanes].reshape(*leading, whole, lanes)
    tiles[:whole] = np.moveaxis(body, -2, 0)
    if rest:
        tiles[whole] = fill
        tiles[whole, ..., :rest] = values[..., whole * lanes :]
    return tiles


def untiled(tiles: NDArray[np.float64], features: int) -> NDArray[np.float64]:
    """The reverse of `tiled`."""
    return np.moveaxis(tiles, 0, -2).reshape(*tiles.shape[1:-1], -1)[..., :features]
