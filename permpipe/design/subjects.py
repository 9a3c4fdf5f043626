"""Rows that belong to one subject, and the summaries that stand for them (Frison, Pocock 1992)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.design.linear import coefficients, orthonormal, residuals
from permpipe.design.variables import factor
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import as_frame, as_matrix, trimmed
from permpipe.errors import InputError


@dataclass(frozen=True, eq=False)
class Subjects:
    """`rows` numbers the subjects as they first appear, so that renaming one changes no draw."""

    rows: Blocks
    names: list[str]

    @classmethod
    def of(cls, y: Any, subject: Any) -> "Subjects":
        ids = factor(y, subject, "subject")
        codes, first_seen = pd.factorize(ids.values.astype(int))
        return cls(Blocks(codes), [(ids.levels or [])[code] for code in first_seen])

    @property
    def codes(self) -> Integers:
        assert self.rows.codes is not None
        return self.rows.codes

    def at(self, rows: Integers) -> "Subjects":
        codes, kept = pd.factorize(self.codes[rows])
        return Subjects(Blocks(codes), [self.names[code] for code in kept])


class Summary:
    """Turns the rows of the features into other rows."""

    def of_numbers(self, values: Floats) -> Floats:
        raise NotImplementedError

    def of_categories(self, column: pd.Series) -> pd.Series:
        raise InputError(
            f"{column.name!r} holds categories, which have no difference or slope within a "
            "subject. Code it as a number, such as 0 and 1."
        )

    def __call__(self, y: Any, categorical: bool = False) -> pd.DataFrame:
        """With `categorical`, numbers are codes of categories too."""
        frame = as_frame(y)
        numeric = {x: pd.api.types.is_numeric_dtype(x) for x in set(frame.dtypes)}
        numbers = np.array([numeric[x] and not categorical for x in frame.dtypes])
        if numbers.all():
            return pd.DataFrame(self.of_numbers(as_matrix(frame)[0]), columns=frame.columns)
        columns = [
            pd.Series(self.of_numbers(as_matrix(column)[0])[:, 0])
            if number
            else self.of_categories(trimmed(column))
            for number, (_, column) in zip(numbers, frame.items(), strict=True)
        ]
        return pd.concat(columns, axis=1).set_axis(frame.columns, axis=1)


def _apart(values: Floats) -> tuple[Floats, Floats | None, Any]:
    """The finite values with 0 for the rest, where they are, and the features with infinities."""
    finite = np.isfinite(values)
    present = None if finite.all() else finite.astype(float)
    return np.where(finite, values, 0.0), present, np.isinf(values).any(axis=0)


@dataclass(frozen=True, eq=False)
class Means(Summary):
    """One row for each cell. `fitted` columns are first fitted within the cells, and taken out."""

    cells: Blocks
    fitted: Floats | None = None

    def of_numbers(self, values: Floats) -> Floats:
        cells, (values, present, infinite) = self.cells, _apart(values)
        sizes = cells.sizes[:, None] if present is None else cells.sums(present)
        if self.fitted is not None and self.fitted.size:
            fit = self.fitted @ coefficients(values, present, cells, self.fitted)
            values = values - (fit if present is None else fit * present)
        # Measured from the cell's largest value, equal values keep their every digit.
        known = values if present is None else np.where(present > 0, values, np.nan)
        top = np.fmax.reduceat(known[cells.members], cells.edges[:-1], axis=0)
        means = top + cells.sums(np.nan_to_num(known - top[cells.codes])) / np.maximum(sizes, 1)
        return np.where(infinite, np.inf, means)

    def of_categories(self, column: pd.Series) -> pd.Series:
        by_cell = column.groupby(self.cells.codes, observed=True)
        if (differing := int((by_cell.nunique() > 1).sum())) > 0:
            raise InputError(
                f"{column.name!r} holds categories that differ between the rows of {differing:,} "
                "of the subjects, and categories have no average. Choose one visit with `where`, "
                "or code it as a number, such as 0 and 1."
            )
        return by_cell.first().reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class OwnLines(Means):
    """Each cell's own line along the `times`, read where those are 0.

    A cell departs from its group's slope in proportion to what its rows tell of a slope. With the
    same times for all, that is its own least squares; with two close ones it is no wild line. A
    group's mean is that of `Means`, but the scatter now holds the error of the slope too.
    """

    times: Floats = field(kw_only=True)
    groups: Integers = field(kw_only=True)  # of the cells
    along: str = field(kw_only=True)  # the names of the times

    def of_numbers(self, values: Floats) -> Floats:
        assert self.fitted is not None
        cells, means = self.cells, super().of_numbers(values)
        values, present, _ = _apart(values)
        known = np.ones((len(values), 1)) if present is None else present
        fit = self.fitted @ coefficients(values, present, cells, self.fitted)
        left = cells.centred((values - fit) * known, known)
        times = [x[:, None] * known / np.ptp(x) for x in self.times.T]
        centred, groups = [cells.centred(x, known) for x in times], Blocks(self.groups)
        squares = [[groups.sums(cells.sums(x * y)) for x in centred] for y in centred]
        middles = [groups.sums(cells.sums(x) / np.maximum(cells.sums(known), 1)) for x in times]
        inverse = np.linalg.pinv(np.transpose(squares, (2, 3, 0, 1)).round(12), 1e-10, True)
        levers = np.einsum("gfuv,vgf->ugf", inverse, middles)[:, self.groups]
        return np.asarray(means - (levers * [cells.sums(x * left) for x in centred]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Slopes(Summary):
    """Each subject's own coefficient of `column`, beside its own mean and `lower` terms.

    For two levels that is the difference between them. It is NaN where the rows do not tell it.
    """

    subjects: Blocks
    column: Floats
    lower: Floats

    def of_numbers(self, values: Floats) -> Floats:
        values, present, infinite = _apart(values)
        least, slopes = 1e-12 * np.ptp(self.column) ** 2, []
        for rows in np.split(self.subjects.members, self.subjects.edges[1:-1]):
            one = Blocks(np.zeros(len(rows), int))
            lower = orthonormal(self.lower[rows], one)
            own = None if present is None else present[rows]
            x = residuals(self.column[rows] * (1 if own is None else own), own, one, lower)
            squares, y = (x * x).sum(axis=0), one.centred(values[rows], own)
            slopes.append((x * y).sum(axis=0) / np.where(squares > least, squares, np.nan))
        return np.where(infinite, np.inf, slopes)


@dataclass(frozen=True, eq=False)
class PickedRows(Summary):
    """Some rows in a new order. Row −1 is one of missing values."""

    rows: Integers

    def of_numbers(self, values: Floats) -> Floats:
        return np.where(self.rows[:, None] < 0, np.nan, values[self.rows])

    def of_categories(self, column: pd.Series) -> pd.Series:
        return column.iloc[self.rows].reset_index(drop=True).where(self.rows >= 0)
