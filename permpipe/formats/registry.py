"""Every format that permpipe reads, and the functions that choose among them.

A format is a module with `claims(file)`, which says whether a file is its own, and any of:

    read_grid(file)             cells of text, in which the shared readers find a table or matrix
    read_table(file)            a sample sheet, a clinical table or test records
    read_matrix(file, hints)    values with their features and samples, or None to use the grid
    holds_matrix(file)          for a format that may hold either: whether this file is a matrix
    read_annotation(file, platforms)  a table about features
    read_labels(file, samples)  a sheet without ids, which follows the matrix's columns
    read_sets(file)             gene sets
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

from permpipe.errors import InputError
from permpipe.formats.files import refuse_other_formats
from permpipe.formats.foreign import ForeignFile, refuse_by_signature
from permpipe.formats.grid.cells import Grid, InputFile
from permpipe.formats.grid.find_matrix import find_matrix
from permpipe.formats.grid.find_table import find_table
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.formats.parsed_table import ParsedTable
from permpipe.formats.readers import (
    cel,
    cls,
    delimited,
    gct,
    geo,
    gmt,
    h5ad,
    margins,
    matrix_market,
    parquet,
    r_data,
    statistical,
    workbook,
)
from permpipe.formats.readers.sample_files import detect_counter, read_folder, refuse_single_sample

# The first that has the function and claims the file reads it. The last two claim every file.
FORMATS = (
    geo,
    cls,
    h5ad,
    matrix_market,
    r_data,
    statistical,
    gct,
    margins,
    workbook,
    parquet,
    cel,
    delimited,
    gmt,
)


def input_file(path: Path, options: ReadOptions | None = None) -> InputFile:
    return InputFile(Path(path), options or ReadOptions(), _open_grid)


def _open_grid(file: InputFile, *, any_table: bool = False) -> Grid:
    """`skip` shows that the user knows the file, and means the table within it."""
    refuse_other_formats(file.path.name, file.start)
    if not any_table and file.options.skip is None:
        refuse_by_signature(file.path.name, file.start, tables=True)
    return cast(Grid, reader(file, "read_grid")())


def reader(file: InputFile, function: str) -> Callable[..., Any] | Any:
    """That function of the file's format, with the file filled in; None if it has none."""
    able = (module for module in FORMATS if hasattr(module, function))
    return next((partial(getattr(x, function), file) for x in able if x.claims(file)), None)


def read_table(path: Path, options: ReadOptions | None = None) -> ParsedTable:
    return _table(input_file(path, options))


def _table(file: InputFile) -> ParsedTable:
    own = reader(file, "read_table")
    return own() if own else find_table(file.grid, file.options)


def read_matrix(path: Path, options: ReadOptions, hints: Hints) -> Matrix:
    if path.is_dir():
        return _read_folder(path, options, hints)
    file = input_file(path, options)
    if (own := reader(file, "read_matrix")) and (matrix := own(hints)):
        return cast(Matrix, matrix)
    refuse_single_sample(file.grid, options)
    return find_matrix(file.grid, options, hints)


def _read_folder(folder: Path, options: ReadOptions, hints: Hints) -> Matrix:
    """If it has no counts, says what its files are instead."""
    foreign: dict[str, list[ForeignFile]] = {}
    counted = False

    def open_grid(path: Path) -> Grid:
        nonlocal counted
        try:
            grid = input_file(path, options).grid
        except ForeignFile as error:
            foreign.setdefault(str(error).removeprefix(path.name), []).append(error)
            raise
        counted = counted or detect_counter(grid) is not None
        return grid

    try:
        return read_folder(folder, hints, open_grid)
    except InputError:
        if counted or not foreign:
            raise
        commonest = max(foreign.values(), key=len)[0]
        raise ForeignFile(f"{folder} has no file of one sample's counts. {commonest}") from None


def read_annotation(path: Path, options: ReadOptions, platforms: Sequence[str] = ()) -> ParsedTable:
    own = reader(input_file(path, options), "read_annotation")
    pointed = options.model_copy(update={"decimal": options.decimal or "."})
    file = InputFile(Path(path), pointed, partial(_open_grid, any_table=True))  # even a scan's ids
    return own(platforms) if own else _table(file)


def read_sets(path: Path) -> gmt.Sets:
    sets: gmt.Sets = reader(input_file(path), "read_sets")()
    return sets
