"""R's `.rds` and `.RData` files: data frames, matrices and Bioconductor's containers."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.foreign import R_CLASSES, unread_r_objects
from permpipe.formats.grid.cells import Columns, Grid, InputFile
from permpipe.formats.parsed_matrix import Hints, Matrix, matrix_from_array
from permpipe.formats.readers.arrays import (
    COUNTS,
    from_compressed_rows,
    reported_as_damage,
    typed_grid,
)
from permpipe.formats.readers.r_objects import RValue, saved_objects
from permpipe.formats.readers.value_labels import apply_value_labels
from permpipe.formats.sample_ids import by_number, pair_up
from permpipe.formats.vocabulary import is_feature_name, is_id_name
from permpipe.notices import warning

_KIND = "an R data file"


class _Container(NamedTuple):
    """Paths to the parts, as `RValue.at` follows them."""

    values: str
    samples: str = "-"
    features: str = "-"
    feature_ids: str = "-"


_CONTAINERS = (
    _Container("assayData/exprs", "phenoData/data", "featureData/data"),  # ExpressionSet
    _Container("counts", "samples", "genes"),  # DGEList
    _Container("E", "targets", "genes"),  # EList
    _Container("otu_table", "sam_data", "tax_table"),  # phyloseq
    _Container("assays/data/listData", "colData", "elementMetadata", "NAMES"),  # SummarizedExp.
    _Container("assays/.xData/.->data/listData", "colData", "elementMetadata", "NAMES"),  # older
)
_MOST_RESPELLED = 5_000  # ids that are tried in other spellings, which is slow
_DEPTH = 3  # of lists within lists that are searched
_TYPES = {"VEC": "list", "STR": "character", "INT": "integer", "REAL": "numeric", "LGL": "logical"}
_TYPES |= {"CLO": "function", "ENV": "environment"}


class _Object(NamedTuple):
    value: RValue
    assay: str | None = None


def claims(file: InputFile) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}", file.start))


def _is_frame(value: RValue) -> bool:
    return "data.frame" in value.words("class")


def _is_matrix(value: RValue | None) -> bool:
    if value is None:
        return False
    dense = value.type in {"INT", "REAL"} and len(value.words("dim")) == 2
    return dense or "dgCMatrix" in value.words("class")


def _arrays(value: RValue, parts: _Container) -> dict[str, RValue]:
    """The matrices that it holds, by name. The first is the one to read if none is chosen."""
    found = value.at(parts.values)
    if found is None or parts.feature_ids == "-":
        return {parts.values: found} if found and (_is_matrix(found) or _is_numbers(found)) else {}
    assays = {name or str(at): x for at, (name, x) in enumerate(found.members(), 1)}
    return {name: x for name, x in assays.items() if _is_matrix(x) or _is_numbers(x)}


def _container(value: RValue) -> _Container | None:
    if R_CLASSES.keys() & value.words("class"):
        return None
    return next((x for x in _CONTAINERS if _arrays(value, x)), None)


def _is_numbers(value: RValue | None, share: float = 1) -> bool:
    """A data frame that stands for a matrix, as an assay may, by that share of its columns."""
    columns = [x for _, x in value.members()] if value and _is_frame(value) else []
    plain = (x.type in {"INT", "REAL"} and not x.words("class") for x in columns)
    return bool(columns) and sum(plain) >= share * len(columns)


def _has_matrix(value: RValue) -> bool:
    return not _is_frame(value) and (_is_matrix(value) or _container(value) is not None)


def _by_depth(file: InputFile) -> list[dict[str, RValue]]:
    """The saved objects, then the members of those that are plain lists, and so on."""
    depths = [saved_objects(file)]
    for _ in range(_DEPTH):
        lists = {
            key: x.members()
            for key, x in depths[-1].items()
            if not (_is_frame(x) or _has_matrix(x))
            and (x.type == "VEC" and not x.words("class") if key else True)
        }
        members = (
            (key, name or str(at), x)
            for key, held in lists.items()
            for at, (name, x) in enumerate(held, 1)
        )
        depths.append({f"{key}${name}" if key else name: x for key, name, x in members})
    return depths


def _objects(file: InputFile, *, matrix: bool) -> tuple[dict[str, _Object], list[str]]:
    """All that `sheet` can name, and the objects that are of the kind that is wanted."""
    name, depths = file.path.name, _by_depth(file)
    choices: dict[str, _Object] = {}
    fitting: list[str] = []
    for objects in depths:
        frames = [key for key, x in objects.items() if _is_frame(x)]
        matrices = [key for key, x in objects.items() if _has_matrix(x)]
        fitting = fitting or ((matrices or frames) if matrix else (frames or matrices))
        choices |= {key: _Object(objects[key]) for key in frames + matrices}
    if not fitting:
        classes = ([*x.words("class"), _TYPES.get(x.type, "other")][0] for x in depths[0].values())
        raise unread_r_objects(name, list(dict.fromkeys(classes)))
    containers = {key: parts for key, x in choices.items() if (parts := _container(x.value))}
    first = choices[fitting[0]].value
    if matrix and _is_frame(first) and not _is_numbers(first, 0.5):
        fitting += containers  # it is more likely the sheet of one that lies in a list
    for key, parts in containers.items():
        whole = choices[key].value
        for assay in _arrays(whole, parts) if parts.feature_ids != "-" else ():
            choices.setdefault(f"{key}${assay}" if key else assay, _Object(whole, assay))
            if fitting == [key]:
                choices.setdefault(assay, _Object(whole, assay))
    return choices, fitting


def contents(file: InputFile) -> tuple[list[str], list[str]]:
    """For `sheet`: what could be the data, and the data frames. Counts come before other assays."""
    with reported_as_damage(file.path.name, _KIND):
        choices, fitting = _objects(file, matrix=True)
        data = []
        for key in fitting:
            prefix = f"{key}$" if key else ""
            assays = [x for name, y in choices.items() if (x := y.assay) and name == prefix + x]
            several = len(assays) > 1 and not COUNTS.fullmatch(assays[0])
            data += [prefix + x for x in assays] if several else [key]
        return data, [key for key, x in choices.items() if _is_frame(x.value)]


def _chosen_object(file: InputFile, *, matrix: bool) -> tuple[str, _Object]:
    """The object or assay that `sheet` names, or the only one of the kind that is wanted."""
    name, (choices, fitting) = file.path.name, _objects(file, matrix=matrix)
    if (wanted := file.options.sheet) is not None:
        if wanted not in choices:
            names = list(filter(None, choices))
            fix = suggestion(wanted, names) if names else "It holds only one: remove `sheet`."
            raise InputError(f"{name} has no table, matrix or assay {wanted!r}. {fix}")
        fitting = [wanted]
    if len(fitting) > 1:
        raise InputError(
            f"{name} holds {listing(fitting)}. Choose one with `sheet` in the file's `format`.",
            "format",
        )
    key, chosen = fitting[0], choices[fitting[0]]
    return _KIND if key in ("", chosen.assay) else f"{key!r} of {_KIND}", chosen


def holds_matrix(file: InputFile) -> bool:
    with reported_as_damage(file.path.name, _KIND):
        return not _is_frame(_chosen_object(file, matrix=True)[1].value)


def _columns(frame: RValue | None, size: int) -> Columns:
    """Those that are plain vectors, of a data frame or of Bioconductor's own kind."""
    members = [] if frame is None else (frame.attribute("listData") or frame).members()
    columns = ((name, _declared_missing(x)) for name, x in members)
    return [(name, cells) for name, cells in columns if len(cells) == size]


