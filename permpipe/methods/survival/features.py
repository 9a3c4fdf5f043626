"""The features of a survival analysis: measurements, groups, or some of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.variables import Variable
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.inputs import as_frame, as_levels, as_matrix, trimmed
from permpipe.errors import AbsentLevel, InputError, Unsupported, listing
from permpipe.levels import matching_levels

MOST_GROUPS = 30


@dataclass(frozen=True, eq=False)
class Features:
    """A feature that has `levels` holds their codes, and the first level is its reference."""

    names: list[str]
    values: Floats  # (samples, features), NaN where missing
    levels: Mapping[int, list[str]]

    @cached_property
    def grouped(self) -> Flags:
        """Numbers with two values are two groups as well."""
        values = self.values
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        grouped = np.asarray((low < high) & ~((low < values) & (values < high)).any(axis=0))
        grouped[list(self.levels)] = True
        return grouped

    def variable(self, j: int) -> Variable:
        """Of the samples that have a value."""
        values = self.values[:, j]
        return Variable(self.names[j], values[~np.isnan(values)], self.levels.get(j))

    def whole(self, j: int) -> Variable:
        """Of all samples, with NaN for those that have no value."""
        return Variable(self.names[j], self.values[:, j], self.levels.get(j))

    def term(self, j: int) -> str:
        return self.variable(j).contrast(1) if len(self.levels.get(j, ())) == 2 else self.names[j]

    def with_reference(self, reference: Any) -> "Features":
        """`reference` is a level of any features that have it, or a level by feature."""
        if reference is None:
            return self
        values, levels = self.values.copy(), dict(self.levels)
        for j, level in self._references(reference).items():
            factor = self.variable(j).as_factor(level)
            values[~np.isnan(values[:, j]), j], levels[j] = factor.values, factor.levels or []
        return replace(self, values=values, levels=levels)

    def _references(self, reference: Any) -> dict[int, Any]:
        known = {
            int(j): self.variable(int(j)).as_factor().levels or []
            for j in np.flatnonzero(self.grouped)
            if not np.isnan(self.values[:, j]).all()
        }
        varies = np.fmin.reduce(self.values, axis=0) < np.fmax.reduce(self.values, axis=0)
        flat = {self.names[j] for j in np.flatnonzero(~varies)}  # other samples may show groups
        if isinstance(reference, Mapping):
            named = {str(name): level for name, level in reference.items()}
            if unknown := sorted(named.keys() - {self.names[j] for j in known}):
                raise (Unsupported if flat.issuperset(unknown) else InputError)(
                    f"`reference` names {listing(unknown)}, which is no feature that holds groups.",
                    "reference",
                )
            return {j: named[self.names[j]] for j in known if self.names[j] in named}
        found = {j: reference for j in known if matching_levels(reference, known[j])}
        if not found:
            groups = dict.fromkeys(level for levels in known.values() for level in levels)
            fix = f"The groups are {listing(groups)}." if groups else "All are measurements."
            raise (Unsupported if flat else AbsentLevel if groups else InputError)(
                f"`reference` is {str(reference)!r}, but no feature has that group. {fix}",
                "reference",
            )
        return found


def as_groups(x: Variable) -> Variable:
    """`as_factor`, for a variable with gaps."""
    present, codes = np.flatnonzero(~np.isnan(x.values)), x.values.copy()
    factor = x.at(present).as_factor()
    codes[present] = factor.values
    return replace(factor, values=codes)


def features_of(y: Any) -> Features:
    """Numeric columns stay numbers. Text, booleans and Categoricals are groups."""
    frame = as_frame(y)
    names, kinds = [str(name) for name in frame.columns], frame.dtypes.tolist()
    numeric = np.array([kind.kind in "fiu" for kind in kinds])
    if numeric.all():
        return Features(names, as_matrix(frame)[0], {})
    values, levels = np.full(frame.shape, np.nan), {}
    if numeric.any():
        values[:, numeric] = as_matrix(frame.iloc[:, numeric])[0]
    for j in np.flatnonzero(~numeric).tolist():
        if kinds[j].kind in "mMc":
            raise InputError(
                f"the feature {names[j]!r} is of type {kinds[j]}. Give it as numbers.", "features"
            )
        column = trimmed(frame.iloc[:, j])
        present = column.notna().to_numpy()
        if present.any():
            values[present, j], levels[j] = as_levels(column[present], names[j])
            _check_groups(names[j], levels[j], isinstance(kinds[j], pd.CategoricalDtype))
    return Features(names, values, levels)


def _check_groups(name: str, levels: list[str], declared: bool) -> None:
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").notna()
    if not declared and numbers.sum() > 5 and numbers.mean() > 0.6:
        raise InputError(
            f"the feature {name!r} holds numbers as text, such as {listing(levels[:3])}. Convert "
            "it with pandas.to_numeric, or to a Categorical if they are codes of groups.",
            "features",
        )
    if len(levels) > MOST_GROUPS:
        raise InputError(
            f"the feature {name!r} has {len(levels):,} groups, and the limit is {MOST_GROUPS}. "
            "Merge some, or leave it out of `features` if it is an id.",
            "features",
        )
