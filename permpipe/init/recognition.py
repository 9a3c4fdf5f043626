"""What kind of dataset a user's file is, and the keys that read it."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, product
from pathlib import Path
from typing import Any

from permpipe.data.assembly import describe_groups
from permpipe.data.cel import no_cdf
from permpipe.data.checks import results_table
from permpipe.data.dataset import Dataset
from permpipe.data.sources import SOURCES
from permpipe.errors import InputError, counted, listing
from permpipe.formats.grid.cells import Grid, InputFile
from permpipe.formats.grid.column_roles import COMPANION
from permpipe.formats.grid.exports import detect_export
from permpipe.formats.grid.layout import layout_of
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import is_missing_number, is_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_table import ParsedTable
from permpipe.formats.readers import cel, workbook
from permpipe.formats.readers.sample_files import detect_counter
from permpipe.formats.registry import input_file, read_table, reader
from permpipe.formats.sample_ids import best_column, pair_up
from permpipe.formats.vocabulary import is_id_name
from permpipe.init.columns import group_columns
from permpipe.init.long_tables import detect_long_table, detect_test_records, pooled_parameters
from permpipe.init.question import Choices, Question

_SHEET_NAME = re.compile(
    r"sample|target|design|pheno|meta(?!bo)|sheet|clinical|(?<!protein)group|sdrf|col_?data"
    r"|runtable|\.cls$",
    re.I,
)
_PROSE = re.compile(r"read ?me|explan|code ?book|dictionary|legend|^(notes?|about|info|key)$", re.I)
# The first column of a data dictionary, which lists a table's columns as a sheet does a matrix's.
_DICTIONARY = re.compile(r"(variable( / field)?|var|field|column)s? ?(name)?")
_SHEET_ENDING = re.compile(r".*\.(csv|tsv|txt|xlsx?|ods|cls|dta|sav|rds)", re.I)
_FEATURE_NAME = re.compile(
    r"gene|probe|feature|symbol|protein|transcript|target ?id|.* ref$|mirna|metabolite|compound"
    r"|cytokine|analyte|peptide|lipid$|^otu|^cpg"
)
_NO_FEATURE = ("patient", "subject", "gender", "general")  # as a title's start
_IS_LONG = "The file has a row for each sample and feature, so `long` names those columns."
_DEFAULT_FIXES = {
    "beyond_limit": ("tied", "Some cells lie beyond a limit. They are tied, and ranks are tested."),
    "absent_samples": (
        "skip",
        "The sheet lists samples that the matrix lacks; check that they were dropped.",
    ),
}
_CLASS_ROW = re.compile(r"label|class|group|condition")


@dataclass(frozen=True)
class Detected:
    """A dataset's keys as they will be written, what they give, and why they were chosen."""

    keys: dict[str, Any]
    dataset: Dataset
    reasons: list[str]
    question: Question | None = None  # if the file could be read in another way
    drafted: str | None = None  # a sample sheet as CSV, whose columns `dataset` has already


class DatasetError(InputError):
    """With the dataset's keys that were tried, which the user has not seen yet."""

    def __init__(self, cause: InputError, tried: dict[str, Any]) -> None:
        super().__init__(str(cause), cause.key)
        self.tried = tried


def _read(keys: dict[str, Any], reasons: list[str]) -> Detected:
    kind = next(key for key in SOURCES if key in keys)
    try:
        return Detected(keys, SOURCES[kind].model_validate(keys).read(os.cpu_count() or 1), reasons)
    except InputError as error:
        raise DatasetError(error, keys) from None


def detect_dataset(file: Path, choices: Choices) -> Detected:
    samples = choices.samples
    if file.is_dir() and (stored := sorted(file.glob("*.mtx*"))):
        file = stored[0]
    if any(file.glob("*.[Cc][Ee][Ll]*")) if file.is_dir() else cel.claims(input_file(file)):
        home = file if file.is_dir() else file.parent
        near, (*first, last) = _sheets_in([home, home.absolute().parent], file), _cdfs_near(home)
        for cdf in first:  # one of another chip is refused
            with suppress(InputError):
                return _with_sheet({"cel": home, "cdf": cdf}, [], samples, near)
        return _with_sheet({"cel": home, "cdf": last}, [], samples, near)
    if file.is_dir():
        near = _sheets_in([file, file.absolute().parent], file)
        return _with_sheet({"matrix": file}, [], samples, near)
    opened, near = input_file(file), _sheets_in([file.parent], file)
    sheets = opened.grid.sheets if workbook.claims(opened) else []
    if len(sheets) < 2:
        return _detect_in_file(opened, samples, near)
    return _detect_in_workbook(file, sheets, samples, near)


def with_platform_table(reading: Detected, folder: Path) -> Detected:
    """Adds gene symbols from a file in `folder` that is named for the matrix's GEO platform."""
    platforms = reading.dataset.info.get("platforms", [])
    for path in sorted(folder.glob("GPL*")) if len(platforms) == 1 else ():
        if re.match(rf"{re.escape(platforms[0])}(?!\d)", path.name):
            with suppress(InputError):
                return _read(reading.keys | {"annotation": path}, reading.reasons)
    return reading


