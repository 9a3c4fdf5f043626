"""The body of a matrix as blocks of numbers, with the text that stands beside them.

Regular lines go to Arrow's parser. A block with anything else in it is read cell by cell, which
gives the same numbers, or the line and cell that are at fault.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from permpipe.errors import InputError
from permpipe.formats.delimited import Row, is_comment
from permpipe.formats.grids import Grid, ParquetGrid, TextGrid, column_text
from permpipe.formats.layout import Layout
from permpipe.formats.numbers import (
    MISSING_NUMBER,
    MISSING_TEXT,
    PLAIN,
    DecimalEvidence,
    ambiguous_number,
    is_missing_number,
    is_number,
    not_a_number,
    plain_number,
)
from permpipe.formats.options import ReadOptions

_BLOCK_CELLS = 150_000


class Block(NamedTuple):
    lines: list[int]
    text: list[list[str]]  # for each row, its cells in the text columns
    values: NDArray[np.float64]  # rows by value columns


class ValueReader:
    """`text_at` and `values_at` are positions of columns, the first in ascending order."""

    def __init__(
        self,
        grid: Grid,
        layout: Layout,
        options: ReadOptions,
        text_at: list[int],
        values_at: list[int],
        first_rows: list[Row],
    ) -> None:
        self.grid, self.layout, self.options = grid, layout, options
        self.text_at, self.values_at = text_at, values_at
        self.grouped: str | None = None  # a place where a mark separated thousands
        self._settled = True
        self.decimal = options.decimal or self._decimal_mark(first_rows)

    def _evidence(self, rows: Iterator[Row]) -> DecimalEvidence:
        evidence = DecimalEvidence()
        for row in rows:
            if len(row.cells) >= len(self.layout.header) and row.line >= self.layout.first_line:
                evidence.add(row.cells[at] for at in self.values_at if not row.commented)
            if evidence.proven:
                break
        return evidence

    def _decimal_mark(self, first_rows: list[Row]) -> str:
        evidence = self._evidence(iter(first_rows))
        if not evidence.proven:
            if "," not in evidence.doubtful:
                self._settled = False  # most likely a point, unless a comma turns up
                return "."
            return self._mark_of_whole_file()
        return next(iter(evidence.proven)) if len(evidence.proven) == 1 else "."

    def _mark_of_whole_file(self) -> str:
        evidence = self._evidence(self.grid.rows())
        if len(evidence.proven) == 2:
            return "."
        mark = evidence.mark(set(), self.grid.delimiter)
        if mark is None:
            cell = evidence.example()
            row = next(row for row in self.grid.rows() if cell in row.cells)
            raise ambiguous_number(self._place(row.line, row.cells.index(cell)), cell)
        return mark

    def _place(self, line: int, at: int) -> str:
        return f"{self.grid.name}, line {line}, column {self.layout.header[at] or at + 1!r}"

    def blocks(self) -> Iterator[Block]:
        size = max(1, _BLOCK_CELLS // len(self.layout.header))
        if isinstance(self.grid, TextGrid):
            yield from self._text_blocks(self.grid, size)
        elif isinstance(self.grid, ParquetGrid):
            yield self._parquet_block(self.grid)
        else:
            rows = self.layout.body(self.grid.rows())
            while batch := list(islice(rows, size)):
                yield self._cell_by_cell(batch)

    def _parquet_block(self, grid: ParquetGrid) -> Block:
        lines = list(range(2, grid.table.num_rows + 2))
        values = np.empty((len(self.values_at), len(lines)))
        for out, at in zip(values, self.values_at, strict=True):
            column = grid.table.column(at)
            numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            if numeric and self.options.missing is None:
                out[:] = column.cast(pa.float64(), safe=False).to_numpy()
            else:
                cells = zip(column_text(column), lines, strict=True)
                out[:] = [self._number(cell, line, at) for cell, line in cells]
        text = zip(*(column_text(grid.table.column(at)) for at in self.text_at), strict=True)
        return Block(lines, list(map(list, text)), values.T)

    def _text_blocks(self, grid: TextGrid, size: int) -> Iterator[Block]:
        with grid.lines() as lines:
            for _ in range(self.layout.first_line - grid.first):
                next(lines, None)
            while batch := list(islice(lines, size)):
                block = self._at_once(grid, batch)
                if block is not None:
                    self.layout.resume()
                    yield block
                    continue
                # A quoted cell may run on past the batch.
                waiting, rows = iter(batch), []
                for first in waiting:
                    rows.append(next(grid.split(chain([first], waiting, lines))))
                yield self._cell_by_cell(list(self.layout.body(rows)))

    def _at_once(self, grid: TextGrid, batch: list[tuple[int, str]]) -> Block | None:
        """None unless each line is some text cells, then only numbers, then some text cells."""
        delimiter, width = grid.delimiter, len(self.layout.header)
        start, stop = min(self.values_at), max(self.values_at) + 1
        if self.layout.holds_rows() or any(start <= at < stop for at in self.text_at):
            return None
        mark = re.escape(delimiter)
        leading = re.compile(rf'(?:(?:"[^"\\]*+"|[^"{mark}]*+){mark}){{{start}}}')
        comment = grid.comment if self.layout.comments else ""
        beside, numbers = [], []
        for number, line in batch:
            lead = leading.match(line)
            if lead is None or is_comment(line[:40], comment):
                return None
            middle, *tail = line[lead.end() :].removesuffix("\n").rsplit(delimiter, width - stop)
            if middle.count(delimiter) != stop - start - 1 or len(tail) != width - stop:
                return None
            if delimiter == " " and ("  " in line or "\t" in line or line != line.strip(" ")):
                return None
            beside.append((number, lead[0] + delimiter.join(["0", *tail])))
            numbers.append(middle)
        try:
            rows = list(grid.split(iter(beside)))
        except InputError:
            return None
        if len(rows) != len(batch) or any(
            len(row.cells) != start + 1 + width - stop or not any(row.cells[:start]) for row in rows
        ):
            return None
        values = self._parsed("\n".join([*numbers, ""]).replace(delimiter, "\n"))
        if values is None or values.size != len(batch) * (stop - start):
            return None
        kept = [at if at < start else at - stop + start + 1 for at in self.text_at]
        return Block(
            [row.line for row in rows],
            [[row.cells[at] for at in kept] for row in rows],
            values.reshape(len(batch), -1)[:, np.subtract(self.values_at, start)],
        )

    def _parsed(self, cells: str) -> NDArray[np.float64] | None:
        """One number on each line."""
        missing = self.options.missing
        if "(" in cells or (missing is not None and (" " in cells or "n" in cells.lower())):
            return None  # Arrow takes nan(...) for a number, and does not strip `missing`
        nulls = ["", *(MISSING_TEXT | MISSING_NUMBER if missing is None else missing)]
        content = cells.encode()
        try:
            table = csv.read_csv(
                pa.BufferReader(content),
                csv.ReadOptions(column_names=["x"], use_threads=False, block_size=len(content) + 1),
                csv.ParseOptions(delimiter="\x1f", ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types={"x": pa.float64()},
                    null_values=nulls,
                    decimal_point=self.decimal,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return np.asarray(table.column(0).to_numpy())

    def _cell_by_cell(self, rows: list[Row]) -> Block:
        values = np.empty((len(rows), len(self.values_at)))
        for out, (line, cells, _) in zip(values, rows, strict=True):
            out[:] = [self._number(cells[at], line, at) for at in self.values_at]
        text = [[row.cells[at] for at in self.text_at] for row in rows]
        return Block([row.line for row in rows], text, values)

    def _number(self, cell: str, line: int, at: int) -> float:
        missing = self.options.missing
        if self.decimal == "." and missing is None and PLAIN.fullmatch(cell):
            return float(cell)
        if is_missing_number(cell, missing):
            return np.nan
        if not self._settled and "," in cell and is_number(cell):
            self._settled = True
            if self._mark_of_whole_file() == ",":
                raise DecimalCommaFound
        plain = plain_number(cell, self.decimal)
        if plain is None:
            raise not_a_number(self._place(line, at), cell)
        if self.grouped is None and ",."[self.decimal == ","] in cell:
            self.grouped = f"{self._place(line, at)}: {cell!r} was read as {plain}"
        return float(plain)


class DecimalCommaFound(Exception):
    """The rows so far were read with the wrong mark."""
