"""What kind of dataset a user's file is, and the keys that read it."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from permpipe.data.cel import no_cdf
from permpipe.data.checks import results_table
from permpipe.errors import InputError, listing
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.numbers import parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.readers import cel, r_data
from permpipe.formats.registry import input_file, reader
from permpipe.init.columns import group_columns
from permpipe.init.long_tables import detect_long_table, detect_test_records, pooled_parameters
from permpipe.init.orientation import Shape, keys_for, shape_of, ways_to_read, which_way
from permpipe.init.question import Choices
from permpipe.init.reading import DatasetError, Detected, read_as
from permpipe.init.sample_sheets import Place, places_in, places_near, with_sheet
from permpipe.init.workbooks import from_r_objects, from_workbook

_IS_LONG = "The file has a row for each sample and feature, so `long` names those columns."


def detect_dataset(file: Path, choices: Choices) -> Detected:
    samples = choices.samples
    if samples and choices.samples_in == "table":
        raise InputError("A table has its groups in a column of its own. Leave out `--samples`.")
    if file.is_dir() and (stored := sorted(file.glob("*.mtx*"))):
        file = stored[0]
    if any(file.glob("*.[Cc][Ee][Ll]*")) if file.is_dir() else cel.claims(input_file(file)):
        home = file if file.is_dir() else file.parent
        near, (*first, last) = places_near([home, home.absolute().parent], file), _cdfs_near(home)
        for cdf in first:  # one of another chip is refused
            with suppress(InputError):
                return with_sheet({"cel": home, "cdf": cdf}, [], samples, near)
        return with_sheet({"cel": home, "cdf": last}, [], samples, near)
    if file.is_dir():
        near = places_near([file, file.absolute().parent], file)
        return with_sheet({"matrix": file}, [], samples, near)
    places, near = places_in(file), places_near([file.parent], file)

    def detect(place: Place) -> Detected:
        others = [x for x in places if x.sheet and x != place]
        opened = input_file(file, ReadOptions(sheet=place.sheet))
        return _detect_in_file(opened, choices, [*others, *near])

    if choices.sheet is None and r_data.claims(opened := input_file(file)):
        reading = from_r_objects([Place(file, x) for x in r_data.contents(opened)[0]], detect)
    elif choices.sheet or len(places) == 1:
        reading = detect(Place(file, choices.sheet))
    else:
        reading = from_workbook(places, detect)
    # A sheet is drafted only once it is settled what the samples are.
    return replace(reading, drafted=None) if reading.question else reading


def with_platform_table(reading: Detected, folder: Path) -> Detected:
    """Adds gene symbols from a file in `folder` that is named for the matrix's GEO platform."""
    platforms = reading.dataset.info.get("platforms", [])
    for path in sorted(folder.glob("GPL*")) if len(platforms) == 1 else ():
        if re.match(rf"{re.escape(platforms[0])}(?!\d)", path.name):
            with suppress(InputError):
                return read_as(reading.keys | {"annotation": path}, reading.reasons)
    return reading


def _detect_in_file(opened: InputFile, choices: Choices, near: list[Place]) -> Detected:
    file, sheet = opened.path, opened.options.sheet
    samples, way = choices.samples, choices.samples_in
    form = {"format": {"sheet": sheet}} if sheet else {}
    matrix, table = {"matrix": file, **form}, {"table": file, **form}
    if way != "table" and _format_holds_matrix(opened):
        return with_sheet(matrix | ({"samples_in": way} if way else {}), [], samples, near)

    shape = shape_of(opened.grid)
    results = results_table(file.name, shape.header)
    if results and len(shape.header) < 16 and samples is None and way is None:
        raise InputError(results)
    if long := detect_long_table(opened, shape.header):
        if (long[0] == "matrix" or samples) and way != "table":
            return with_sheet(matrix | {"long": long[1]}, [_IS_LONG], samples, near)
        return _as_table(table | {"long": long[1]}, _IS_LONG, choices)
    if way is None and (records := detect_test_records(opened, shape.header, shape.rows)):
        why = "The file has repeated tests of each person, which tell how long an episode lasts."
        return read_as(records | form, [why])

    ways, reasons = ([way], []) if way else _likely_ways(shape, samples, near)
    if ways[0] == "table":
        why = "The file is taken for a table with a row for each subject."
        reading = _as_table(table, why, choices)
        if way is None and len(ways) == 1:
            reading = _with_groups_elsewhere(reading, matrix | keys_for(shape, "rows"), near)
    else:
        keys = matrix | ({"samples_in": way} if way else {}) | keys_for(shape, ways[0])
        reading = with_sheet(keys, reasons, samples, near)
    return replace(reading, question=which_way(shape, file.name, ways))


def _likely_ways(
    shape: Shape, samples: Path | None, near: list[Place]
) -> tuple[list[str], list[str]]:
    """A sheet that lists the columns settles it, unless the rows are named for subjects."""
    ways = ways_to_read(shape)
    if samples:
        across = any(x.lists(shape.header[1:], among_others=True) for x in places_in(samples))
        subjects = shape.has_subjects_in_rows and ways != ["columns"]
        turned = not across and (ways[0] == "rows" or subjects)
        return ["rows" if turned else "columns"], []
    if ways == ["columns"] or not (shape.has_subjects_in_rows or ways[0] == "rows"):
        for place in (x for x in near if x.lists(shape.header[1:])):
            return ["columns"], [
                f"The file is taken for a matrix, because {place} lists its columns."
            ]
    side = "rows" if ways[0] == "columns" else "columns"
    return ways, [f"The file is taken for a matrix, because its {side} look like features."]


def _with_groups_elsewhere(table: Detected, keys: dict[str, Any], near: list[Place]) -> Detected:
    """Only numbers, and no groups: they may be in a sheet that lists the rows, or in their ids."""
    dataset = table.dataset
    if dataset.values.shape[1] >= dataset.sheet.shape[1] - 1 > 1 and not group_columns(dataset):
        with suppress(InputError):
            turned = with_sheet(keys, [], None, near)
            if "samples" in turned.keys or turned.drafted:
                return turned
            if any(x.is_named_so for x in near):
                return replace(table, reasons=[*table.reasons, *turned.reasons])
    return table


def _format_holds_matrix(file: InputFile) -> bool:
    either = reader(file, "holds_matrix")
    if either is None:
        return bool(reader(file, "read_matrix"))
    try:
        return bool(either())
    except InputError as error:
        raise DatasetError(error, {"matrix or table": file.path}) from None


def _as_table(keys: dict[str, Any], why: str, choices: Choices) -> Detected:
    reading = read_as(keys, [why])
    if "long" not in keys and (long := pooled_parameters(reading.dataset, choices)):
        with suppress(InputError):
            return _as_table({**keys, "long": long}, _IS_LONG, choices)
    sheet, unread = reading.dataset.sheet, reading.dataset.info["unread_numbers"]
    if limited := listing((x for x in unread if any(map(parse_limit, sheet[x].dropna()))), 4):
        tied = f"Some cells of {limited} lie beyond a limit. They are tied, and ranks are tested."
        return read_as(keys | {"beyond_limit": "tied"}, [why, tied])
    return reading


def _cdfs_near(home: Path) -> list[Path]:
    for place, ending in product(("*", "../*", "../*/*"), ("", ".gz")):
        if found := sorted(home.glob(f"{place}.[Cc][Dd][Ff]{ending}")):
            return [x.resolve() for x in found]
    raise no_cdf(home)