def _detect_in_workbook(
    file: Path, sheets: list[str], samples: Path | None, near: list[Path]
) -> Detected:
    """Its values may follow an explanation, and another of its sheets may describe the samples."""
    tables = [x for x in sheets if not _PROSE.search(x)] or sheets
    tables = [x for x in tables if not re.search("(?i)annot", x)] or tables
    about = [x for x in tables if _SHEET_NAME.search(x) and not samples]

    def why(read: str) -> str:
        return f"Sheet {read!r} is read. The others are {listing(x for x in sheets if x != read)}."

    for values, other in product([x for x in tables if x not in about][:1], about):
        keys = {"matrix": file, "format": {"sheet": values}, "samples": file}
        with suppress(InputError):
            return _read_matrix(keys | {"samples_format": {"sheet": other}}, [why(values)])
    reading = _detect_in_file(input_file(file, ReadOptions(sheet=tables[0])), samples, near)
    return replace(reading, reasons=[why(tables[0]), *reading.reasons])


def _detect_in_file(opened: InputFile, samples: Path | None, near: list[Path]) -> Detected:
    file, sheet = opened.path, opened.options.sheet
    form = {"format": {"sheet": sheet}} if sheet else {}
    if _format_holds_matrix(opened):
        return _with_sheet({"matrix": file, **form}, [], samples, near)

    layout = layout_of(opened.grid, ReadOptions())
    layout.pad = True  # whether a short row is a fault is for the reader to say
    header, rows = layout.header, [x.cells for x in layout.body(opened.grid.first_rows())]
    if (results := results_table(file.name, header)) and len(header) < 16 and samples is None:
        raise InputError(results)
    if long := detect_long_table(opened, header):
        if long[0] == "matrix" or samples:
            return _with_sheet({"matrix": file, **form, "long": long[1]}, [_IS_LONG], samples, near)
        return _as_table({"table": file, **form, "long": long[1]}, _IS_LONG)
    if records := detect_test_records(opened, header, rows):
        why = "The file has repeated tests of each person, which tell how long an episode lasts."
        return _read(records | form, [why])
    sheets = {} if samples else _tables(near)
    named = [
        x.name
        for x, sheet in sheets.items()
        if not (_PROSE.search(x.stem) or is_like(sheet.header[0], _DICTIONARY))
        if len(best_column(sheet, header[1:])[1]) * 2 > max(len(sheet.lines), 3)
    ]
    if samples or named or _is_matrix(opened.grid, header, rows):
        why = f"{named[0]} lists its columns" if named else "its rows look like features"
        reasons = [] if samples else [f"The file is taken for a matrix, because {why}."]
        return _with_sheet({"matrix": file, **form}, reasons, samples, near)
    why = "The file is taken for a table with a row for each subject."
    table = _as_table({"table": file, **form}, why)
    if table.dataset.values.shape[1] >= len(header) - 1 > 1 and not group_columns(table.dataset):
        # Only numbers, and no groups: they may be in a sheet that lists the rows.
        with suppress(InputError):
            turned = _with_sheet({"matrix": file, **form, "samples_in": "rows"}, [], None, near)
            if "samples" in turned.keys:
                return turned
    return table


def _format_holds_matrix(file: InputFile) -> bool:
    either = reader(file, "holds_matrix")
    if either is None:
        return bool(reader(file, "read_matrix"))
    try:
        return bool(either())
    except InputError as error:
        raise DatasetError(error, {"matrix or table": file.path}) from None


def _as_table(keys: dict[str, Any], why: str) -> Detected:
    reading = _read(keys, [why])
    if "long" not in keys and (long := pooled_parameters(reading.dataset)):
        with suppress(InputError):
            return _as_table({**keys, "long": long}, _IS_LONG)
    sheet, unread = reading.dataset.sheet, reading.dataset.info["unread_numbers"]
    if limited := listing((x for x in unread if any(map(parse_limit, sheet[x].dropna()))), 4):
        tied = f"Some cells of {limited} lie beyond a limit. They are tied, and ranks are tested."
        return _read(keys | {"beyond_limit": "tied"}, [why, tied])
    return reading


def _cdfs_near(home: Path) -> list[Path]:
    for place, ending in product(("*", "../*", "../*/*"), ("", ".gz")):
        if found := sorted(home.glob(f"{place}.[Cc][Dd][Ff]{ending}")):
            return [x.resolve() for x in found]
    raise no_cdf(home)


