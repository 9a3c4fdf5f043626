"""A block of values with two margins: labelled rows above it, and titled columns beside it.

Most such files show their shape by an empty corner. The others are known by their rows' labels.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from permpipe.errors import InputError, counted, listing
from permpipe.formats import limits
from permpipe.formats.grid.cells import Columns, Grid, InputFile
from permpipe.formats.grid.layout import TableLayout
from permpipe.formats.grid.splitting import Row
from permpipe.formats.grid.value_reader import ValueReader
from permpipe.formats.names import by_name, is_like, make_unique, no_column, plain_name
from permpipe.formats.numbers import is_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix, transposed
from permpipe.formats.parsed_table import parse_table
from permpipe.notices import note, warning


@dataclass(frozen=True)
class _MarginFormat:
    """Patterns of labels and titles, as `plain_name` spells them."""

    name: str
    sign: str = ""  # the label of a row that is filled in just the columns of values
    samples_in_rows: bool = False
    feature_ids: tuple[str, ...] = ("biochemical( name)?|chemical name|alignment id",)
    labels: str = ""  # with no empty corner: those of all the rows that are no samples
    absent: frozenset[str] = frozenset()  # its words for a missing value
    controls: str = ""  # the `SampleType` of wells that hold no sample


_PLAIN = _MarginFormat("a matrix with described margins")
_KINDS = (
    _MarginFormat(
        "a SomaScan ADAT file", "seqid", True, ("seqid",), controls="calibrator|qc|buffer|blank"
    ),
    _MarginFormat(
        "a wide Olink export",
        "olink ?id",
        True,
        ("assay", "olink ?id"),
        "panel|assay|uniprot( id)?|olink ?id|unit|(max|plate)? ?lod|missing data freq"
        "|normalization|assay warning|[lu]loq|lowest quantifiable level",
        frozenset({"No Data", "No data", "Failed"}),
    ),
    _MarginFormat(
        "a Nightingale workbook",
        "success %",
        True,
        ("sample ?id",),
        "sample ?id|unit|success %|group|subgroup",
        frozenset({"TAG"}),
    ),
)
_SUMMARIES = {"Average", "Stdev"}  # MS-DIAL's last columns
_SAMPLE_IDS = ("sample ?id", "client identifier", "(parent )?sample ?name")
_MOST_TITLES = 10
_MOST_ABOVE = 500  # rows; an ADAT file's head has several for each plate


@dataclass(frozen=True)
class _Block:
    kind: _MarginFormat
    corner: int  # the column of the labels
    above: list[Row]
    header: Row | None  # the titles of the columns at the left


def _indent(row: Row) -> int:
    return next(at for at, cell in enumerate(row.cells) if cell)


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _by_empty_corner(rows: list[Row]) -> _Block | None:
    corner = _indent(rows[0])
    above = list(takewhile(lambda row: _indent(row) == corner, rows))
    header, *body = rows[len(above) :] or [rows[0]]
    labels = [row.cells[corner] for row in above]
    if corner < 2 or len(above) < 2 or not body or not all(header.cells[:corner]):
        return None
    # Classes above the samples' ids leave an empty corner too, but the first stands above values.
    if any(map(is_number, [*labels, *(_cell(x, corner) for x in body)])):
        return None
    after = rows[0].cells[corner + 1 :]
    if sum(map(bool, after)) * 2 <= len(after):
        return None
    known = (x for x in _KINDS if not x.labels and x.sign in map(plain_name, labels))
    return _Block(next(known, _PLAIN), corner, above, header)


def _by_labels(rows: list[Row]) -> _Block | None:
    for kind in (x for x in _KINDS if x.labels):
        for corner in range(6):
            above = [x for x in rows[:20] if is_like(_cell(x, corner), kind.labels)]
            labels = {plain_name(x.cells[corner]) for x in above}
            if len(labels) > 1 and any(re.fullmatch(kind.sign, x) for x in labels):
                return _Block(kind, corner, above, None)
    return None


def _written(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if any(row.cells)]


def _block(file: InputFile) -> _Block | None:
    grid, rows = file.grid, _written(file.grid.first_rows())
    if grid.framed or file.options.header is not None or not rows:
        return None
    titled = next((at for at, row in enumerate(rows[:_MOST_TITLES]) if _indent(row) > 1), None)
    if any(row.cells[0] == "^HEADER" for row in rows[:_MOST_TITLES]):
        rows = _written(islice(grid.rows(), _MOST_ABOVE))
        start = next((at + 1 for at, x in enumerate(rows) if x.cells[0] == "^TABLE_BEGIN"), 0)
        return _by_empty_corner(rows[start:]) if rows[start:] else None
    if titled is not None and all(sum(map(bool, row.cells)) <= 2 for row in rows[:titled]):
        # The first rows of a wide file are too few.
        more = _written(islice(grid.rows(), 100)) if len(rows) < 50 else rows
        if found := _by_empty_corner(more[titled:]):
            return found
    return _by_labels(rows)


def claims(file: InputFile) -> bool:
    return _block(file) is not None


def _body(grid: Grid, block: _Block) -> tuple[Grid, int]:
    """The rows of values, and the line at which they begin."""
    if block.header:
        return grid, block.header.line + 1
    rows = []
    for row in grid.rows():
        label = plain_name(_cell(row, block.corner))
        if row.line > block.above[0].line and label and not re.fullmatch(block.kind.labels, label):
            rows.append(row)
            limits.require_within(grid.name, len(rows) * len(row.cells), limits.TABLE_CELLS)
    return Grid(grid.name, grid.description, rows, delimiter=grid.delimiter), block.above[0].line


def _titles(block: _Block, name: str) -> tuple[list[str], list[int]]:
    """Of all columns; and the positions of those that hold values."""
    kind, corner = block.kind, block.corner
    signs = (x for x in block.above if is_like(x.cells[corner], kind.sign))
    sign = next(signs, block.header)
    assert sign is not None
    width = max(len(x.cells) for x in [sign, *block.above])
    values_at = [
        at
        for at in range(corner + 1, width)
        if _cell(sign, at) and not any(_cell(x, at) in _SUMMARIES for x in block.above)
    ]
    if not values_at:
        raise InputError(f"{name}, line {sign.line}: no column of values is named. Check the file.")
    ids = (x for x in block.above if is_like(x.cells[corner], kind.feature_ids[0]))
    named = block.header or next(ids, sign)
    titles = [_cell(named, at) or _cell(sign, at) for at in range(width)]
    if block.header is None:
        titles[corner] = "sample"
    elif kind.samples_in_rows:
        titles[corner] = ""
    return titles, values_at


def _ids(margin: Columns, patterns: Sequence[str], wanted: str | None, name: str) -> int:
    """Which of a margin's columns holds the ids: the best that has no gaps and no repeats."""
    titles = [title for title, _ in margin]
    if wanted is not None:
        if plain_name(wanted) not in map(plain_name, titles):
            raise no_column("feature_column", name, wanted, titles)
        return list(map(plain_name, titles)).index(plain_name(wanted))
    named = [at for x in patterns for at, y in enumerate(titles) if is_like(y, x)]
    distinct = [at for at, (_, cells) in enumerate(margin) if len({*cells} - {""}) == len(cells)]
    return next(iter([x for x in named if x in distinct] or named or distinct or [0]))


