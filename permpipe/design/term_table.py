"""The table `terms` of a result: what each name in its column `term` stands for."""

from collections.abc import Iterable, Mapping

import pandas as pd

from permpipe.design.formula import ModelTerm
from permpipe.design.model import ModelSpec
from permpipe.result import text_column


def term_table(model: ModelSpec, names: Iterable[str]) -> pd.DataFrame:
    """A row for each variable of each term. Only one level minus another has a `level`."""
    rows: list[tuple[str | None, ...]] = []
    for name in names:
        owners = [x for x in model.tested if name == x.name or name.startswith(f"{x.name}: ")]
        # The names of a user's contrast, and of a test of all predictors, belong to none of them.
        terms = [max(owners, key=lambda x: len(x.name))] if owners else model.tested
        is_contrast = isinstance(model.contrasts, Mapping)
        for term in terms:
            pair = None if is_contrast else _compared(term, name)
            for x in term.variables:
                rows.append((name, x.name, *(pair or (None, x.levels[0] if x.levels else None))))
    columns = ["name", "variable", "level", "reference"]
    return pd.DataFrame({key: text_column([x[j] for x in rows]) for j, key in enumerate(columns)})


def _compared(term: ModelTerm, name: str) -> tuple[str, str] | None:
    """The level and its reference, if `name` is that of their difference."""
    x, *others = term.variables
    if others or (name == term.name and len(x.levels or ()) != 2):
        return None
    levels = x.as_factor().levels or []
    if name == term.name:
        return levels[1], levels[0]
    firsts = (a for a in levels if name.startswith(x.comparison(a, "")))
    return next(((a, b) for a in firsts for b in levels if name == x.comparison(a, b)), None)
