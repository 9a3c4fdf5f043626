"""Parquet files as tables and matrices."""

import re
from pathlib import Path
from typing import Any

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.files import read_bytes
from permpipe.formats.grid.arrow_grid import ArrowGrid
from permpipe.formats.grid.cells import Grid, InputFile


def claims(file: InputFile) -> bool:
    return file.start.startswith(b"PAR1") and b"\0" in file.start


def read_grid(file: InputFile) -> Grid:
    file.refuse_sheet()
    if file.options.header is False or file.options.skip or file.options.footer:
        raise InputError(f"{file.path.name} is Parquet. Remove `header`, `skip` and `footer`.")
    return ArrowGrid(file.path.name, "Parquet", _parquet_table(file.path))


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
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path.name} is a damaged or truncated Parquet file. Write or copy it again."
        ) from None
    order = sorted(range(table.num_columns), key=lambda at: table.field(at).name not in index)
    table = table.select(order)
    return table.rename_columns(
        ["" if x.startswith("__index_level_") else x for x in table.column_names]
    )
