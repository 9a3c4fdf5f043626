"""Where the table lies among a file's rows: its header, and what is title, comment or padding."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from permpipe.errors import InputError, counted, listing
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.splitting import Row
from permpipe.formats.numbers import is_missing_number, is_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.vocabulary import names_rows
from permpipe.notices import Notice, note, warning

_SUMMARY = re.compile(
    r"((grand |column )?totals?|sum|summe|gesamt|mean|average|median|s\.?d\.?|st\.? ?dev)\.?:?",
    re.IGNORECASE,
)


@dataclass
class TableLayout:
    """Found from the first rows; `body` then holds every row to it."""

    name: str
    header: list[str]  # as written, so perhaps empty or repeated
    header_line: int  # 0 if there is no header
    first_line: int  # the body begins here or below
    comments: bool = True  # False where the ids begin with the comment mark
    notices: list[Notice] = field(default_factory=list)
    summaries: bool = True  # whether to look for rows of totals
    pad: bool = False  # whether a short row ends in empty cells, or is an error
    used: int | None = None  # the columns up to the last that any of the first rows fills
    beside_header: list[Row] = field(default_factory=list)  # taken for titles or units
    # What `body` has passed over. A copy by `replace` starts anew.
    _commented: list[int] = field(default_factory=list, init=False)
    _commented_out: list[int] = field(default_factory=list, init=False)
    _footer: list[Row] = field(default_factory=list, init=False)
    _short: list[int] = field(default_factory=list, init=False)
    _gap: bool = field(default=False, init=False)
    _begun: bool = field(default=False, init=False)

    def body(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of data, each as wide as the header. It may be fed in several parts."""
        width = len(self.header)
        for row in rows:
            cells = row.cells
            if row.line < self.first_line:
                continue
            if row.commented and self.comments:
                whole = len(cells) == width > 1 and _filled(row) > max(1, width / 2)
                (self._commented_out if whole else self._commented).append(row.line)
            elif not any(cells):
                self._gap = True
            elif self._gap and self._begun and width > 1 and _is_remark(row, width):
                self._footer.append(row)
            else:
                yield from self.resume()
                yield self._fitted(row)

    def resume(self) -> list[Row]:
        """Data follows, so what looked like a footer was part of the table."""
        self._gap, self._begun = False, True
        held, self._footer = self._footer, []
        return [self._fitted(row) for row in held]

    def _fitted(self, row: Row) -> Row:
        width = len(self.header)
        if len(row.cells) == width:
            return row
        if len(row.cells) < width and (self.pad or len(row.cells) >= (self.used or width)):
            self._short += [] if self.pad else [row.line]
            return row._replace(cells=row.cells + [""] * (width - len(row.cells)))
        if len(row.cells) < width or any(row.cells[width:]):
            fix = (
                "Add the missing cells; if this is the last line, the file may be truncated."
                if len(row.cells) < width
                else "Put quotation marks around a cell that holds the delimiter, or name the "
                "extra column."
            )
            raise InputError(
                f"{self.name}, line {row.line}: the row has {counted(len(row.cells), 'cell')} "
                f"but the table has {counted(width, 'column')}. {fix}"
            )
        return row._replace(cells=row.cells[:width])

    def without_summaries(self, labels: list[str], lines: list[int]) -> int:
        """How many rows are left without the totals and means at the end.

        `labels` has the first filled cell of each row.
        """
        kept = len(labels)
        while self.summaries and kept > 2 and _SUMMARY.fullmatch(labels[kept - 1]):
            if labels.count(labels[kept - 1]) > 1:
                break  # a level, such as `average`
            kept -= 1
        if kept < len(labels):
            text = (
                f"{self.name}: skipped {line_list(lines[kept:])} ({listing(labels[kept:])}) as a "
                "summary of the rows above. Set `footer: 0` in `format` if it is data."
            )
            self.notices.append(warning("summary-rows-skipped", text))
        return kept

    def all_notices(self) -> Iterator[Notice]:
        """With those on what was left out, once the body has been read."""
        yield from self.notices
        skipped = f"{self.name}: skipped"
        if self._commented:
            yield note("comments-skipped", f"{skipped} comments on {line_list(self._commented)}.")
        if self._footer:
            lines = line_list([row.line for row in self._footer])
            yield note("footer-skipped", f"{skipped} text below the table, on {lines}.")
        if self._short:
            yield warning(
                "empty-cells-lacking",
                f"{self.name}: the last cells are lacking on {line_list(self._short)}. Other rows "
                "leave them empty, so they are read as empty. Check that the file is whole.",
            )
        if self._commented_out:
            yield warning(
                "data-commented-out",
                f"{skipped} {line_list(self._commented_out)}, which looks like data but begins "
                "with the comment mark. Set `comment: none` in `format` to read it.",
            )