def _row_names(frame: RValue) -> tuple[list[str], int]:
    """None if the rows are only numbered; and how many rows there are."""
    rows = frame.words("row.names") or frame.words("rownames")
    if len(rows) == 2 and not rows[0]:  # R stores 1 to n as NA and −n
        return [], abs(int(rows[1]))
    return rows, len(rows) or int([*frame.words("nrows"), "0"][0])


def _declared_missing(column: RValue) -> list[str]:
    """A column that haven read from SPSS keeps its codes for missing."""
    cells, codes, span = column.cells(), column.words("na_values"), column.words("na_range")
    low, high = map(float, span or ("inf", "-inf"))
    return ["" if x in codes or (span and x and low <= float(x) <= high) else x for x in cells]


def read_grid(file: InputFile) -> Grid:
    with reported_as_damage(file.path.name, _KIND):
        description, chosen = _chosen_object(file, matrix=False)
        return _frame_grid(file, description, chosen.value)


def _frame_grid(file: InputFile, description: str, frame: RValue) -> Grid:
    name = file.path.name
    if not _is_frame(frame):
        raise InputError(f"{name} holds a matrix, not a data frame. Name it under `matrix`.")
    members, (rows, size) = frame.members(), _row_names(frame)
    limits.require_within(name, size * len(members), limits.TABLE_CELLS)
    labels = {
        key: dict(zip(found.cells(), found.words("names"), strict=False))
        for key, x in members
        if (found := x.attribute("labels"))
    }
    columns, notices = apply_value_labels(file, _columns(frame, size), labels)
    if nested := [key for key, _ in members if key not in dict(columns)]:
        text = f"{name}: left out {listing(nested)}, which hold lists or matrices."
        notices.append(warning("nested-columns-skipped", text))
    return typed_grid(
        file, description, [("", rows), *columns] if rows or not size else columns, notices
    )


