"""Reading a binary file in which no length or offset can be trusted."""

import struct
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from permpipe.errors import InputError


def damaged(name: str, sign: str) -> InputError:
    return InputError(f"{name} is truncated or damaged: {sign}. Download or copy it again.")


class Cursor:
    """`order` is `<` for little-endian and `>` for big-endian."""

    def __init__(self, name: str, content: bytes, order: str) -> None:
        self.name, self.content, self.order = name, content, order
        self.at = 0

    def skip(self, size: int) -> int:
        """Returns where the skipped bytes begin."""
        start = self.at
        if size < 0 or start < 0 or start + size > len(self.content):
            raise damaged(self.name, f"it has {len(self.content):,} bytes but points past them")
        self.at += size
        return start

    def read(self, fields: str) -> tuple[Any, ...]:
        layout = self.order + fields
        return struct.unpack_from(layout, self.content, self.skip(struct.calcsize(layout)))

    def integer(self) -> int:
        return int(self.read("i")[0])

    def array(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        start = self.skip(np.dtype(dtype).itemsize * count)
        return np.frombuffer(self.content, dtype, count, start)

    def string(self, width: int = 1) -> bytes:
        """A length, then that many characters of `width` bytes."""
        start = self.skip(self.integer() * width)
        return self.content[start : self.at]
