"""From a matrix file, in whichever format and orientation, to a dataset."""

from dataclasses import replace

import numpy as np

from permpipe.errors import InputError, counted
from permpipe.formats.annotation import date_warnings, symbol_column, symbols_in
from permpipe.formats.gct import is_cls, is_gct, read_cls, read_gct
from permpipe.formats.geo import is_geo, read_geo_matrix
from permpipe.formats.grids import open_grid
from permpipe.formats.matrices import Hints, Matrix, matrix_in
from permpipe.formats.options import ReadOptions
from permpipe.formats.sample_ids import is_id_name, pair_up
from permpipe.formats.tables import Table, folded, read_table, table_of
from permpipe.preprocess.repeated_features import resolve_repeats
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.sources.assembly import array_dataset, choose_samples
from permpipe.workflow.sources.matrix import MatrixSource


def read_matrix_source(source: MatrixSource, threads: int) -> Dataset:
    positional = source.samples is not None and is_cls(source.samples)
    sheet = None
    if source.samples is not None and not positional:
        sheet = read_table(source.samples, source.samples_format)
    matrix = _read(source, sheet, threads)
    if source.samples_in == "rows" or (source.samples_in == "auto" and _is_turned(matrix, sheet)):
        matrix = _turned(matrix)
    _require_unique_samples(matrix)
    in_file_order = [x for _, x in sorted(zip(matrix.positions, matrix.columns, strict=True))]
    if source.samples is not None and positional:
        sheet = read_cls(source.samples, in_file_order)
    samples = choose_samples(source, sheet, matrix.sheet, in_file_order, matrix.name)

    position = {name: at for at, name in enumerate(matrix.columns)}
    order = [position[name] for name in samples.originals]
    values = matrix.values if order == list(range(len(position))) else matrix.values[order]
    missing = sum(int(np.isnan(sample).sum()) for sample in values)
    notes = [
        f"{matrix.name}: {matrix.description}; {counted(len(matrix.rows), 'feature')} and "
        f"{counted(len(position), 'sample')}, with {counted(missing, 'missing value')}.",
        *matrix.notes,
    ]
    warnings = [*matrix.warnings, *date_warnings(matrix.name, {"feature ids": matrix.rows})]
    if sheet is None and source.samples_in == "auto" and len(position) > 2 * len(matrix.rows):
        warnings.append(
            f"{matrix.name} has more samples than features. If its samples are in rows, set "
            "`samples_in: rows`; if not, `samples_in: columns`."
        )
    resolved = resolve_repeats(matrix.rows, values, source.repeated_features)
    beside = _with_symbols(matrix, source)
    return array_dataset(
        source,
        samples,
        resolved.values,
        resolved.names,
        [matrix.rows[at] for at in resolved.rows],
        {name: [cells[at] for at in resolved.rows] for name, cells in beside.items()},
        notes=[*notes, *resolved.notes],
        warnings=warnings,
    )


def _read(source: MatrixSource, sheet: Table | None, threads: int) -> Matrix:
    listed: set[str] = set()
    if sheet is not None:
        columns = (column.tolist() for _, column in sheet.verbatim.items())
        listed = {x for cells in columns if len(set(cells)) == len(cells) for x in cells} - {""}
    hints = Hints(source.feature_column, source.annotation_columns, listed, threads)
    if is_geo(source.matrix):
        return read_geo_matrix(source.matrix, source.format, hints)
    grid = open_grid(source.matrix, source.format)
    return (read_gct if is_gct(grid) else matrix_in)(grid, source.format, hints)


def _is_turned(matrix: Matrix, sheet: Table | None) -> bool:
    """Whether the samples are in rows."""
    if matrix.sheet is not None:
        return False
    if sheet is None:
        title = folded(matrix.id_header)
        about_samples = is_id_name(title) and title.startswith(("sample", "subj", "patient"))
        return about_samples and len(matrix.columns) > len(matrix.rows)
    columns = [column.tolist() for _, column in sheet.verbatim.items()]
    if any(len(pair_up(cells, matrix.columns)) * 2 >= len(cells) for cells in columns):
        return False
    # Row numbers in a sheet would match the integer ids of many a platform.
    enough = max(len(sheet.lines), len(matrix.rows) / 10) / 2
    return any(
        len(pairs := pair_up(cells, matrix.rows)) > enough
        and (is_id_name(name) or not all(x.isdecimal() for x in pairs))
        for name, cells in zip(sheet.header, columns, strict=True)
    )


def _turned(matrix: Matrix) -> Matrix:
    if "" in matrix.rows:
        line = matrix.lines[matrix.rows.index("")]
        raise InputError(f"{matrix.name}, line {line}: the sample has no id. Add it.")
    order = np.argsort(matrix.positions)
    columns = [(matrix.id_header or "sample", matrix.rows), *matrix.beside.items()]
    return replace(
        matrix,
        description=f"{matrix.description}, samples in rows",
        columns=matrix.rows,
        positions=matrix.lines,
        rows=[matrix.columns[at] for at in order],
        lines=sorted(matrix.positions),
        values=np.ascontiguousarray(matrix.values[order].T),
        beside={},
        sheet=table_of(matrix.name, columns, matrix.lines, ReadOptions()),
    )


def _require_unique_samples(matrix: Matrix) -> None:
    first: dict[str, int] = {}
    unit = "lines" if matrix.description.endswith("in rows") else "columns"
    for name, position in zip(matrix.columns, matrix.positions, strict=True):
        if first.setdefault(name, position) != position:
            raise InputError(
                f"{matrix.name}, {unit} {first[name]} and {position}: the sample id {name!r} is "
                "repeated. Give each sample an id of its own."
            )


def _with_symbols(matrix: Matrix, source: MatrixSource) -> dict[str, list[str]]:
    """The text beside the values, with its gene symbols under `symbol`."""
    beside = dict(matrix.beside)
    chosen = symbol_column(list(beside))
    if source.symbol_column is not None and source.annotation is None:
        chosen = next((x for x in beside if folded(x) == folded(source.symbol_column)), None)
        if chosen is None:
            raise InputError(
                f"`symbol_column`: {matrix.name} has no column of text called "
                f"{source.symbol_column!r}. Correct the name, or add an `annotation` file."
            )
    if chosen is None:
        return beside
    symbols = symbols_in(chosen, beside.pop(chosen))
    beside.pop("symbol", None)
    return {"symbol": symbols, **beside}
