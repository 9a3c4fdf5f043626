"""Predictors and covariates as columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import aligned_with, as_frame, as_levels, as_matrix
from permpipe.errors import InputError, listing
from permpipe.levels import matching_levels, not_among

MOST_CODES = 6  # of a number whose values count as groups in a diagnostic
_MOST_WORK = 10**12


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers, or the codes of `levels`, of which the first is the reference."""

    name: str
    values: Floats
    levels: list[str] | None = None
    in_order: bool = False  # the levels are a Categorical's, and not just sorted
    cells: Mapping[str, tuple[str, ...]] | None = None  # of crossed columns: each level's parts
    origin: float | None = None  # the value or code at which the terms it interacts with are taken

    @property
    def columns(self) -> Floats:
        if self.levels is None:
            return self.values[:, None]
        return (self.values[:, None] == np.arange(1, len(self.levels))).astype(float)

    def at(self, rows: Integers) -> "Variable":
        return replace(self, values=self.values[rows])

    def observed(self) -> "Variable":
        """Without the levels that no sample has."""
        if self.levels is None:
            return self
        kept, codes = np.unique(self.values.astype(int), return_inverse=True)
        return replace(self, values=codes.astype(float), levels=[self.levels[i] for i in kept])

    def as_factor(self, reference: Any = None) -> "Variable":
        if self.levels is None:
            numbers, codes = np.unique(self.values, return_inverse=True)
            levels = [f"{number:.15g}" for number in numbers]
        else:
            codes, levels = self.values.astype(int), self.levels
        found = levels[:1] if reference is None else matching_levels(reference, levels)
        if len(found) != 1:
            raise (InputError if found else not_among(levels))(
                f"`reference` is {str(reference)!r}, but {self.name} has the levels "
                f"{listing(levels)}.",
                "reference",
            )
        ordered = [found[0], *(level for level in levels if level != found[0])]
        places = {level: place for place, level in enumerate(ordered)}
        values = np.array([places[x] for x in levels], float)[codes]
        return Variable(self.name, values, ordered, cells=self.cells)

    def splits(self, order: Any) -> list["Variable"]:
        """An indicator of the higher levels for each cut. `order` lists them, or is True."""
        x = self.as_factor()
        levels = x.levels or []
        if order is True and self.levels and not self.in_order:
            raise InputError(
                f"{self.name} holds text, whose order is unknown. List its levels from low to "
                f"high, as in `ordered: [{', '.join(levels[:5])}]`."
            )
        named = levels if order is True else [y for z in order for y in matching_levels(z, levels)]
        if sorted(named) != sorted(levels):
            raise InputError(
                f"`ordered` must list each level of {self.name} once: {listing(levels)}.", "ordered"
            )
        rank = np.array([named.index(level) for level in levels])[x.values.astype(int)]
        return [
            Variable(
                f"{self.name}: from {named[cut]} vs up to {named[cut - 1]}", 1.0 * (rank >= cut)
            )
            for cut in range(1, len(named))
        ]

    def contrast(self, code: int) -> str:
        """The name of the term that sets one level against the reference."""
        if self.levels is None:
            return self.name
        return self.comparison(self.levels[code], self.levels[0])

    def comparison(self, level: str, reference: str) -> str:
        return f"{self.name}: {level} vs {reference}"

    @property
    def looks_coded(self) -> bool:
        """Whole numbers that each repeat, as group codes do."""
        return bool(
            (self.values % 1 == 0).all() and np.unique(self.values, return_counts=True)[1].min() > 1
        )


def variables(y: Any, given: Any, argument: str) -> list[Variable]:
    """Numeric columns stay numbers. Text, booleans and Categoricals are factors."""
    if given is None:
        return []
    frame = as_frame(aligned_with(y, given, argument), argument).infer_objects()
    found = []
    for label, column in frame.items():
        unnamed = f"{argument}_{label}" if frame.shape[1] > 1 else argument
        name = label if isinstance(label, str) else unnamed
        if column.dtype.kind == "M":
            raise InputError(f"{name} holds dates. Give days as numbers, or text for groups.")
        codes, levels = as_levels(column, argument)
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
            if np.isinf(values := as_matrix(column)[0][:, 0]).any():
                raise InputError(f"{name} has infinite values. Leave those samples out.")
            found.append(Variable(name, values))
        else:
            found.append(Variable(name, codes.astype(float), levels, column.dtype == "category"))
    return found


def factor(y: Any, given: Any, argument: str) -> Variable:
    """Groups, even if they are numbers. Several columns are crossed."""
    codes, levels = as_levels(aligned_with(y, given, argument), argument)
    return Variable(argument, codes.astype(float), levels)


def with_reference(
    predictors: list[Variable], reference: Any, unplaced: type[InputError] = InputError
) -> list[Variable]:
    """`reference` is a level, or with several predictors a level by predictor.

    `unplaced` is the error for a bare level beside several.
    """
    if reference is None:
        return predictors
    factors = [x for x in predictors if x.levels is not None] or predictors
    if not isinstance(reference, Mapping):
        if len(factors) != 1:
            raise unplaced(
                "`reference` needs one categorical predictor. With several, give it by name, as "
                "in {sex: F}.",
                "reference",
            )
        reference = {factors[0].name: reference}
    if unknown := set(reference) - {x.name for x in predictors}:
        raise InputError(
            f"`reference` names {listing(sorted(unknown))}, which is not a predictor.", "reference"
        )
    return [x.as_factor(reference[x.name]) if x.name in reference else x for x in predictors]


def stacked(parts: Sequence[Any], samples: int) -> Floats:
    """The `columns` of variables or of terms, side by side."""
    return np.column_stack([np.empty((samples, 0)), *(x.columns for x in parts)])


def require_few_terms(x: Variable, terms: int) -> None:
    """Each term of a factor fits all the factor's other levels, so the work grows as their cube."""
    groups = len(x.levels or ())
    if terms * groups**2 * len(x.values) > _MOST_WORK:
        raise InputError(
            f"{x.name} has {groups:,} groups, and {terms:,} tests of them would take days. If it "
            "is an id, name it under `subject` or `strata`; if it is a measurement, it must hold "
            "numbers only. `statistic: f` tests all groups at once."
        )
