"""From a clinical table to a dataset whose order does not depend on the file's."""

import pandas as pd

from permpipe.errors import counted, listing
from permpipe.formats.matrices import counts_rows
from permpipe.formats.sample_ids import is_id_name, require_ids
from permpipe.formats.tables import TEXT, Table, folded, read_table
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.sources.assembly import batch_columns, sheet_notes
from permpipe.workflow.sources.table import TableSource


def read_table_source(source: TableSource) -> Dataset:
    table = read_table(source.table, source.format)
    notes, warnings = list(table.notes), list(table.warnings)
    id_columns, usable = _id_columns(table)
    key = min(usable, key=folded, default=None)
    if source.id is not None:
        key = table.column(source.id, "id")
        require_ids(table, key)
        id_columns = list(dict.fromkeys([key, *id_columns]))

    numbers = {}
    for name in table.cells.columns:
        if not table.strays(name):
            numbers[name] = table.numbers(name)
        elif name not in id_columns and (warning := table.stray_warning(name)):
            warnings.append(warning)
    values = pd.DataFrame(numbers, table.cells.index, dtype=float)
    sheet = table.cells.assign(**{name: table.verbatim[name] for name in id_columns})

    if key is None:
        content = sheet.assign(**numbers).drop(columns=id_columns)
        order = content.sort_values(sorted(content.columns, key=folded)).index.tolist()
        ids = [f"{at:0{len(str(len(order)))}}" for at in range(1, len(order) + 1)]
        notes.append("No column gives each row an id, so rows are numbered in order of content.")
    else:
        written_ids = table.verbatim[key].tolist()
        order = sorted(range(len(written_ids)), key=written_ids.__getitem__)
        ids = [written_ids[at] for at in order]
        notes.append(f"The rows' ids are in column {key!r}.")
    if untested := [name for name in id_columns if name in numbers]:
        notes.append(f"Taken for ids, and tested only if `features` says: {listing(untested)}.")
    text = [name for name in sheet.columns if name not in numbers]
    notes.append(
        f"Numbers in {counted(len(numbers), 'column')}"
        + (f"; text in {listing(text, 8)}." if text else ".")
    )
    index = pd.Index(ids, TEXT, name="sample")
    batches = batch_columns(sheet, source.batch_column, table.name)
    said, warned = sheet_notes(sheet, batches)
    return Dataset(
        kind="table",
        source=table.name,
        values=values.iloc[order].set_axis(index),
        sheet=sheet.iloc[order].set_axis(index),
        lines=tuple(table.lines[at] for at in order),
        batch_columns=batches,
        notes=(*notes, *said),
        warnings=(*warnings, *warned),
        info={"id_columns": id_columns},
    )


def _id_columns(table: Table) -> tuple[list[str], list[str]]:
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
        if (is_id_name(header) and not row_names) or not counts_rows(cells):
            usable.append(name)
    return found, usable