def read_matrix(file: InputFile, hints: Hints) -> Matrix | None:
    with reported_as_damage(file.path.name, _KIND):
        description, chosen = _chosen_object(file, matrix=True)
        return None if _is_frame(chosen.value) else _matrix(file, description, chosen, hints)


def _values(array: RValue, name: str) -> NDArray[np.float64]:
    """With R's columns as rows."""
    if _is_frame(array):
        return np.array([x.numbers() for _, x in array.members()])
    height, width = map(int, array.words("dim") or array.words("Dim"))
    limits.require_matrix_size(name, (height, width))
    if array.type != "S4":
        return array.numbers().reshape(width, height)
    data, rows, starts = (np.asarray(x.node.value) for key in "xip" if (x := array.attribute(key)))
    return from_compressed_rows(data, rows, starts, (width, height))


def _dimnames(array: RValue) -> tuple[list[str], list[str]]:
    if _is_frame(array):
        rows = array.words("row.names")
        return rows if all(rows) else [], array.words("names")  # R stores 1 to n as NA and −n
    names = array.attribute("dimnames") or array.attribute("Dimnames")
    rows, columns = [x.cells() for _, x in names.members()] if names else ([], [])
    return rows, columns


def _matrix(file: InputFile, description: str, chosen: _Object, hints: Hints) -> Matrix:
    whole = chosen.value
    parts = None if _is_matrix(whole) else _container(whole)
    arrays = _arrays(whole, parts) if parts else {"": whole}
    array = arrays[assay := chosen.assay or next(iter(arrays))]
    values, (features, samples) = _values(array, file.path.name), _dimnames(array)
    if array.words("taxa_are_rows") == ["FALSE"]:
        values, features, samples = values.T, samples, features
    width, height = values.shape
    sheet: Columns | None = None
    annotation: Columns = []
    if assay == "otu_table":
        sheet = _by_id(whole.at("sam_data"), samples)
        annotation = _by_id(whole.at("tax_table"), features)
    elif parts:
        paths = (parts.feature_ids, "rowRanges/partitioning/NAMES", "rowRanges/ranges/NAMES")
        features = next((x.cells() for x in map(whole.at, paths) if x), features)
        samples = found.cells() if (found := whole.at(f"{parts.samples}/rownames")) else samples
        sheet = _aligned(whole.at(parts.samples), samples, width, file.path.name)
        annotation = _aligned(whole.at(parts.features), features, height, file.path.name)
    if parts:
        description += f" ({[*whole.words('class'), 'list'][0]})"
    if parts and parts.feature_ids != "-":
        description += f", its assay {assay!r}"
    if others := [x for x in arrays if x != assay]:
        description += f" (`sheet` in `format` can choose {listing(others)})"
    ids = samples, features
    matrix = matrix_from_array(file, description, values, ids, hints, sheet, annotation)
    counted = COUNTS.fullmatch(assay) or array.attribute("taxa_are_rows")
    return matrix.declared_counts() if counted else matrix


