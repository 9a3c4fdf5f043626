"""Wells, injections and libraries that hold no sample of the study."""

from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.data.counts import are_counts
from permpipe.data.dataset import Dataset
from permpipe.formats.names import is_like
from permpipe.formats.vocabulary import NO_SAMPLE, condition_score, is_control
from permpipe.init.columns import group_columns

_SHALLOW = 0.1  # of the median depth


def without_blanks(dataset: Dataset) -> tuple[Dataset, dict[str, Any]]:
    """The other samples, and the `where` that keeps them."""
    sheet, where = dataset.sheet, dict[str, Any]()
    kept, shallow = pd.Series(True, sheet.index), _are_shallow(dataset)
    for name in sheet.columns:
        column, count = sheet[name], sheet[name].nunique()
        # In a table QC may be a province.
        score = condition_score(name)
        by_name = score or dataset.kind == "matrix"
        if not 2 <= count <= len(sheet) / 2 or not (by_name or shallow.any()):
            continue
        empty = shallow.groupby(column).all() & (column.value_counts() > 1)
        blanks = [x for x in empty.index if empty[x] or (by_name and is_like(x, NO_SAMPLE))]
        if score == 2 and not any(map(is_control, empty.index)):  # then these are the control
            blanks = [x for x in blanks if empty[x] or x.lower() not in {"buffer", "blank"}]
        left = kept & ~column.isin(blanks)
        if len(sheet) / 2 < left.sum() < kept.sum() and group_columns(_only(dataset, left)):
            kept, real = left, sorted(set(empty.index) - set(blanks))
            where[name] = {"not": blanks} if column.isna().any() or len(real) > 12 else real
    return (_only(dataset, kept) if where else dataset), where


def _are_shallow(dataset: Dataset) -> pd.Series:
    values = dataset.values
    if dataset.kind != "matrix" or not are_counts(values.to_numpy(), dataset.info.get("quantity")):
        return pd.Series(False, values.index)
    depths = values.sum(axis=1)
    return depths < _SHALLOW * depths.median()


def _only(dataset: Dataset, rows: pd.Series) -> Dataset:
    lines = tuple(line for line, kept in zip(dataset.lines, rows, strict=True) if kept)
    return replace(dataset, values=dataset.values[rows], sheet=dataset.sheet[rows], lines=lines)
