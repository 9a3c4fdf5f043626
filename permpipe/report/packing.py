"""Data for the page's script, in little space. `scripts/unpack.js` reads it.

The form is base64 of zlib of: the length of a JSON text, that text, and the arrays that it points
to. An array is stored as the leading bytes of its doubles, all first bytes first, which compress.
"""

import base64
import json
import math
import zlib
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT, FINE, COARSE = 52, 28, 15  # bits after the first: 16, 8 and 4 significant digits


@dataclass(frozen=True, eq=False)
class Numbers:
    """An array to be kept to other than `FINE` precision."""

    values: NDArray
    bits: int


def _planes(values: NDArray, bits: int) -> NDArray[np.uint8]:
    words = np.array(values, dtype=np.float64, order="C").ravel().view(np.uint64)
    if dropped := EXACT - bits:
        words += np.uint64(1 << (dropped - 1))
        words &= ~np.uint64((1 << dropped) - 1)
    leading = words.astype(">u8").view(np.uint8).reshape(-1, 8)
    return leading[:, : math.ceil((12 + bits) / 8)].T


def pack(content: Any) -> str:
    """`content` is made of lists, dicts, dataclasses, text, finite numbers and arrays."""
    arrays = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = Numbers(value, FINE if value.dtype.kind == "f" else EXACT)
        if isinstance(value, Numbers):
            planes, start = _planes(value.values, value.bits), len(arrays)
            arrays.extend(planes.tobytes())
            return {"packed": [start, *planes.shape]}
        return vars(value) if is_dataclass(value) else value.item()

    head = json.dumps(content, default=plain, separators=(",", ":"), allow_nan=False).encode()
    return base64.b64encode(zlib.compress(len(head).to_bytes(4) + head + arrays, 3)).decode()
