"""A sample sheet, a clinical table, test records or annotation, found among a grid's cells."""

from collections.abc import Sequence

from permpipe.errors import counted, listing
from permpipe.formats import limits
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.layout import layout_of, skip_further_headers
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.numbers import is_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_table import ParsedTable, mostly_numbers, parse_table
from permpipe.notices import Notice, note, warning


def find_table(grid: Grid, options: ReadOptions, *, pad: bool = False) -> ParsedTable:
    """With `pad`, a short row is taken to end in empty cells."""
    layout = layout_of(grid, options)
    header_guessed = options.header is None and not grid.framed
    if header_guessed:
        skip_further_headers(layout, grid.first_rows())
    layout.pad = pad
    if grid.last_line() * len(layout.header) > limits.TABLE_CELLS and isinstance(grid, TextGrid):
        limits.require_within(grid.name, grid.cells_past(limits.TABLE_CELLS), limits.TABLE_CELLS)
    rows = []
    for row in layout.body(grid.rows()):
        rows.append(row)
        limits.require_within(grid.name, len(rows) * len(row.cells), limits.TABLE_CELLS)
    labels = [next(filter(None, row.cells)) for row in rows]
    del rows[layout.without_summaries(labels, [row.line for row in rows]) :]
    notices = list(layout.all_notices())
    if not layout.header_line:
        text = f"{grid.name} has no header, so its columns are 'column1', 'column2' and on."
        notices.append(note("no-header", text))
    elif header_guessed and sum(map(is_number, layout.header)) * 2 > len(layout.header):
        text = (
            f"{grid.name}: line {layout.header_line} is taken for the header, though it is mostly "
            "numbers. Set `header: false` in `format` if it is data, or `header: true` if not."
        )
        notices.append(warning("numeric-header", text))
    if layout.header_line and len(layout.header) > 1:
        again = {row.line for row in rows if row.cells == layout.header}
        if again:  # files that were joined end to end
            rows = [row for row in rows if row.line not in again]
            text = f"{grid.name}: skipped the header where it recurs, on line {min(again)}."
            notices.append(note("repeated-header-skipped", text))
    if not rows:
        raise grid.no_rows()
    columns = zip(layout.header, zip(*(row.cells for row in rows), strict=True), strict=True)
    kept = [(name, cells) for name, cells in columns if name or any(cells)]
    if grid.framed and options.missing is None:
        notices += _text_taken_for_missing(grid.name, kept, options)
    shape = f"{counted(len(rows), 'row')} and {counted(len(kept), 'column')}"
    notices.insert(0, note("table-read", f"{grid.name}: {grid.description}; {shape}."))
    lines = [row.line for row in rows]
    return parse_table(grid.name, kept, lines, options, delimiter=grid.delimiter, notices=notices)


def _text_taken_for_missing(
    name: str, columns: Sequence[tuple[str, Sequence[str]]], options: ReadOptions
) -> list[Notice]:
    """Such text may be left from a CSV file, or be a value of its own."""
    doubted = [x for x, cells in columns if "NA" in cells and not mostly_numbers({*cells}, options)]
    text = (
        f"{name} stores the text 'NA' in {listing(doubted, 5)}, not a missing value. It is read as "
        "missing. If it is a value, such as North America, set `missing: []` in its `format`."
    )
    return [warning("text-na-as-missing", text)] if doubted else []
