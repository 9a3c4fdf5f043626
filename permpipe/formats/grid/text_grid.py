"""The cells of delimited text, which are read as they are needed."""

import re
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

from permpipe.formats import limits
from permpipe.formats.grid.cells import FIRST_ROWS, Grid
from permpipe.formats.grid.splitting import Row, choose_delimiter, is_comment, split_rows
from permpipe.formats.options import DELIMITERS, ReadOptions
from permpipe.formats.text import TextFile

_FIRST_CHARACTERS = 200_000
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)  # Excel's `sep=;`


class TextGrid(Grid):
    """`span` is its first and last line in the file."""

    delimiter: str

    def __init__(
        self, file: TextFile, options: ReadOptions, span: tuple[int, int] | None = None
    ) -> None:
        self.file, self.comment = file, options.comment
        whole = 1 + (options.skip or 0), file.line_count - (options.footer or 0)
        self.first, self.last = span or whole
        sample = self._first_lines()
        widest = max((x.count(mark) for x in sample for mark in "\t,;|"), default=0)
        limits.require_within(file.name, widest, limits.COLUMNS, "columns")
        declared = found[1] if sample and (found := _DECLARED.fullmatch(sample[0])) else None
        if declared:
            self.first += 1
        self._sample_end = self.first + len(sample) - 1
        delimiter = options.delimiter or declared or choose_delimiter(sample, self.comment)
        word = next((x for x, mark in DELIMITERS.items() if mark == delimiter), repr(delimiter))
        description = f"{word}-separated text, {file.describe()}"
        super().__init__(file.name, description, [], list(file.notices), delimiter)

    def lines(self) -> Iterator[tuple[int, str]]:
        return islice(self.file.lines(), self.first - 1, max(self.last, 0))

    def _first_lines(self) -> list[str]:
        sample: list[str] = []
        written = size = 0
        for _, line in islice(self.lines(), 100_000):
            sample.append(line)
            written += bool(line.strip()) and not is_comment(line, self.comment)
            size += len(line)
            if written >= FIRST_ROWS or (written >= 12 and size > _FIRST_CHARACTERS):
                break
        return sample

    def split(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        return split_rows(lines, self.delimiter, self.comment, self.name)

    def first_rows(self) -> list[Row]:
        if not self.held:
            for row in self.rows():
                self.held.append(row)
                if row.line >= self._sample_end:
                    break
        return self.held

    def rows(self) -> Iterator[Row]:
        return self.split(self.lines())

    def last_line(self) -> int:
        return self.last

    def cells_past(self, limit: int) -> int:
        """Counts delimiters, which is quick, and stops once the cells exceed `limit`."""
        cells, lines = 0, self.lines()
        while cells <= limit and (block := "".join(map(itemgetter(1), islice(lines, 2000)))):
            cells += block.count(self.delimiter) + block.count("\n") - block.count("\n\n")
        return cells