def line_list(lines: list[int]) -> str:
    rest = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"{'lines' if len(lines) > 1 else 'line'} {', '.join(map(str, lines[:5]))}{rest}"


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _extent(row: Row) -> int:
    """The width without empty cells at the end."""
    width = len(row.cells)
    while width and not row.cells[width - 1]:
        width -= 1
    return width


def _is_remark(row: Row, width: int) -> bool:
    return _extent(row) == 1 and (" " in row.cells[0] or len(row.cells) < width)


def looks_like_data(row: Row, below: list[Row]) -> bool:
    """Whether its cells are like those below them: numbers above numbers, or levels that recur."""
    alike = unlike = 0
    for at, cell in enumerate(row.cells[:200]):
        column = [x.cells[at] for x in below[:30] if at < len(x.cells)]
        column = [x for x in column if not is_missing_number(x)]
        if column and not is_missing_number(cell):
            numeric = all(map(is_number, column))
            alike += is_number(cell) if numeric else cell in column
            unlike += numeric and not is_number(cell)
    return alike > unlike


def _is_title(rows: list[Row], at: int, width: int) -> bool:
    row, below = rows[at], rows[at + 1 :]
    filled = _filled(row)
    if not below or width == 1:
        return False
    spaced = below[0].line > row.line + 1
    if (filled == width - 1 and not row.cells[0]) or (filled >= width and not spaced):
        return False
    if _extent(row) == 1 and (width > 2 or len(row.cells) > 1 or " " in row.cells[0]):
        return True
    if _filled(below[0]) <= filled and not spaced:
        return filled * 2 <= width and len(below) > 1 and _is_title(rows, at + 1, width)
    if filled * 2 < width:
        return True
    # It may be R's short header, or a header with gaps. The next row tells.
    return not looks_like_data(below[0], below[1:]) and (
        any(" " in cell or cell.endswith(":") for cell in row.cells)
        or _names_numbers(below[0], below[1:])
    )


def _names_numbers(row: Row, below: list[Row]) -> bool:
    """Whether it has a word above a column of numbers."""
    for at, cell in enumerate(row.cells[:200]):
        column = [x.cells[at] for x in below[:30] if at < len(x.cells) and x.cells[at]]
        if column and all(map(is_number, column)) and not is_number(cell):
            return not is_missing_number(cell)
    return False


def skip_further_headers(layout: TableLayout, first_rows: list[Row]) -> None:
    """TCGA and survey tools name a table's columns twice, and then give each a code."""
    last = 0
    for row in [x for x in first_rows if x.line >= layout.first_line and any(x.cells)][:3]:
        cells = list(filter(None, row.cells))
        if not layout.header_line or row.cells == layout.header:
            break
        coded = sum(x.startswith(("CDE_ID:", '{"ImportId"')) for x in cells) * 2 > len(cells)
        again = row.cells[0] == layout.header[0] != "" and _is_unique(row, first_rows)
        directly_below = not last and row.line == layout.first_line
        if coded or (again and directly_below and not any(map(is_number, cells))):
            last = row.line
    if last:
        lines = line_list(list(range(layout.first_line, last + 1)))
        text = f"{layout.name}: skipped {lines}, which belong to the header."
        layout.notices.append(note("further-headers-skipped", text))
        layout.first_line = last + 1


