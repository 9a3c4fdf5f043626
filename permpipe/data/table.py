"""From a clinical table to a dataset whose order does not depend on the file's."""

import pandas as pd

from permpipe.data.assembly import batch_columns, doubtful_levels, sheet_notices
from permpipe.data.checks import codes_in_table
from permpipe.data.dataset import Dataset
from permpipe.data.declared import with_declared
from permpipe.data.limits_of_detection import table_within_limits
from permpipe.data.long import wide_table
from permpipe.data.sources import TableSource
from permpipe.data.untested_columns import holds_dates, measurement_as_text
from permpipe.errors import counted, listing
from permpipe.formats.grid.column_roles import are_row_numbers
from permpipe.formats.names import plain_name
from permpipe.formats.parsed_table import TEXT, ParsedTable
from permpipe.formats.registry import read_table
from permpipe.formats.sample_ids import require_ids
from permpipe.formats.vocabulary import is_id_name, is_serial_name, words_of
from permpipe.notices import note


def read(source: TableSource, threads: int) -> Dataset:
    table = as_read = read_table(source.table, source.format)
    turned: list[str] = []
    if source.long is not None:
        table, turned = wide_table(table, source.long, source.format)
    if source.beyond_limit:
        table = table_within_limits(table, source.beyond_limit)
    notices = list(table.notices)
    id_columns, usable = _id_columns(table)
    key = min(usable, key=plain_name, default=None)
    if source.id is not None or source.long is not None:
        key = table.cells.columns[0] if source.id is None else table.column(source.id, "id")
        require_ids(table, key)
        id_columns = list(dict.fromkeys([key, *id_columns]))

    numbers, coded, unread = {}, {}, {}
    for name in table.cells.columns:
        factor = as_read.factors.get(name)
        if not table.strays(name):
            # Three or more groups in no order have no mean, even if they are numbers.
            if factor and not factor.ordered and len(factor.categories) > 2:
                coded[name] = table.numbers(name)
            else:
                numbers[name] = table.numbers(name)
        elif name not in id_columns and (stray := table.stray_warning(name)):
            unread[name] = stray
        elif name not in id_columns and (written := measurement_as_text(table, name)):
            notices.append(written)
    values = pd.DataFrame(numbers, table.cells.index, dtype=float)
    sheet = table.cells.assign(**{name: table.verbatim[name] for name in id_columns})

    if key is None:
        content = sheet.assign(**numbers, **coded).drop(columns=id_columns)
        order = content.sort_values(sorted(content.columns, key=plain_name)).index.tolist()
        ids = [f"{at:0{len(str(len(order)))}}" for at in range(1, len(order) + 1)]
        text = "No column gives each row an id, so rows are numbered in order of content."
        notices.append(note("row-ids", text))
    else:
        written_ids = table.verbatim[key].tolist()
        order = sorted(range(len(written_ids)), key=written_ids.__getitem__)
        ids = [written_ids[at] for at in order]
        notices.append(note("row-ids", f"The rows' ids are in column {key!r}."))
    id_columns += [x for x in numbers if x not in id_columns and _names_something(numbers[x])]
    notices += unread.values()
    notices += codes_in_table(table.name, values.drop(columns=id_columns, errors="ignore"))
    if untested := [name for name in id_columns if name in numbers]:
        text = f"Taken for ids, and tested only if `features` says: {listing(untested)}."
        notices.append(note("ids-not-tested", text))
    if dates := [x for x in numbers if x not in id_columns and holds_dates(numbers[x])]:
        text = f"Taken for dates, and tested only if `features` says: {listing(dates)}."
        notices.append(note("dates-not-tested", text))
        id_columns += dates
    words = [name for name in sheet.columns if name not in numbers]
    others = f"; text in {listing(words, 8)}" if words else ""
    notices.append(note("column-types", f"Numbers in {counted(len(numbers), 'column')}{others}."))
    index = pd.Index(ids, TEXT, name="sample")
    batches = batch_columns(sheet, source.batch_column, table.name)
    notices += sheet_notices(sheet, batches)
    if source.format.missing is None:
        notices += doubtful_levels(sheet, "format")
    dataset = Dataset(
        kind="table",
        source=table.name,
        values=values.iloc[order].set_axis(index),
        sheet=sheet.iloc[order].set_axis(index),
        lines=tuple(table.lines[at] for at in order),
        batch_columns=batches,
        notices=tuple(notices),
        info={"id_columns": id_columns, "unread_numbers": unread, "long_features": turned},
    )
    return with_declared(dataset, as_read)


def _names_something(column: pd.Series) -> bool:
    name = words_of(str(column.name))
    return bool(is_serial_name(name) and (column.dropna() % 1 == 0).all()) and (
        column.nunique() > 2 or not name.endswith(" id") or name.startswith(("site", "cent"))
    )


def _id_columns(table: ParsedTable) -> tuple[list[str], list[str]]:
    """Those that look like ids, and among them those that are more than the rows' numbers."""
    found, usable = [], []
    for at, (name, header) in enumerate(zip(table.cells.columns, table.header, strict=True)):
        row_names = at == 0 and ((not header and any(table.header)) or header == "Unnamed: 0")
        if not (row_names or is_id_name(header) or (at == 0 and header in {"X", "...1"})):
            continue
        cells = table.verbatim[name].tolist()
        if "" in cells or len(set(cells)) < len(cells):
            continue
        numeric = not table.strays(name)
        if numeric and not all(x.isdecimal() for x in cells):
            continue  # a measurement, whatever its name
        if header in {"X", "...1"} and cells != [str(n + 1) for n in range(len(cells))]:
            continue
        found.append(name)
        if (is_id_name(header) and not row_names) or not are_row_numbers(cells):
            usable.append(name)
    return found, usable