def read_matrix(file: InputFile, hints: Hints) -> Matrix:
    block, name, options = _block(file), file.path.name, file.options
    assert block is not None
    hints.refuse_value_columns(name)
    kind, (grid, first) = block.kind, _body(file.grid, block)
    titles, values_at = _titles(block, name)
    # Olink puts each sample's plate and QC at the right.
    reach = len(titles) if kind.labels else block.corner + 1
    text_at = sorted({at for at in range(reach) if titles[at]}.difference(values_at))
    layout = TableLayout(name, titles, first - 1, first, comments=False, summaries=False)
    layout.notices += file.grid.notices
    below = list(islice((x for x in grid.rows() if x.line >= first and any(x.cells)), 5))
    reader = ValueReader(grid, layout, options, hints, text_at, values_at, kind.absent)
    matrix, text = reader.read(text_at[0], below)
    matrix = replace(matrix, description=f"{kind.name}, {grid.description}", quantity="intensities")
    left = [(titles[at], cells) for at, cells in text.items()]
    top = [(x.cells[block.corner], [_cell(x, at) for at in values_at]) for x in block.above]
    if block.header and not kind.samples_in_rows:
        top.insert(0, ("sample", matrix.columns))
    if kind.samples_in_rows:
        return _samples_in_rows(matrix, kind, top, left, hints)
    features = left.pop(_ids(left, (*kind.feature_ids, ".*"), hints.id_column, name))[1]
    matrix = replace(matrix, rows=features, annotation=by_name(left))
    listed = [at for at, (_, cells) in enumerate(top) if sum(x in hints.samples for x in cells) > 1]
    words = [at for at in listed if not all(map(is_number, top[at][1]))]
    top.insert(0, top.pop(words[0] if words else _ids(top, ("sample", *_SAMPLE_IDS), None, name)))
    columns, options = by_name(top), ReadOptions(decimal=reader.options.decimal)
    sheet = parse_table(name, list(columns.items()), matrix.positions, options)
    said = f"{name}: the rows above the header describe the samples, as {listing(columns, 20)}."
    return replace(matrix, columns=top[0][1], sheet=sheet).noting(note("sheet-in-file", said))


def _samples_in_rows(
    matrix: Matrix, kind: _MarginFormat, top: Columns, left: Columns, hints: Hints
) -> Matrix:
    name = matrix.name
    features = top[_ids(top, kind.feature_ids, hints.id_column, name)][1]
    title, samples = left.pop(_ids(left, ("sample", *_SAMPLE_IDS[:1]), None, name))
    annotation = {x: cells for x, cells in by_name(left).items() if any(cells)}
    matrix = replace(matrix, columns=features, rows=samples, id_header=title, annotation=annotation)
    types = annotation.get("SampleType", ())
    wells = [bool(x and re.fullmatch(kind.controls, x.lower())) for x in types]
    if any(wells):
        text = f"{name}: left out {counted(sum(wells), 'well')} of calibrator, QC or buffer."
        matrix = matrix.only([not x for x in wells]).noting(note("control-wells-skipped", text))
    unique = make_unique(matrix.rows)
    if again := [new for old, new in zip(matrix.rows, unique, strict=True) if old != new]:
        text = (
            f"{name} repeats sample ids, as it does a plate's controls. The later ones are "
            f"{listing(again, 5)}. List the samples to keep in a sample sheet."
        )
        matrix = replace(matrix, rows=unique).noting(warning("repeated-sample-ids", text))
    return replace(transposed(matrix), annotation=by_name(top), stored_in_rows=True)
