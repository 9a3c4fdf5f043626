"""The body of a matrix as numbers, with the text that stands beside them.

In a large file a kernel reads the regular lines. All others are read cell by cell, which gives
the same numbers, or the line and cell that are at fault.
"""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from permpipe.formats import limits
from permpipe.formats.grid.arrow_grid import ArrowGrid, column_text
from permpipe.formats.grid.cells import Grid, to_float64
from permpipe.formats.grid.layout import TableLayout
from permpipe.formats.grid.splitting import Row
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.numbers import (
    OTHER_MARK,
    PLAIN,
    DecimalEvidence,
    Numeral,
    ambiguous_number,
    is_missing_number,
    is_number,
    not_a_number,
    parse_limit,
    plain_number,
)
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix, blank_codes

_KERNEL_CELLS = 2_000_000  # fewer are read before the kernel would have loaded
_DIGITS = re.compile(r"[-+.0-9eE]*")


@dataclass
class ValueReader:
    grid: Grid
    layout: TableLayout
    options: ReadOptions
    hints: Hints
    text_at: list[int]  # the positions of the columns of text, in ascending order
    values_at: list[int]
    absent: frozenset[str]  # a format's own words for a missing value

    def read(self, id_at: int, first_rows: list[Row]) -> tuple[Matrix, dict[int, list[str]]]:
        """The matrix with only its ids, and all its columns of text by position."""
        grid, header, first = self.grid, self.layout.header, self.layout.first_line
        limits.require_within(grid.name, grid.last_line() * len(header), limits.MATRIX_CELLS)
        # The first rows suggest the mark. If the other one turns up, the whole file decides.
        self._settled = self.options.decimal is not None
        likely = "," if self._evidence(first_rows[:5]).proven == {","} else "."
        self.decimal: str = self.options.decimal or likely
        try:
            rows, values = self._read_lines()
        except _OtherDecimalMark:
            self.options = self.options.model_copy(update={"decimal": OTHER_MARK[self.decimal]})
            self.layout, self.decimal = replace(self.layout), OTHER_MARK[self.decimal]
            rows, values = self._read_lines()
        place = self.text_at.index(id_at) if id_at in self.text_at else None
        labels = ["" if place is None else cells[place] or cells[0] for cells in rows.values()]
        lines = list(rows)[: self.layout.without_summaries(labels, list(rows))]
        if not lines:
            raise grid.no_rows()
        values = _compacted(values, np.subtract(lines, first))
        blank_codes(values, self.options)
        text = {at: [rows[x][place] for x in lines] for place, at in enumerate(self.text_at)}
        names, positions = [header[at] for at in self.values_at], [at + 1 for at in self.values_at]
        ids = text.get(id_at) or [str(at + 1) for at in range(len(lines))]
        matrix = Matrix(grid.name, grid.description, names, positions, ids, lines, values)
        return replace(matrix, bounds=self._bounds).noting(*self.layout.all_notices()), text

    def _evidence(self, rows: Iterable[Row]) -> DecimalEvidence:
        evidence = DecimalEvidence()
        for row in rows:
            if len(row.cells) >= len(self.layout.header) and row.line >= self.layout.first_line:
                evidence.add(row.cells[at] for at in self.values_at if not row.commented)
            if evidence.grouped or len(evidence.proven) == 2:
                break
        return evidence

    def _mark_of_whole_file(self) -> str:
        evidence = self._evidence(self.grid.rows())
        if len(evidence.proven) == 2:
            return self.decimal  # the odd cell is then reported as no number
        mark = evidence.mark(set(), self.grid.delimiter)
        if mark is None:
            cell = evidence.example()
            row = next(row for row in self.grid.rows() if cell in row.cells)
            raise ambiguous_number(self._place(row.line, row.cells.index(cell)), cell)
        return mark

    def _place(self, line: int, at: int) -> str:
        return f"{self.grid.name}, line {line}, column {self.layout.header[at] or at + 1!r}"

    def _read_lines(self) -> tuple[dict[int, list[str]], NDArray[np.float64]]:
        """The cells of text on each line of data, and the numbers on all lines."""
        grid, first = self.grid, self.layout.first_line
        # Each line has a place of its own, so that threads need not wait for each other.
        values = np.empty((len(self.values_at), max(grid.last_line() - first + 1, 0)))
        self._bounds: dict[tuple[int, int], str] = {}  # cells like `<0.5`
        if isinstance(grid, ArrowGrid):
            return self._from_arrow(grid, values), values
        large, in_numbers = values.size > _KERNEL_CELLS, f"{self.decimal}+-eE0123456789"
        if large and isinstance(grid, TextGrid) and grid.delimiter not in in_numbers:
            return self._in_bulk(grid, values), values
        return dict(self._row(row, values) for row in self.layout.body(grid.rows())), values

    def _from_arrow(self, grid: ArrowGrid, values: NDArray[np.float64]) -> dict[int, list[str]]:
        table = grid.table.slice(self.layout.first_line - 2)
        lines = range(self.layout.first_line, grid.last_line() + 1)
        single = []  # they are widened together, so that equal values stay equal
        for place, (out, at) in enumerate(zip(values, self.values_at, strict=True)):
            column = table.column(at)
            numeric = str(column.type).startswith(("double", "float", "int", "uint"))
            if numeric and self.options.missing is None:
                out[:] = column.to_numpy()
                if str(column.type) == "float":
                    single.append(place)
            else:
                cells = zip(column_text(column), lines, strict=True)
                out[:] = [self._number(cell, line, at) for cell, line in cells]
        values[single] = to_float64(values[single].astype(np.float32))
        text = [column_text(table.column(at)) for at in self.text_at]
        return {line: cells for line, *cells in zip(lines, *text, strict=True)}

    def _in_bulk(self, grid: TextGrid, values: NDArray[np.float64]) -> dict[int, list[str]]:
        from permpipe.formats.grid.bulk_parsing import Line, dialect_of, parsed_lines
        from permpipe.formats.grid.parsing_kernel import IGNORED, TEXT

        layout = self.layout
        roles = np.full(len(layout.header), IGNORED, np.int64)
        roles[self.text_at], roles[self.values_at] = TEXT, range(len(self.values_at))
        comment = grid.comment if layout.comments else ""
        dialect = dialect_of(roles, grid.delimiter, self.decimal, comment, self.options.missing)
        text: dict[int, list[str]] = {}
        lines = parsed_lines(grid, layout.first_line, dialect, values, self.hints.threads)
        with closing(lines):
            for line in lines:
                if line.text is None:
                    # A quoted cell may run on over the next lines.
                    row = next(grid.split(map(Line.numbered, chain([line], lines))))
                    text.update(self._row(row, values) for row in layout.body([row]))
                else:
                    for row in layout.resume():
                        text.update([self._row(row, values)])
                    text[line.number] = line.text
        return text

    def _row(self, row: Row, values: NDArray[np.float64]) -> tuple[int, list[str]]:
        cells = [row.cells[at] for at in self.values_at]
        numbers = None
        if self.decimal == "." and not self.options.missing and _DIGITS.fullmatch("".join(cells)):
            with suppress(ValueError):
                numbers = list(map(float, cells))
        values[:, row.line - self.layout.first_line] = numbers or [
            self._number(cell, row.line, at) for cell, at in zip(cells, self.values_at, strict=True)
        ]
        return row.line, [row.cells[at] for at in self.text_at]

    def _number(self, cell: str, line: int, at: int) -> float:
        missing = self.options.missing
        if self.decimal == "." and missing is None and PLAIN.fullmatch(cell):
            return float(cell)
        if is_missing_number(cell, missing) or cell in self.absent:
            return np.nan
        if isinstance(cell, Numeral):
            return float(cell)
        if self.hints.bounds and (limit := parse_limit(cell, self.decimal)):
            self._bounds[at + 1, line] = cell if "," not in cell else f"{cell[0]}{limit[1]}"
            return np.nan
        if not self._settled and OTHER_MARK[self.decimal] in cell and is_number(cell):
            self._settled = True
            if self._mark_of_whole_file() != self.decimal:
                raise _OtherDecimalMark
        plain = plain_number(cell, self.decimal)
        if plain is None:
            raise not_a_number(self._place(line, at), cell)
        return float(plain)


class _OtherDecimalMark(Exception):
    """The rows so far were read with the wrong mark."""


def _compacted(values: NDArray[np.float64], kept: NDArray[np.int64]) -> NDArray[np.float64]:
    """The columns `kept`, moved together in place: a copy would double the memory."""
    if len(kept) == values.shape[1]:
        return values
    flat, width = values.reshape(-1), len(kept)
    for at, row in enumerate(values):
        flat[at * width : (at + 1) * width] = row[kept]
    return flat[: len(values) * width].reshape(len(values), width)
