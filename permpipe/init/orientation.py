"""Whether a grid is a matrix, and which way it lies, or a table with a row for each subject.

The samples of a matrix are on one scale, and a table's measurements each on their own.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from permpipe.errors import InputError, listing
from permpipe.formats import vocabulary as words
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.column_roles import COMPANION, DESCRIPTIVE, look_like_values
from permpipe.formats.grid.exports import detect_export
from permpipe.formats.grid.header_rows import read_header_rows
from permpipe.formats.grid.layout import layout_of
from permpipe.formats.grid.trait_rows import is_class_title
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import is_missing_number, is_number, parse_limit, plain_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.readers.sample_files import detect_counter
from permpipe.init.question import Answer, Question

_WIDE, _SURELY_WIDE = 100, 500  # columns of measurements
_LONG, _SURELY_LONG = 100, 1000  # rows


@dataclass(frozen=True)
class Shape:
    """What a grid's first rows show."""

    header: list[str]
    rows: list[list[str]]  # below all rows of the header
    height: int
    classes: list[tuple[str, list[str]]]  # the rows of the header that describe the columns
    is_export: bool

    @cached_property
    def columns(self) -> list[list[str]]:
        cells = zip(*self.rows, strict=True) if self.rows else [()] * len(self.header)
        return [[x for x in column if not is_missing_number(x)] for column in cells]

    @cached_property
    def numeric(self) -> list[int]:
        """The positions of the columns of numbers."""
        counts = (sum(bool(is_number(x) or parse_limit(x)) for x in y) for y in self.columns)
        return [at for at, n in enumerate(counts) if n * 2 >= len(self.columns[at]) > 0]

    @cached_property
    def id_at(self) -> int | None:
        """The first column, or another of words, that tells most rows apart."""
        numeric = set(self.numeric)
        for at, cells in enumerate(self.columns):
            name = self.header[at]
            if at not in numeric:
                fits = True
            elif all(x.isdecimal() or not is_number(x) for x in cells):
                fits = (
                    words.is_id_name(name)
                    or is_like(name, ".*id|entrez.*")
                    or (not at and self._is_titled)
                )
            else:
                fits = not at and self._is_mass(at)
            if fits and len({*cells}) * 2 > len(self.rows):
                return at
        return None

    @property
    def _is_titled(self) -> bool:
        """Whether the first column is named unlike the others, as a first sample is not."""
        first, *others = (re.sub(r"\d+", "", x) for x in self.header)
        return not self.header[0] or first not in others

    def _is_mass(self, at: int) -> bool:
        return is_like(self.header[at], DESCRIPTIVE)

    @cached_property
    def values(self) -> list[int]:
        return [x for x in self.numeric if x != self.id_at and not self._is_mass(x)]

    @cached_property
    def labels(self) -> list[int]:
        """Columns whose few values recur: of words, or of codes under a telling name."""
        numeric = set(self.numeric)
        return [
            at
            for at, cells in enumerate(self.columns)
            if 1 < len({*cells}) <= len(cells) / 2
            and (at not in numeric or _is_about_subjects(self.header[at]))
        ]

    @cached_property
    def is_on_one_scale(self) -> bool:
        """Whether the middle halves of most columns overlap."""
        step = max(1, len(self.values) // 200)
        texts = (self.columns[at] for at in self.values[::step])
        plain = ([plain_number(x, ".") or plain_number(x, ",") for x in y] for y in texts)
        numbers = ([float(x) for x in y if x] for y in plain)
        spans = np.array([np.quantile(x, [0.25, 0.75], method="nearest") for x in numbers if x])
        if len(spans) < 2:
            return False
        low, high = np.quantile(spans, 0.5, axis=0, method="nearest")
        return bool(((spans[:, 0] <= high) & (spans[:, 1] >= low)).mean() >= 0.8)

    @property
    def is_named_alike(self) -> bool:
        """As S1 to S8 are, and measurements are not."""
        stems = Counter(re.sub(r"\d+", "", self.header[at]) for at in self.values)
        return sum(x for x in stems.values() if x > 1) >= 0.8 * len(self.values)

    @property
    def has_subjects_in_rows(self) -> bool:
        """By a column that is named for them."""
        names = [x for x in self.header[:6] if plain_name(x) != "id" and not self.classes]
        sample = r"sample ?(id|identifi\w+|name|no|number|(bar ?)?code)?"
        return any(words.is_subject_name(x) or is_like(x, sample) for x in names)


def shape_of(grid: Grid) -> Shape:
    layout = layout_of(grid, ReadOptions())
    layout.pad = True  # whether a short row is a fault is for the reader to say
    header, rows = layout.header, list(layout.body(grid.first_rows()))
    known = detect_counter(grid) or detect_export(header)
    is_export = bool(known) or any(is_like(x, COMPANION) for x in header)
    try:
        above = read_header_rows(whole := replace(layout), rows, ReadOptions(), None)
    except InputError:  # each sample has several columns
        return Shape(header, [x.cells for x in rows], grid.last_line(), [], is_export=True)
    body = [x.cells for x in rows if x.line >= whole.first_line]
    height = grid.last_line() - whole.first_line + 1
    return Shape(header, body, height, above.classes, is_export or bool(above.value_columns))


def _is_about_subjects(name: str) -> bool:
    named = words.condition_score(name) == 2 or words.is_time_name(name)
    named = named or words.is_subject_name(name) or words.is_replicate_name(name)
    return named or words.is_trait_name(name)


def ways_to_read(shape: Shape) -> list[str]:
    """Values of `--samples-in`, the likeliest first. With several, the file does not tell."""
    if shape.is_export:
        return ["columns"]
    if len(shape.values) < 2:
        return ["table"]
    title = shape.header[shape.id_at or 0]
    if any(is_class_title(x) for x, _ in shape.classes) or (
        shape.classes and shape.is_on_one_scale
    ):
        return ["columns"]
    of_features = any(map(words.is_feature_name, (title, shape.header[0])))
    if of_features and shape.id_at is not None and not shape.has_subjects_in_rows:
        first_named = words.is_feature_name(shape.header[0]) and not shape.id_at
        if shape.is_on_one_scale or (first_named and not shape.labels):
            return ["columns"]
    labelled = any(_is_about_subjects(shape.header[at]) for at in shape.labels)
    width = len(shape.values)
    of_subjects = labelled or shape.has_subjects_in_rows or width > shape.height
    if width >= _WIDE and shape.labels and of_subjects and _block(shape):
        if width >= _SURELY_WIDE:
            return ["rows"]
        return ["rows", "table"] if shape.height < 2 * width else ["table"]
    if shape.has_subjects_in_rows or width < 3:
        return ["table"]
    if not shape.is_on_one_scale:
        # Samples that were never scaled may lie apart too.
        many = shape.height >= _SURELY_LONG and not shape.labels and _has_named_rows(shape)
        return ["columns", "table"] if many else ["table"]
    return _of_one_scale(shape, labelled)


def _has_named_rows(shape: Shape) -> bool:
    """With more than their numbers."""
    if shape.id_at is None:
        return False
    ids = shape.columns[shape.id_at]
    if not all(x.isdecimal() for x in ids):
        return True
    title, steps = shape.header[shape.id_at], np.diff([float(x) for x in ids] + [0.0])
    named = words.names_rows(title) or words.is_feature_name(title) or is_like(title, DESCRIPTIVE)
    return named and bool(np.median(np.abs(steps)) > 1)


def _of_one_scale(shape: Shape, labelled: bool) -> list[str]:
    """The columns may be samples, or the visits or items of a questionnaire."""
    timed = sum(bool(words.occasion_in(shape.header[at])) for at in shape.values)
    named, alike = _has_named_rows(shape), shape.is_named_alike
    if shape.labels:
        if not named or shape.height < _LONG or len(shape.values) < 4:
            return ["table"]
        if shape.height >= _SURELY_LONG:
            return ["table", "columns"] if labelled else ["columns"]
        return ["table"] if labelled or timed else ["columns", "table"]
    if not named:
        if not alike or shape.height < (_LONG if len(shape.values) > 4 else _SURELY_LONG):
            return ["table"]
        return ["columns", "rows", "table"]
    if shape.height >= _LONG:
        return ["columns"]
    if words.is_id_name(shape.header[shape.id_at or 0]) and len(shape.values) < 4:
        return ["table"]
    return ["columns"] if alike else ["columns", "table"] if shape.height > 20 else ["table"]


def _block(shape: Shape) -> list[int]:
    """The columns of values, if all that describes the rows stands to their left or right."""
    numeric, width = set(shape.numeric), len(shape.header)

    def is_text(at: int) -> bool:
        return at == shape.id_at or (bool(shape.columns[at]) and at not in numeric)

    def describes(at: int) -> bool:
        name, cells = shape.header[at], shape.columns[at]
        # Among sparse counts any column may look like a code.
        coded = len({*cells}) <= 3 and "0" not in shape.columns[width // 2]
        named = _is_about_subjects(name) and not words.is_serology_name(name)
        return coded or named or words.is_id_name(name) or is_like(name, DESCRIPTIVE)

    edge = min(width // 5, 60)
    first = max((at + 1 for at in range(edge) if is_text(at)), default=0)
    last = min((at for at in range(width - edge, width) if is_text(at)), default=width)
    while first < edge and describes(first):
        first += 1
    while last > width - edge and describes(last - 1):
        last -= 1
    inside = [at for at in range(first, last) if shape.columns[at]]
    # A questionnaire is as wide, but its answers are a few codes.
    measured = sum(
        len({*shape.columns[at]}) > 7 or look_like_values(shape.columns[at]) for at in inside
    )
    whole = numeric.issuperset(inside) and (measured * 2 > len(inside) or width >= _SURELY_WIDE)
    return list(range(first, last)) if whole else []


def keys_for(shape: Shape, way: str) -> dict[str, Any]:
    """What a matrix needs in order to be read this way, with or without a sheet."""
    header, keys = shape.header, dict[str, Any]()
    if way == "rows":
        keys["samples_in"] = "rows"
        unique = [at for at, x in enumerate(shape.columns) if len({*x}) == len(shape.rows)]
        ids = [at for at in unique if at not in shape.values or words.is_id_name(header[at])]
        id_at = min(ids, key=lambda at: not words.is_id_name(header[at]), default=None)
        if id_at is None or (id_at and header[id_at]):
            keys["feature_column"] = "none" if id_at is None else header[id_at]
        block = set(_block(shape) if len(shape.values) >= _WIDE else ()) or {*shape.values} - {
            *shape.labels
        }
        if others := [header[at] for at in shape.values if at not in block and at != id_at]:
            keys["annotation_columns"] = others
    elif shape.id_at is None and len(shape.numeric) == len(header) and not shape.is_export:
        keys["feature_column"] = "none"
    return keys


def which_way(shape: Shape, name: str, ways: list[str]) -> Question | None:
    if len(ways) < 2:
        return None
    rows, names = f"{shape.height:,}", listing((shape.header[at] for at in shape.values), 3)
    columns = f"{len(shape.values):,}"
    texts = {
        "columns": f"A matrix of {rows} features and {columns} samples: {names}",
        "rows": f"A matrix of {rows} samples and {columns} features of one assay: {names}",
        "table": f"A table of {rows} subjects and {columns} separate measurements: {names}",
    }
    answers = tuple(Answer(texts[x], {"samples_in": x}) for x in ways)
    return Question(f"{name} could be read in several ways. What is it?", answers)
