"""The cells of an Arrow table, whose numbers can be taken without passing through text."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from permpipe.formats import limits
from permpipe.formats.grid.cells import FIRST_ROWS, Grid, array_text, cell_text
from permpipe.formats.grid.splitting import Row, stripped


class ArrowGrid(Grid):
    """The columns' names count as line 1."""

    def __init__(self, name: str, description: str, table: Any) -> None:
        super().__init__(name, description)
        self.table = table

    def _rows(self, table: Any) -> Iterator[Row]:
        rows = zip(*map(column_text, table.columns), strict=True)
        for line, cells in enumerate(chain([map(stripped, table.column_names)], rows), 1):
            yield Row(line, list(cells))

    def first_rows(self) -> list[Row]:
        most = max(12, min(FIRST_ROWS, 100_000 // max(1, self.table.num_columns)))
        return list(self._rows(self.table.slice(0, most)))

    def rows(self) -> Iterator[Row]:
        cells = self.table.num_rows * self.table.num_columns
        limits.require_within(self.name, cells, limits.TABLE_CELLS)
        return self._rows(self.table)

    def last_line(self) -> int:
        return int(self.table.num_rows) + 1


def column_text(column: Any) -> list[str]:
    if str(column.type) in {"float", "halffloat"}:
        return array_text(column.to_numpy())
    return list(map(cell_text, column.to_pylist()))