def layout_of(grid: Grid, options: ReadOptions) -> TableLayout:
    name, first_rows, notes = grid.name, grid.first_rows(), list(grid.notices)
    if grid.framed:
        header = first_rows[0].cells
        return TableLayout(name, header, 1, 2, comments=False, notices=notes, summaries=False)
    written = [row for row in first_rows if any(row.cells) and row.line > (options.skip or 0)]
    rows = [row for row in written if not row.commented]
    after = [row for row in written if rows and row.line > rows[0].line]
    # `#1`, `#2` under a header are ids.
    comments = not after or len(rows) > 1 or any(_filled(row) < 2 for row in after)
    if not comments:
        rows += after
    if not rows:
        raise InputError(f"{name} holds no table: it has only comments or empty rows.")

    widths = Counter(len(row.cells) for row in rows)
    length = max(widths, key=lambda x: (widths[x] * min(x, 2), x))
    usual = [row for row in rows if len(row.cells) == length]
    used = sum(any(row.cells[at] for row in usual) for at in range(length))
    at = 0
    if options.skip is None:
        while at < min(len(rows) - 1, 100) and _is_title(rows, at, used):
            at += 1
    top, below = rows[at], rows[at + 1 :]

    above = [row for row in written if row.line < top.line]
    if above and options.header is not False and _is_marked_header(above[-1], top, below, used):
        top, below = above.pop(), rows[at:]
        first = top.cells[0].removeprefix(options.comment).strip()
        top = Row(top.line, [first, *top.cells[1:]])
    if above:
        text = f"{name}: skipped a title or comments on {line_list([x.line for x in above])}."
        notes.append(note("title-skipped", text))
    summaries = options.footer is None
    if options.header is False:
        header = [""] * max(map(_extent, usual))
        return TableLayout(name, header, 0, top.line, comments, notes, summaries)

    header = top.cells
    if _is_short_header(header, below):
        header = ["", *header]
        text = f"{name}: the header is one cell short, so the rows begin with R's names."
        notes.append(note("r-row-names", text))
    elif below:
        # A delimiter at the end of the header alone opens no column.
        header = header[: max(_extent(top), min(len(header), length))]
    start = top.line + 1
    if options.header is None and len(below) > 2 and _is_units(below[0], below[1:]):
        text = f"{name}: skipped line {below[0].line}, which holds units or labels."
        notes.append(note("units-skipped", text))
        start = below[0].line + 1
        above += [] if below[0].cells[0] else below[:1]
    whole = [_extent(row) for row in below if len(row.cells) >= len(header)]
    filled = max(whole) if len(whole) * 2 > len(below) else None
    return TableLayout(
        name, header, top.line, start, comments, notes, summaries, used=filled, beside_header=above
    )


def _is_unique(row: Row, rows: list[Row]) -> bool:
    """Whether no later row begins alike: in a column `treatment`, `treatment` may be a level."""
    later = [x.cells[0] for x in rows if x.line > row.line and any(x.cells)]
    return row.cells[0] not in later and len(set(later)) > 2


def _is_short_header(header: list[str], below: list[Row]) -> bool:
    """R leaves out the cell above its row names. If in doubt, the rows count as ragged."""
    longer = [row for row in below if len(row.cells) > len(header)]
    overhanging = sum(_extent(row) == len(header) + 1 for row in longer)
    if len(longer) * 2 <= len(below) or not overhanging:
        return False
    first, second = ([row.cells[at] for row in longer] for at in (0, 1))
    if names_rows(header[0]) and not all(map(str.isdecimal, first)):
        # The first column has its name, unless the second holds ids too.
        repeats = len(set(second)) * 2 <= len(second)
        if repeats or any(is_number(x) and not x.isdecimal() for x in second):
            return False
    return overhanging * 4 > len(longer) or len(set(first)) == len(below)


def _is_units(row: Row, below: list[Row]) -> bool:
    """Words above numbers, and nothing above words."""
    if any(map(is_number, row.cells)) or not re.fullmatch(r"|\W*units?\W*", row.cells[0], re.I):
        return False
    filled = [at for at, cell in enumerate(row.cells[:200]) if cell and at]
    cells = [x.cells[at] for x in below[:30] for at in filled if at < len(x.cells)]
    return any(cells) and all(is_number(x) or is_missing_number(x) for x in cells)


def _is_marked_header(row: Row, top: Row, below: list[Row], width: int) -> bool:
    """`#id,group`, as NumPy and many tools write a header."""
    if not row.commented or len(row.cells) != len(top.cells) or not _filled(row) >= width > 1:
        return False
    return looks_like_data(top, below) and not looks_like_data(row, below)
