"""Samples that came in two batches. All tables are indexed by batch and sample, oldest first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats

_COPY = 0.1  # of the usual distance between a batch's samples
_TWIN = 0.5  # of the distance to the next nearest sample
_ENOUGH_FEATURES = 200  # for a twin not to be chance
_BLOCK = 1000


class Repeat(NamedTuple):
    """The places of two samples, and how the later resembles the earlier."""

    later: int
    earlier: int
    how: str


def _units(values: pd.DataFrame) -> Floats:
    """Rows of length 1 about 0, so that neither a shift nor a factor hides a copy."""
    means = values.mean().to_numpy(float)
    filled = np.where(values.notna(), values, means)[:, ~np.isnan(means)]
    centred = filled - filled.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    usable = (lengths > 0) & (values.count(axis="columns").to_numpy()[:, None] >= 10)
    usable &= values.notna().mean(axis="columns").to_numpy()[:, None] >= 0.5
    return np.asarray(centred / np.where(usable, lengths, np.nan))


def alike_in_values(values: pd.DataFrame) -> Iterator[Repeat]:
    """Copies of one scan, and twins: two that are far nearer to each other than to any third.

    A control that is run in every batch has no single twin, so it passes.
    """
    if len(values) < 4 or values.shape[1] < 10:
        return
    units, batches = _units(values), pd.factorize(values.index.get_level_values(0))[0]
    nearest, earliest = np.zeros((2, len(values)), int)
    first, second, typical, before = np.zeros((4, len(values)))
    for start in range(0, len(values), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(values)))
        far = np.nan_to_num(np.sqrt((2 - 2 * units[rows] @ units.T).clip(0)), nan=np.inf)
        far[np.arange(len(rows)), rows] = np.inf
        nearest[rows], typical[rows] = far.argmin(axis=1), np.median(far, axis=1)
        first[rows], second[rows] = np.partition(far, 1, axis=1)[:, :2].T
        # Not a copy, however many there are: the nearest that is a tenth as far as most.
        typical[rows] = np.where(far > _COPY * typical[rows, None], far, np.inf).min(axis=1)
        far[batches[rows, None] <= batches] = np.inf
        earliest[rows], before[rows] = far.argmin(axis=1), far.min(axis=1)
    for at, other in enumerate(earliest.tolist()):
        if before[at] < _COPY * typical[at] < np.inf:
            yield Repeat(at, other, "has the values of")
        elif (
            values.shape[1] >= _ENOUGH_FEATURES
            and (nearest[at], nearest[other]) == (other, at)
            and before[at] < _TWIN * min(second[at], second[other]) < np.inf
        ):
            yield Repeat(at, other, "is nearly the same as")


def alike_in_id(index: pd.Index) -> Iterator[Repeat]:
    """Where ids are otherwise new in every batch. One that keeps coming is a control's."""
    ids = pd.Series(index.get_level_values(1))
    again = ids.duplicated()
    share = again.groupby(index.get_level_values(0)).transform("mean")
    twice = again & (ids.map(ids.value_counts()) == 2) & (share <= 1 / 3) & (again.mean() < 0.2)
    for at in np.flatnonzero(twice).tolist():
        yield Repeat(at, int((ids == ids[at]).idxmax()), "has the id of")


def alike_in_rows(sheet: pd.DataFrame) -> Iterator[Repeat]:
    """A table's rows that agree in every cell, if that is too unlikely to be chance."""
    cells = sheet.reset_index(drop=True).fillna("")
    distinct = cells.drop_duplicates()
    chance = np.prod([np.square(x.value_counts(normalize=True)).sum() for _, x in distinct.items()])
    if cells.empty or chance * len(cells) ** 2 > 0.01:
        return
    groups = cells.groupby(list(cells), sort=False).ngroup().to_numpy()
    firsts = np.unique(groups, return_index=True)[1][groups]
    batches = sheet.index.get_level_values(0)
    for at in np.flatnonzero(batches != batches[firsts]).tolist():
        yield Repeat(at, int(firsts[at]), "has the values of")