def _aligned(table: RValue | None, ids: list[str], size: int, file: str) -> Columns:
    """The table's rows in the order of `ids`. Only one that names none of them goes by position.

    Row names decide before a column that is named like an id, and that before any other.
    """
    rows, length = _row_names(table) if table else ([], 0)
    if not ids or rows == ids:
        return _columns(table, size)
    columns = _columns(table, length or size)
    holders: dict[int, dict[str, tuple[int | None, ...]]] = {}
    for name, cells in [("row names", rows), *columns]:
        named, bare = is_id_name(name) or is_feature_name(name), all(map(str.isdecimal, cells))
        # Other whole numbers, such as ranks, may be numbered samples' ids by accident.
        if (named or not bare or cells is rows) and (places := _places(cells, ids, bare=bare)):
            rank = 0 if cells is rows and not bare else 1 if named else 2
            holders.setdefault(rank, {})[name] = places
    if not holders:
        return _columns(table, size)
    lacking = min(x.count(None) for x in holders[min(holders)].values())
    best = {name: x for name, x in holders[min(holders)].items() if x.count(None) == lacking}
    if any(len({*x} - {None}) > 1 for x in zip(*best.values(), strict=True)):
        raise InputError(
            f"{file}: {listing(best)} of one table all hold the matrix's ids, but in different "
            "rows. In R, make the right ones that table's row names, and save it again."
        )
    places = next(iter(best.values()))
    moved = sum(x not in (at, None) for at, x in enumerate(places))
    # A column with only some ids may be of older symbols, or of each gene's neighbour.
    stray = lacking and (moved * 50 < size or (table and table.attribute("listData")))
    if length == size and (stray or not moved):
        return columns
    return [(name, ["" if at is None else x[at] for at in places]) for name, x in columns]


def _places(cells: list[str], ids: list[str], *, bare: bool) -> tuple[int | None, ...]:
    """For each id the one row that has it. Empty unless that is so for most."""
    once = {x for x, times in Counter(cells).items() if times == 1}
    if len(once) * 2 <= (fewest := min(len(cells), len(ids))):
        return ()
    if len(ids) > _MOST_RESPELLED:
        pairs = {x: x for x in once.intersection(ids)}
    else:
        pairs = pair_up(cells, ids) or ({} if bare else by_number(cells, ids))
    place = {pairs[x]: at for at, x in enumerate(cells) if x in once and x in pairs}
    return tuple(map(place.get, ids)) if len(place) * 2 > fewest else ()


def _by_id(table: RValue | None, ids: list[str]) -> Columns:
    """phyloseq joins its tables by their rows' names. That of the taxa is a matrix of text."""
    if table is None:
        return []
    rows, names = _dimnames(table)
    if rows:
        cells = table.cells()
        columns = [(x, cells[at * len(rows) :][: len(rows)]) for at, x in enumerate(names)]
    else:
        rows = table.words("row.names")
        columns = _columns(table, len(rows))
    place = {x: at for at, x in enumerate(rows)}
    return [(name, [x[place[y]] if y in place else "" for y in ids]) for name, x in columns]
