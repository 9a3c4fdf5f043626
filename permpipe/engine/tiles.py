"""The memory layout of the kernels: features in tiles of `LANES`, sample by sample."""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.vector import LANES

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], fill: float = 0.0) -> NDArray[np.float64]:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    buffer = np.empty(size + _CACHE_LINE // 8)
    offset = -buffer.ctypes.data % _CACHE_LINE // 8
    array = buffer[offset : offset + size].reshape(shape)
    array[...] = fill
    return array


def tiled(values: NDArray[np.floating], fill: float = 0.0) -> NDArray[np.float64]:
    """(..., features) to (tiles, ..., LANES). Spare lanes of the last tile hold `fill`."""
    *leading, features = values.shape
    whole, rest = divmod(features, LANES)
    tiles = aligned((whole + bool(rest), *leading, LANES), fill)
    body = values[..., : whole * LANES].reshape(*leading, whole, LANES)
    tiles[:whole] = np.moveaxis(body, -2, 0)
    if rest:
        tiles[whole, ..., :rest] = values[..., whole * LANES :]
    return tiles


def untiled(tiles: NDArray[np.float64], features: int) -> NDArray[np.float64]:
    """The reverse of `tiled`."""
    return np.moveaxis(tiles, 0, -2).reshape(*tiles.shape[1:-1], -1)[..., :features]
