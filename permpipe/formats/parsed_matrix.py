"""A matrix as a format hands it over, and what the format is told beforehand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.formats.grid.cells import Columns, InputFile
from permpipe.formats.names import by_name
from permpipe.formats.numbers import missing_codes
from permpipe.formats.options import Mark, ReadOptions
from permpipe.formats.parsed_table import ParsedTable, parse_table
from permpipe.notices import Notice, warning


@dataclass(frozen=True, eq=False)
class Matrix:
    """As the file has it, but with each of its columns as a row of `values`."""

    name: str
    description: str
    columns: list[str]  # usually the samples
    positions: list[int]  # of each of them in the file, from 1
    rows: list[str]  # usually the features; perhaps repeated or empty
    lines: list[int]  # of each of them
    values: NDArray[np.float64]  # columns by rows
    id_header: str = ""
    annotation: dict[str, list[str]] = field(default_factory=dict)  # text for each row
    sheet: ParsedTable | None = None  # the samples' annotation in the file itself, ids first
    notices: tuple[Notice, ...] = ()
    quantity: Literal["counts", "intensities", "final"] | None = None  # if the format says
    log_base: float | None = None  # if it says that the values are logarithms
    platforms: tuple[str, ...] = ()  # GEO's accessions
    value_columns: str | None = None  # the pattern that chose the columns, if one did
    stored_in_rows: bool = False  # the file has its samples in rows, and its reader turned it
    left_out: int = 0  # rows of the file that are no features
    # Cells like `<0.5` by position and line. They are missing in `values`.
    bounds: Mapping[tuple[int, int], str] = field(default_factory=dict)

    def noting(self, *notices: Notice) -> "Matrix":
        return replace(self, notices=(*self.notices, *notices))

    def declared_counts(self) -> "Matrix":
        """Unless shares or logarithms have taken the counts' place, as they may in any slot."""
        values, totals = self.values, self.values.sum(1)
        scaled = np.nanmax(values, initial=0) < 30 or np.allclose(totals, totals[:1], rtol=1e-3)
        if scaled and any((sample % 1 > 0).any() for sample in values):
            return self
        return replace(self, quantity="counts")

    def with_sheet(self, columns: Columns, decimal: Mark | None = None) -> "Matrix":
        """`columns` describe the samples, in the order of `self.columns`."""
        columns, options = [("sample", self.columns), *columns], ReadOptions(decimal=decimal)
        return replace(self, sheet=parse_table(self.name, columns, self.positions, options))

    def only(self, kept: Sequence[bool]) -> "Matrix":
        """With the rows that are marked."""
        at = np.flatnonzero(kept).tolist()
        if not at:
            raise InputError(f"{self.name} has no row of a feature to test. Check the file.")
        return replace(
            self,
            left_out=self.left_out + len(self.rows) - len(at),
            rows=[self.rows[x] for x in at],
            lines=[self.lines[x] for x in at],
            values=np.ascontiguousarray(self.values[:, at]),
            annotation={name: [cells[x] for x in at] for name, cells in self.annotation.items()},
        )


@dataclass(frozen=True)
class Hints:
    """What the config and the sample sheet say about how to read a matrix."""

    id_column: str | None = None
    text_columns: Collection[str] = ()
    samples: Collection[str] = ()  # names that are samples, whatever they look like
    threads: int = 1
    value_columns: str | None = None
    bounds: bool = False  # whether cells like `<0.5` are allowed
    lists: tuple[Path | None, Path | None] = (None, None)  # of features and of samples

    def refuse_value_columns(self, file: str) -> None:
        if self.value_columns:
            text = f"{file} has one column for each sample. Remove `value_columns`."
            raise InputError(text, "value_columns")


def blank_codes(values: NDArray[np.float64], options: ReadOptions) -> None:
    """A number under `missing` is missing however the file spells it: 0, 0.0 or 0.00."""
    for code in missing_codes(options.missing):
        for sample in values:
            sample[sample == code] = np.nan


def matrix_from_array(
    file: InputFile,
    description: str,
    values: NDArray[np.float64],
    ids: tuple[list[str], list[str]],
    hints: Hints,
    sheet: Columns | None,
    annotation: Columns,
) -> Matrix:
    """From a stored array of samples by features, and their `ids` if it has any.

    A `sheet`, even an empty one, says that the format knows which side the samples are on.
    """
    name, (width, height) = file.path.name, values.shape
    hints.refuse_value_columns(name)
    positions, lines = list(range(1, width + 1)), list(range(1, height + 1))
    samples, features = ids[0] or [f"column{x}" for x in positions], ids[1] or list(map(str, lines))
    text = by_name(annotation)
    sizes = [(len(x), width) for x in (samples, *dict(sheet or ()).values())]
    if any(a != b for a, b in [*sizes, *((len(x), height) for x in (features, *text.values()))]):
        raise InputError(f"{name} is damaged: its ids do not fit its matrix. Save it again.")
    if hints.id_column is not None:
        if hints.id_column not in text:
            fault = f"`feature_column`: {name} has no column {hints.id_column!r}."
            raise InputError(fault, "feature_column")
        features = text[hints.id_column]
    values = np.require(values, np.float64, ["C", "W"])
    blank_codes(values, file.options)
    matrix = Matrix(name, description, samples, positions, features, lines, values, annotation=text)
    for side in (x for x, names in zip(("samples", "features"), ids, strict=True) if not names):
        fix = "so they are numbered in the order in which they stand"
        matrix = matrix.noting(warning("no-ids", f"{name} does not name its {side}, {fix}."))
    if sheet is None:
        return matrix
    return matrix.with_sheet([("sample_" if x == "sample" else x, y) for x, y in sheet], ".")


def transposed(matrix: Matrix) -> Matrix:
    """With its rows as the samples."""
    if "" in matrix.rows:
        line = matrix.lines[matrix.rows.index("")]
        raise InputError(f"{matrix.name}, line {line}: the sample has no id. Add it.")
    order = np.argsort(matrix.positions)
    columns = [(matrix.id_header or "sample", matrix.rows), *matrix.annotation.items()]
    return replace(
        matrix,
        description=f"{matrix.description}, samples in rows",
        columns=matrix.rows,
        positions=matrix.lines,
        rows=[matrix.columns[at] for at in order],
        lines=sorted(matrix.positions),
        values=np.ascontiguousarray(matrix.values[order].T),
        annotation={},
        bounds={(line, position): x for (position, line), x in matrix.bounds.items()},
        sheet=parse_table(matrix.name, columns, matrix.lines, ReadOptions()),
    )
