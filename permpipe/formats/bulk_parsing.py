"""Feeding a large text matrix to the parsing kernel, some lines at a time and on threads."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.formats.delimited import stripped
from permpipe.formats.grids import TextGrid
from permpipe.formats.numbers import MISSING_NUMBER, MISSING_TEXT
from permpipe.kernels.parsing import IGNORED, TEXT, parse_lines

_BLOCK = 1 << 20  # characters


class Line(NamedTuple):
    number: int
    text: list[str] | None  # the cells of the text columns; None if the kernel left the line
    block: bytes
    start: int
    stop: int

    def numbered(self) -> tuple[int, str]:
        return self.number, self.block[self.start : self.stop].decode()


def parsed_lines(
    grid: TextGrid,
    first_line: int,
    width: int,
    text_at: list[int],
    values_at: list[int],
    values: NDArray[np.float64],
    *,
    decimal: str,
    comment: str,
    missing: tuple[str, ...] | None,
    threads: int,
) -> Generator[Line, None, None]:
    """Each line in order, once its numbers are in `values[:, line - first_line]`."""
    roles = np.full(width, IGNORED, np.int64)
    roles[text_at], roles[values_at] = TEXT, range(len(values_at))
    spellings = sorted({"", *(MISSING_TEXT | MISSING_NUMBER if missing is None else missing)})
    words = [word for x in spellings if len(word := x.encode()) < 256]
    listed = np.frombuffer(b"".join(bytes([len(word)]) + word for word in words), np.uint8)
    custom = missing is not None
    marks = ord(grid.delimiter), ord(decimal), comment.encode()[0] if comment else 0

    def parse(block: bytes, ends: NDArray[np.int64], first: int) -> list[Line]:
        text = np.frombuffer(block, np.uint8)
        beside, regular = np.empty(len(text), np.uint8), np.empty(len(ends), bool)
        size = parse_lines(
            text, ends, roles, *marks, listed, custom, values, first, beside, regular
        )
        cells = map(stripped, beside[:size].tobytes().decode().split("\0"))
        stops = (ends + 1).tolist()
        spans = zip(regular.tolist(), [0, *stops], stops, strict=False)
        return [
            Line(number, list(islice(cells, len(text_at))) if good else None, block, start, stop)
            for number, (good, start, stop) in enumerate(spans, first_line + first)
        ]

    waiting: deque[Future[list[Line]]] = deque()
    done, total = 0, grid.last - first_line + 1
    with ThreadPoolExecutor(threads) as pool:
        for block in grid.file.blocks(first_line, _BLOCK):
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))[: total - done]
            if threads == 1:
                yield from parse(block, ends, done)
            else:
                waiting.append(pool.submit(parse, block, ends, done))
            done += len(ends)
            if len(waiting) > 2 * threads:
                yield from waiting.popleft().result()
        for future in waiting:
            yield from future.result()
