"""Where a matrix's groups are: in a file beside it, in its workbook, or in its samples' names."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from permpipe.data.assembly import describe_groups
from permpipe.data.checks import unlike_in_name
from permpipe.errors import InputError, counted, listing
from permpipe.formats.name_parts import sheet_from_names
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints
from permpipe.formats.parsed_table import TEXT, ParsedTable
from permpipe.formats.readers import r_data, sample_files, workbook
from permpipe.formats.registry import input_file, read_table
from permpipe.formats.sample_ids import by_number, pair_up
from permpipe.init.columns import group_columns
from permpipe.init.reading import Detected, read_as_matrix

_SHEET_NAME = re.compile(
    r"sample|target|design|pheno|meta(?!b)|sheet(?! ?\d)|clinical|(?<!protein)group|sdrf|col_?data"
    r"|runtable|series_matrix|\.cls$",
    re.I,
)
_SHEET_ENDING = re.compile(
    r".*\.(csv|tsv|txt|tab|xlsx?|ods|cls|dta|sav|rds|rda|rdata)(\.gz)?", re.I
)
_PROSE = re.compile(
    r"read ?me|explan|code ?book|dictionary|legend|^(notes?|about|info|key)(\.\w+)?$", re.I
)
# The first column of a data dictionary, which lists a table's columns as a sheet does a matrix's.
_DICTIONARY = re.compile(r"(variable( / field)?|var|field|column)s? ?(name)?")
_MOST_BYTES = 5_000_000


@dataclass(frozen=True)
class Place:
    """A file, or one sheet or object in it, that may describe the samples."""

    path: Path
    sheet: str | None = None

    def __str__(self) -> str:
        return f"{self.sheet!r} in {self.path.name}" if self.sheet else self.path.name

    @property
    def keys(self) -> dict[str, Any]:
        form = {"samples_format": {"sheet": self.sheet}} if self.sheet else {}
        return {"samples": self.path, **form}

    @property
    def is_named_so(self) -> bool:
        return bool(_SHEET_NAME.search(self.sheet or self.path.name))

    @property
    def is_prose(self) -> bool:
        return bool(_PROSE.search(self.sheet or self.path.name))

    @cached_property
    def table(self) -> ParsedTable | None:
        with suppress(InputError):
            return read_table(self.path, ReadOptions(sheet=self.sheet))
        return None

    def lists(self, names: list[str], *, among_others: bool = False) -> bool:
        """Whether most of its rows name one, and it is no dictionary of a table's columns."""
        if (table := self.table) is None or self.is_prose or is_like(table.header[0], _DICTIONARY):
            return False
        pairs = (pair_up(column.tolist(), names) for _, column in table.verbatim.items())
        rows = min(len(table.lines), len(names)) if among_others else len(table.lines)
        return max(map(len, pairs)) * 2 > max(rows, 3)


def places_in(path: Path) -> list[Place]:
    """Each sheet, if it is a workbook of several; or each named data frame that R saved."""
    with suppress(InputError):
        if workbook.claims(file := input_file(path)) and len(file.grid.sheets) > 1:
            return [Place(path, x) for x in file.grid.sheets]
        if r_data.claims(file):
            data, frames = r_data.contents(file)
            if frames and len({*data, *frames}) > 1:
                return [Place(path, x) for x in frames]
    return [Place(path)]


def places_near(folders: list[Path], file: Path) -> list[Place]:
    """Small tables: first those named like a sample sheet, then those named most like `file`."""
    found = [
        path
        for folder in folders
        for path in sorted(folder.iterdir())
        if _SHEET_ENDING.fullmatch(path.name) and path.is_file() and path != file
        if path.stat().st_size < (_MOST_BYTES if _SHEET_NAME.search(path.name) else 1e5)
        # A CLS file has no ids that would show it to be another study's.
        if path.suffix != ".cls" or file.name.startswith(path.stem[:4])
    ]
    own = _samples_among([x for x in found if x.parent == file])
    found = [x for x in found if x not in own]
    found.sort(key=lambda x: -len(os.path.commonprefix([x.name, file.name])))  # noqa: RUF071
    found.sort(key=lambda x: not _SHEET_NAME.search(x.name))
    return [place for path in found[:12] for place in places_in(path)[:12]]


def _samples_among(paths: list[Path]) -> set[Path]:
    """Of a folder's files, those that hold its values."""
    grids = {}
    for path in paths:
        with suppress(InputError):
            grids[path] = input_file(path).grid
    with suppress(InputError):
        return set(sample_files.layouts(grids, Hints()))
    return set()


