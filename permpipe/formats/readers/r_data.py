"""R's `.rds` and `.RData` files: data frames, matrices and Bioconductor's containers."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.grid.cells import Columns, Grid, InputFile
from permpipe.formats.parsed_matrix import Hints, Matrix, matrix_from_array
from permpipe.formats.readers.arrays import from_compressed_rows, reported_as_damage, typed_grid
from permpipe.formats.readers.r_objects import RValue, saved_objects
from permpipe.formats.readers.value_labels import apply_value_labels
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
    _Container("assays/data/listData/*", "colData", "elementMetadata", "NAMES"),  # SummarizedExp.
)


def claims(file: InputFile) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}", file.start))


def _is_frame(value: RValue) -> bool:
    return "data.frame" in value.words("class")


def _is_matrix(value: RValue | None) -> bool:
    if value is None:
        return False
    dense = value.type in {"INT", "REAL"} and len(value.words("dim")) == 2
    return dense or "dgCMatrix" in value.words("class")


def _container(value: RValue) -> _Container | None:
    held = ((x, value.at(x.values)) for x in _CONTAINERS)
    return next(
        (x for x, y in held if _is_matrix(y) or (x.feature_ids != "-" and _is_numbers(y))), None
    )


def _is_numbers(value: RValue | None) -> bool:
    """A data frame that stands for a matrix, as an assay may."""
    columns = [x for _, x in value.members()] if value and _is_frame(value) else []
    plain = (x.type in {"INT", "REAL"} and not x.words("class") for x in columns)
    return bool(columns) and all(plain)


def _has_matrix(value: RValue) -> bool:
    return not _is_frame(value) and (_is_matrix(value) or _container(value) is not None)


def _chosen_object(file: InputFile, *, matrix: bool) -> tuple[str, RValue]:
    """The object that `sheet` names, or the only one of the kind that is wanted."""
    name, objects = file.path.name, saved_objects(file)
    if list(objects) == [""] and not (_is_frame(objects[""]) or _has_matrix(objects[""])):
        objects = dict(objects[""].members())  # a plain list
    frames = [key for key, x in objects.items() if _is_frame(x)]
    matrices = [key for key, x in objects.items() if _has_matrix(x)]
    fitting = (matrices or frames) if matrix else (frames or matrices)
    if not fitting:
        raise InputError(
            f"{name} holds no data frame, numeric matrix or expression set that permpipe reads. "
            "In R, save the table or matrix alone with saveRDS()."
        )
    if (wanted := file.options.sheet) is not None:
        if wanted not in frames + matrices:
            raise InputError(
                f"{name} has no table or matrix {wanted!r}. {suggestion(wanted, frames + matrices)}"
            )
        fitting = [wanted]
    if len(fitting) > 1:
        raise InputError(
            f"{name} holds {listing(fitting)}. Choose one with `sheet` in the file's `format`.",
            "format",
        )
    return f"{fitting[0]!r} of {_KIND}" if fitting[0] else _KIND, objects[fitting[0]]


def holds_matrix(file: InputFile) -> bool:
    with reported_as_damage(file.path.name, _KIND):
        return not _is_frame(_chosen_object(file, matrix=True)[1])


def _columns(frame: RValue | None, size: int) -> Columns:
    """Those that are plain vectors, of a data frame or of Bioconductor's own kind."""
    members = [] if frame is None else (frame.attribute("listData") or frame).members()
    columns = ((name, _declared_missing(x)) for name, x in members)
    return [(name, cells) for name, cells in columns if len(cells) == size]


def _declared_missing(column: RValue) -> list[str]:
    """A column that haven read from SPSS keeps its codes for missing."""
    cells, codes, span = column.cells(), column.words("na_values"), column.words("na_range")
    low, high = map(float, span or ("inf", "-inf"))
    return ["" if x in codes or (span and x and low <= float(x) <= high) else x for x in cells]


def read_grid(file: InputFile) -> Grid:
    with reported_as_damage(file.path.name, _KIND):
        return _frame_grid(file, *_chosen_object(file, matrix=False))


def _frame_grid(file: InputFile, description: str, frame: RValue) -> Grid:
    name = file.path.name
    if not _is_frame(frame):
        raise InputError(f"{name} holds a matrix, not a data frame. Name it under `matrix`.")
    members, rows = frame.members(), frame.words("row.names")
    numbered = len(rows) == 2 and not rows[0]  # R stores 1 to n as NA and −n
    size = abs(int(rows[1])) if numbered else len(rows)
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
    return typed_grid(file, description, columns if numbered else [("", rows), *columns], notices)


def read_matrix(file: InputFile, hints: Hints) -> Matrix | None:
    with reported_as_damage(file.path.name, _KIND):
        description, value = _chosen_object(file, matrix=True)
        return None if _is_frame(value) else _matrix(file, description, value, hints)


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


def _matrix(file: InputFile, description: str, whole: RValue, hints: Hints) -> Matrix:
    parts = None if _is_matrix(whole) else _container(whole)
    array = whole.at(parts.values) if parts else whole
    assert array is not None
    values = _values(array, file.path.name)
    width, height = values.shape
    names = array.attribute("dimnames") or array.attribute("Dimnames")
    features, samples = [x.cells() for _, x in names.members()] if names else ([], [])
    sheet: Columns | None = None
    annotation: Columns = []
    if parts:
        sheet = _columns(whole.at(parts.samples), width)
        annotation = _columns(whole.at(parts.features), height)
        paths = (parts.feature_ids, "rowRanges/partitioning/NAMES", "rowRanges/ranges/NAMES")
        features = next((x.cells() for x in map(whole.at, paths) if x), features)
        samples = found.cells() if (found := whole.at(f"{parts.samples}/rownames")) else samples
        description += f" ({[*whole.words('class'), 'list'][0]})"
    if assays := whole.at("assays/data/listData"):
        description += f", the first of its assays {listing(name for name, _ in assays.members())}"
    ids = samples, features
    return matrix_from_array(file, description, values, ids, hints, sheet, annotation)
