"""From a matrix file, in whichever format and orientation, to a dataset."""

from collections import Counter
from dataclasses import replace

import numpy as np

from permpipe.data import checks
from permpipe.data.annotation import annotation_beside, date_warnings
from permpipe.data.assembly import array_dataset, choose_samples
from permpipe.data.dataset import Dataset
from permpipe.data.declared import with_declared
from permpipe.data.limits_of_detection import matrix_within_limits, table_within_limits
from permpipe.data.long import wide_matrix
from permpipe.data.normalization import normalized as normalized
from permpipe.data.repeated_features import resolve_repeats
from permpipe.data.sources import MatrixSource
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, counted, listing
from permpipe.formats.names import plain_name
from permpipe.formats.parsed_matrix import Hints, Matrix, transposed
from permpipe.formats.parsed_table import ParsedTable
from permpipe.formats.registry import input_file, read_matrix, read_table, reader
from permpipe.formats.sample_ids import pair_up
from permpipe.formats.vocabulary import is_id_name
from permpipe.notices import Notice, note, warning


def read(source: MatrixSource, threads: int) -> Dataset:
    labels = source.samples and reader(input_file(source.samples), "read_labels")
    sheet = None
    if source.samples is not None and not labels:
        sheet = read_table(source.samples, source.samples_format)
    if sheet is not None and source.beyond_limit:
        sheet = table_within_limits(sheet, source.beyond_limit)
    matrix = _read(source, sheet, threads)
    other_side = "columns" if matrix.stored_in_rows else "rows"
    turn = source.samples_in == other_side or (
        source.samples_in == "auto" and _is_turned(matrix, sheet)
    )
    unit = "lines" if turn != matrix.stored_in_rows else "columns"
    matrix = transposed(matrix) if turn else matrix
    matrix = _with_unique_samples(matrix, unit)
    if source.beyond_limit:
        matrix = matrix_within_limits(matrix, source.beyond_limit)
    in_file_order = [x for _, x in sorted(zip(matrix.positions, matrix.columns, strict=True))]
    if labels:
        sheet = labels(in_file_order)
    samples = choose_samples(source, sheet, matrix.sheet, in_file_order, matrix.name)

    position = {name: at for at, name in enumerate(matrix.columns)}
    order = [position[name] for name in samples.originals]
    values = matrix.values if order == list(range(len(position))) else matrix.values[order]
    missing = sum(int(np.isnan(sample).sum()) for sample in values)
    text = (
        f"{matrix.name}: {matrix.description}; {counted(len(matrix.rows), 'feature')} and "
        f"{counted(len(position), 'sample')}, with {counted(missing, 'missing value')}."
    )
    notices = [note("matrix-read", text), *matrix.notices]
    notices += date_warnings(matrix.name, "feature ids", matrix.rows)
    vouched = sheet is not None or matrix.sheet is not None or bool(matrix.value_columns)
    notices += _warnings(matrix.name, samples.sheet.index.tolist(), values, vouched=vouched)
    if not vouched and source.samples_in == "auto" and len(position) > 2 * len(matrix.rows):
        text = (
            f"{matrix.name} has more samples than features. If its samples are in rows, set "
            "`samples_in: rows`; if not, `samples_in: columns`."
        )
        notices.append(warning("more-samples-than-features", text))
    resolved = resolve_repeats(matrix.rows, values, source.repeated_features)
    annotation = annotation_beside(matrix, source)
    dataset = array_dataset(
        source,
        samples,
        resolved.values,
        resolved.names,
        [matrix.rows[at] for at in resolved.rows],
        {name: [cells[at] for at in resolved.rows] for name, cells in annotation.items()},
        [*notices, *resolved.notes],
        matrix.platforms,
    )
    facts = {
        "quantity": matrix.quantity,
        "log_base": matrix.log_base,
        "platforms": list(matrix.platforms),
        "value_columns": matrix.value_columns,
    }
    dataset = replace(dataset, info={key: fact for key, fact in facts.items() if fact})
    return with_declared(dataset, sheet, matrix.sheet)


def _warnings(file: str, names: list[str], values: Floats, *, vouched: bool) -> list[Notice]:
    if results := checks.results_table(file, names):
        return [results]
    return [
        *checks.odd_samples(names, values, vouched=vouched),
        *checks.copied_samples(names, values),
        *checks.codes_in_matrix(file, values),
        *checks.points_for_thousands(file, values),
        *checks.single_cells(names, values),
    ]


def _read(source: MatrixSource, sheet: ParsedTable | None, threads: int) -> Matrix:
    bounds = source.beyond_limit is not None
    if source.long is not None:
        table = read_table(source.matrix, source.format)
        wide = wide_matrix(table, source.long, source.format, bounds=bounds)
        return replace(wide, sheet=wide.sheet and replace(wide.sheet, factors=table.factors))
    listed: set[str] = set()
    if sheet is not None:
        columns = (column.tolist() for _, column in sheet.verbatim.items())
        listed = {x for cells in columns if len(set(cells)) == len(cells) for x in cells} - {""}
    hints = Hints(
        source.feature_column,
        source.annotation_columns,
        listed,
        threads,
        source.value_columns,
        bounds,
        (source.feature_list, source.sample_list),
    )
    return read_matrix(source.matrix, source.format, hints)


def _is_turned(matrix: Matrix, sheet: ParsedTable | None) -> bool:
    """Whether the samples are in rows."""
    if matrix.sheet is not None or matrix.value_columns:
        return False
    if sheet is None:
        title = plain_name(matrix.id_header)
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


def _with_unique_samples(matrix: Matrix, unit: str) -> Matrix:
    """If every name is repeated they are classes, and no slip."""
    sizes, seen = Counter(matrix.columns), Counter[str]()
    if matrix.sheet is None and min(sizes.values()) > 1:
        numbered = {}
        for position, name in sorted(zip(matrix.positions, matrix.columns, strict=True)):
            seen[name] += 1
            numbered[position] = f"{name}_{seen[name]}"
        text = (
            f"{matrix.name} repeats every sample's name, so they are numbered from left to right: "
            f"{listing(numbered.values(), 4)}. If the columns of one name measure one sample, "
            "name it under `subject`, in a column of the sheet."
        )
        columns = [numbered[x] for x in matrix.positions]
        return replace(matrix, columns=columns).noting(warning("repeated-sample-ids", text))
    first: dict[str, int] = {}
    for name, position in zip(matrix.columns, matrix.positions, strict=True):
        if first.setdefault(name, position) != position:
            raise InputError(
                f"{matrix.name}, {unit} {first[name]} and {position}: the sample id {name!r} is "
                "repeated. Give each sample an id of its own."
            )
    return matrix