def with_sheet(
    keys: dict[str, Any], reasons: list[str], samples: Path | None, near: list[Place]
) -> Detected:
    if samples is not None:
        return _with_given_sheet(keys, reasons, samples)
    alone = read_as_matrix(keys, reasons)
    ids, passed_over = alone.dataset.sheet.index.tolist(), list[str]()
    if any(not x.is_background for x in group_columns(alone.dataset)):
        for place in (x for x in near if x.is_named_so and "series_matrix" not in str(x)):
            passed_over.append(f"Passed over {place}: the matrix has groups. `--samples` adds it.")
        return replace(alone, reasons=[*alone.reasons, *passed_over[:3]])

    def is_whole(place: Place) -> bool:
        """A sheet of just these samples comes before one of the whole study."""
        columns = [] if place.table is None else place.table.verbatim.items()
        return any(len(x) == len(ids) and set(x) == set(ids) for _, x in columns)

    for place in sorted(near, key=lambda x: (not x.is_named_so, not is_whole(x))):
        found = _tried(place, alone)
        if isinstance(found, Detected):
            return replace(found, reasons=[*found.reasons, *passed_over[:3]])
        passed_over += [] if place.is_prose else [f"Passed over {place}: {found}"]
    alone = _without_annotation(alone)
    return _drafted(replace(alone, reasons=[*alone.reasons, *passed_over[:3]]))


def _with_given_sheet(keys: dict[str, Any], reasons: list[str], samples: Path) -> Detected:
    """Of a workbook, the sheet that names the samples and has groups."""
    own = Place(keys.get("matrix", Path()), keys.get("format", {}).get("sheet"))
    places = [x for x in places_in(samples) if x != own] or [own]
    readings, errors = [], []
    for place in sorted(places, key=lambda x: (x.is_prose, not x.is_named_so)):
        try:
            readings.append(read_as_matrix(keys | place.keys, reasons))
        except InputError as error:
            errors.append(error)
            continue
        if len(places) == 1 or group_columns(readings[-1].dataset):
            return readings[-1]
    if not readings:
        raise errors[0]
    return readings[0]


def _tried(place: Place, alone: Detected) -> Detected | str:
    """The matrix with this sheet, or why not."""
    sheet, named = place.table, place.is_named_so
    ids, features = alone.dataset.sheet.index.tolist(), alone.dataset.values.columns.tolist()
    if sheet is None and not named:
        return "it cannot be read as a table."
    # Reading the matrix again takes long, so first see that the ids could match. A CLS file has
    # none, and an export's may be written in full.
    unlike = named and (place.path.suffix == ".cls" or alone.dataset.info.get("value_columns"))
    if sheet is not None and not unlike:
        if not (pairs := _most_pairs(sheet, ids, features)):
            first = listing(sheet.verbatim.iloc[:, 0], 3)
            return f"it names none of the samples, which are {listing(ids, 3)}. It has {first}."
        if not named and place.path != alone.keys.get("matrix") and _only_numbers(pairs):
            return "only numbers tie it to the samples. `--samples` takes it all the same."
    if sheet is not None and not named and not describe_groups(sheet.cells):
        return "it has no column of groups."
    try:
        found = read_as_matrix(alone.keys | place.keys, alone.reasons)
    except InputError as error:
        return str(error)
    kept, turned = len(found.dataset.sheet), found.dataset.values.shape[1] != len(features)
    if turned and not named and len(features) > len(ids):
        return "it seems to describe the features. `--samples` takes them for the samples."
    if kept * 2 <= len(features if turned else ids):
        return f"it names only {counted(kept, 'sample')}. `--samples` takes it all the same."
    why = f"The sample sheet is {place}: it names {counted(kept, 'sample')}."
    return replace(found, reasons=[*found.reasons, why])


def _only_numbers(pairs: dict[str, str]) -> bool:
    """Any table may count its rows from 1."""
    return all(re.fullmatch(r"X?\d{1,3}", x) or re.fullmatch(r"X?\d{1,3}", pairs[x]) for x in pairs)


def _most_pairs(sheet: ParsedTable, ids: list[str], features: list[str]) -> dict[str, str]:
    """The features are the samples if the matrix is to be turned."""
    columns = [list(sheet.header), *(x.tolist() for _, x in sheet.verbatim.items())]
    sides = [ids, features] if len(features) <= 10 * len(sheet.lines) else [ids]
    found = (pair_up(x, side) or by_number(x, side) for side in sides for x in columns)
    return max(found, key=lambda x: (len(x), not _only_numbers(x)))


def _without_annotation(alone: Detected) -> Detected:
    """With no sheet to say which columns are samples, some may only describe the features."""
    values = alone.dataset.values
    doubted = any(x.code == "columns-unlike-samples" for x in alone.dataset.warnings)
    if doubted and (odd := unlike_in_name(values.index.tolist(), values.to_numpy())):
        why = f"No samples, by their names and values: {listing(odd)}."
        with suppress(InputError):
            found = read_as_matrix(alone.keys | {"annotation_columns": odd}, [*alone.reasons, why])
            return found if len(found.dataset.sheet) < len(values) else alone
    return alone


def _drafted(alone: Detected) -> Detected:
    own = alone.dataset.sheet
    if not (columns := sheet_from_names(own.index.tolist())):
        return alone
    draft = pd.DataFrame({"sample": own.index, **columns}, own.index, dtype=TEXT)
    sheet = draft.join(own[[x for x in own.columns if plain_name(x) not in map(plain_name, draft)]])
    batches = tuple(dict.fromkeys([*alone.dataset.batch_columns, *{"batch"} & {*columns}]))
    dataset = replace(alone.dataset, sheet=sheet, source="samples.csv", batch_columns=batches)
    return replace(alone, dataset=dataset, drafted=draft.to_csv(index=False, lineterminator="\n"))
