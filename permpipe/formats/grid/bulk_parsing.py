"""Feeding a large text matrix to the parsing kernel, some lines at a time and on threads."""

from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.cores import in_threads
from permpipe.formats.grid.parsing_kernel import TEXT, Dialect, parse_lines
from permpipe.formats.grid.splitting import stripped
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.numbers import MISSING_NUMBER, MISSING_TEXT

_BLOCK = 1 << 20  # characters


class Line(NamedTuple):
    number: int
    text: list[str] | None  # the cells of the text columns; None if the kernel left the line
    block: bytes
    start: int
    stop: int

    def numbered(self) -> tuple[int, str]:
        return self.number, self.block[self.start : self.stop].decode()


def dialect_of(
    roles: NDArray[Any], delimiter: str, decimal: str, comment: str, missing: Iterable[str] | None
) -> Dialect:
    spellings = sorted({"", *(MISSING_TEXT | MISSING_NUMBER if missing is None else missing)})
    words = [word for x in spellings if len(word := x.encode()) < 256]
    listed = np.frombuffer(b"".join(bytes([len(word)]) + word for word in words), np.uint8)
    marks = ord(delimiter), ord(decimal), comment.encode()[0] if comment else 0
    return Dialect(roles, *marks, listed, numbers_may_be_missing=missing is not None)


def parsed_lines(
    grid: TextGrid, first_line: int, dialect: Dialect, values: NDArray[np.float64], threads: int
) -> Generator[Line, None, None]:
    """Each line in order, once its numbers are in `values[:, line - first_line]`."""
    text_columns = int((dialect.roles == TEXT).sum())

    def parse(block: bytes, ends: NDArray[np.int64], first: int) -> list[Line]:
        text = np.frombuffer(block, np.uint8)
        beside, regular = np.empty(len(text), np.uint8), np.empty(len(ends), bool)
        size = parse_lines(text, ends, dialect, values, first, beside, regular)
        cells = map(stripped, beside[:size].tobytes().decode().split("\0"))
        stops = (ends + 1).tolist()
        spans = zip(regular.tolist(), [0, *stops], stops, strict=False)
        return [
            Line(number, list(islice(cells, text_columns)) if good else None, block, start, stop)
            for number, (good, start, stop) in enumerate(spans, first_line + first)
        ]

    def blocks() -> Iterator[tuple[bytes, NDArray[np.int64], int]]:
        done, total = 0, grid.last - first_line + 1
        for block in grid.file.blocks(first_line, _BLOCK):
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))[: total - done]
            yield block, ends, done
            done += len(ends)

    for lines in in_threads(lambda part: parse(*part), blocks(), threads):
        yield from lines
