"""Parquet files as tables and matrices."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.factors import as_factor
from permpipe.formats.files import read_bytes
from permpipe.formats.grid.arrow_grid import ArrowGrid, column_text
from permpipe.formats.grid.cells import Grid, InputFile
from permpipe.formats.grid.splitting import Row


class _ParquetGrid(ArrowGrid):
    def rows(self) -> Iterator[Row]:
        factors = dict(_factors(self.table))
        for row in super().rows():
            for at, levels in factors.items():
                row.cells[at] = levels.get(row.cells[at], row.cells[at])
            yield row


def _factors(table: Any) -> Iterator[tuple[int, dict[str, str]]]:
    """Each one's place and levels. Of categories that are numbers, only pandas' record tells."""
    import pyarrow as pa

    about = table.schema.metadata or {}
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    declared = {
        x.get("field_name"): x.get("metadata") or {}
        for x in described
        if x.get("pandas_type") == "categorical"
    }
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_dictionary(column.type):
            levels, ordered = column.combine_chunks().dictionary, column.type.ordered
            # Other writers list the levels as they came.
            in_order = ordered or name in declared or b"r" in about
        elif name in declared:
            levels, ordered, in_order = column.unique(), declared[name].get("ordered"), False
        else:
            continue
        text = column_text(pa.chunked_array([levels if in_order else levels.sort()]))
        yield at, {x: x for x in as_factor(text, text, ordered=bool(ordered))}


def claims(file: InputFile) -> bool:
    return file.start.startswith(b"PAR1") and b"\0" in file.start


def read_grid(file: InputFile) -> Grid:
    file.refuse_sheet()
    if file.options.header is False or file.options.skip or file.options.footer:
        raise InputError(f"{file.path.name} is Parquet. Remove `header`, `skip` and `footer`.")
    return _ParquetGrid(file.path.name, "Parquet", _parquet_table(file.path))


def _range_holds_ids(stored: dict[str, Any], table: Any) -> bool:
    """pandas stores evenly spaced ids only as a range, and its own row numbers in the same way."""
    size = len(range(stored["start"], stored["stop"], stored["step"]))
    if size != table.num_rows or stored["name"] in table.column_names or not table.num_columns:
        return False
    if stored["name"] is not None:
        return True
    # If all columns are numbers of one type, the first is a sample like the others.
    types = {str(x) for x in table.schema.types}
    titled = re.search(r"(?i)id$|gene|probe|feature|entrez", table.column_names[0])
    alike = len(types) == 1 or not str(table.schema.types[0]).startswith(("int", "uint"))
    numeric = all(x.startswith(("int", "uint", "double", "float")) for x in types)
    return numeric and alike and not titled


def _parquet_table(path: Path) -> Any:
    """With the index that pandas stored, if any, moved to the front."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        content = pa.BufferReader(read_bytes(path, limits.BYTES))
        with parquet.ParquetFile(content, page_checksum_verification=True) as file:
            cells = file.metadata.num_rows * file.metadata.num_columns
            limits.require_within(path.name, cells, limits.MATRIX_CELLS)
            table = file.read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        for stored in index:
            if isinstance(stored, dict) and _range_holds_ids(stored, table):
                ids = pa.array(range(stored["start"], stored["stop"], stored["step"]), pa.int64())
                index = [str(stored["name"] or "__index_level_0__")]
                table = table.add_column(0, index[0], ids)
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path.name} is a damaged or truncated Parquet file. Write or copy it again."
        ) from None
    for at in (at for at, x in enumerate(table.schema.types) if pa.types.is_duration(x)):
        days = table[at].to_numpy() / np.timedelta64(1, "D")
        table = table.set_column(at, table.field(at).name, pa.array(days))
    order = sorted(range(table.num_columns), key=lambda at: table.field(at).name not in index)
    table = table.select(order)
    names = ["" if x.startswith("__index_level_") else x for x in table.column_names]
    return table.rename_columns(names).replace_schema_metadata(table.schema.metadata)