def _sheets_in(folders: list[Path], file: Path) -> list[Path]:
    """Small tables: first those named like a sample sheet, then those named most like `file`."""
    found = [
        path
        for folder in folders
        for path in sorted(folder.iterdir())
        if _SHEET_ENDING.fullmatch(path.name) and path.is_file() and path != file
        if path.stat().st_size < (5e6 if _SHEET_NAME.search(path.name) else 1e5)
        # A CLS file has no ids that would show it to be another study's.
        if path.suffix != ".cls" or file.name.startswith(path.stem[:4])
    ]
    found.sort(key=lambda x: -len(os.path.commonprefix([x.name, file.name])))  # noqa: RUF071
    return sorted(found, key=lambda x: not _SHEET_NAME.search(x.name))[:12]


def _tables(paths: list[Path]) -> dict[Path, ParsedTable]:
    tables = {}
    for path in paths:
        with suppress(InputError):
            tables[path] = read_table(path)
    return tables


def _read_matrix(keys: dict[str, Any], reasons: list[str]) -> Detected:
    """Adds the keys that an error asks for, where there is one sensible value."""
    try:
        return _read(keys, reasons)
    except InputError as error:
        if error.key not in _DEFAULT_FIXES or error.key in keys:
            raise
        value, why = _DEFAULT_FIXES[error.key]
        return _read_matrix({**keys, error.key: value}, [*reasons, why])


def _with_sheet(
    keys: dict[str, Any], reasons: list[str], samples: Path | None, near: list[Path]
) -> Detected:
    if samples is not None:
        return _read_matrix({**keys, "samples": samples}, reasons)
    alone = _read_matrix(keys, reasons)
    if describe_groups(alone.dataset.sheet.drop(columns=list(alone.dataset.batch_columns))):
        return alone
    ids, features = alone.dataset.sheet.index.tolist(), alone.dataset.values.columns.tolist()
    tables, passed_over = _tables(near), []
    # A sheet of just these samples comes before one of the whole study.
    whole = {
        path
        for path, x in tables.items()
        if len(x.lines) == len(ids) and any(set(y) == set(ids) for _, y in x.verbatim.items())
    }
    for path in sorted(near, key=lambda x: (not _SHEET_NAME.search(x.name), x not in whole)):
        sheet, named = tables.get(path), bool(_SHEET_NAME.search(path.name))
        # Reading the matrix again takes long, so first see that the ids could match.
        if not named and (sheet is None or not describe_groups(sheet.cells)):
            continue
        # A CLS file has no ids, and an export's may be written in full.
        unlike = named and (path.suffix == ".cls" or alone.dataset.info.get("value_columns"))
        if sheet is not None and not unlike and not _could_describe(sheet, ids, features):
            if named:
                passed_over.append(f"Passed over {path.name}, which names none of the samples.")
            continue
        try:
            found = _read_matrix({**alone.keys, "samples": path}, alone.reasons)
        except InputError as error:
            if named:
                passed_over.append(f"Passed over {path.name}: {error}")
            continue
        kept, turned = len(found.dataset.sheet), found.dataset.values.shape[1] != len(features)
        if kept * 2 > len(features if turned else ids):
            why = f"{path.name} is the sample sheet: it names {counted(kept, 'sample')}."
            return replace(found, reasons=[*found.reasons, why])
        passed_over.append(f"Passed over {path.name}, which names only {counted(kept, 'sample')}.")
    return replace(alone, reasons=[*alone.reasons, *passed_over[:2]])


def _could_describe(sheet: ParsedTable, ids: list[str], features: list[str]) -> bool:
    """The features are the samples if the matrix is to be turned."""
    columns = [list(sheet.header), *(x.tolist() for _, x in sheet.verbatim.items())]
    sides = [ids, features] if len(features) <= 10 * len(sheet.lines) else [ids]
    return any(pair_up(column, side) for side in sides for column in columns)


def _is_matrix(grid: Grid, header: list[str], rows: list[list[str]]) -> bool:
    """A matrix has ids and then only numbers. A clinical table has categories too."""
    if detect_counter(grid) or detect_export(header) or any(is_like(x, COMPANION) for x in header):
        return True
    columns = [[x for x in cells if not is_missing_number(x)] for cells in zip(*rows, strict=True)]
    numeric = [sum(map(is_number, cells)) * 2 >= len(cells) for cells in columns]
    if len(columns) < 3 or not any(numeric[1:]):
        return False
    title = plain_name(header[0])
    if is_like(rows[0][0], _CLASS_ROW) and all(numeric[1:]):
        return True
    if _FEATURE_NAME.search(title) and not title.startswith(_NO_FEATURE):
        return not title.startswith("sample") or title.endswith("ref")
    if title not in {"", "id"} and (is_id_name(title) or numeric[0]):
        return False
    # Samples are named alike, as S1 to S8 are, and measurements are not.
    stems = {re.sub(r"\d+", "", x) for x in compress(header[1:], numeric[1:])}
    alike = len(stems) * 3 <= sum(numeric)
    coded = any(len(set(cells)) * 4 <= len(cells) for cells in columns[:4])
    return all(numeric[2:]) and not coded and (grid.last_line() > 20 or alike)
