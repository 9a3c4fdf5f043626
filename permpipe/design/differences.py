"""Paired columns of a table, such as a weight before and after."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.errors import InputError, suggestion


def differences_of(y: Any, pairs: Mapping[str, tuple[str, ...]]) -> pd.DataFrame:
    """For each name, its second column minus its first."""
    table = as_frame(y).rename(columns=str)
    known, found = list(table.columns), {}
    for name, pair in pairs.items():
        for column in pair:
            if known.count(column) != 1:
                raise InputError(
                    f"`differences` names {column!r}, which must be one column of `y`. "
                    f"{suggestion(column, known)}"
                )
        first, second = as_matrix(table[list(pair)])[0].T
        found[name] = pd.Series(second, table.index) - first
    return pd.DataFrame(found)
