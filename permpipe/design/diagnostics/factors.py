"""Which column of the sheet a factor of the residuals stands for."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.diagnostics.structure import as_numbers
from permpipe.engine.arrays import Floats

_LEAST_EXPLAINED, _CHANCE = 0.5, 0.01
_MOST_CODES = 8  # distinct numbers that may be those of batches


class Match(NamedTuple):
    p: float
    column: str
    factor: int  # from 0
    explained: float  # the share of that factor's variance
    is_number: bool


def matching_column(
    sheet: pd.DataFrame, factors: Floats, df: int, residuals: Callable[[Floats], Floats]
) -> Match | None:
    """`factors` are columns of length 1 among the `residuals` of a model, which have `df`."""
    tests = factors.shape[1] * max(sheet.shape[1], 1)
    found = []
    for name, is_number, columns in _codings(sheet):
        axes, sizes, _ = np.linalg.svd(residuals(columns), full_matrices=False)
        axes = axes[:, sizes > 1e-6]  # none, for a column of the model
        if not 0 < (width := axes.shape[1]) < df:
            continue
        for factor, explained in enumerate(np.square(axes.T @ factors).sum(axis=0)):
            p = special.betainc((df - width) / 2, width / 2, max(1 - explained, 0))
            if explained >= _LEAST_EXPLAINED and p * tests < _CHANCE:
                found.append(Match(p, name, factor, explained, is_number))
    return min(found, key=lambda x: (x.p, x.is_number), default=None)


def _codings(sheet: pd.DataFrame) -> Iterator[tuple[str, bool, Floats]]:
    for name, column in sheet.items():
        if (count := column.nunique()) < 2 or column.count() * 2 <= len(column):
            continue
        numbers = as_numbers(column)
        if numbers is not None and count > 2 and numbers.std() > 0:
            scaled = ((numbers - numbers.mean()) / numbers.std()).reindex(
                column.index, fill_value=0
            )
            yield str(name), True, scaled.to_numpy()[:, None]
        if count * 2 <= len(column) and (numbers is None or count <= _MOST_CODES):
            yield str(name), False, pd.get_dummies(column).to_numpy(float)
