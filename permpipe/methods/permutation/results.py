"""The result of a permutation test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class PermutationResult(Result):
    """With `keep_null=True`, `null` has a row for each rearrangement and a column for each test."""

    null: Floats | None = None
    _as_p_values: Callable[[], Floats] | None = None

    @cached_property
    def null_p(self) -> Floats | None:
        """`null` as p-values: what each rearrangement would have got, had it been observed."""
        return self._as_p_values() if self._as_p_values else None

    @property
    def combined(self) -> pd.DataFrame | None:
        return self.tables.get("combined")

    def __repr__(self) -> str:
        if self.combined is None:
            return super().__repr__()
        narrow = self.combined.drop(columns="leading", errors="ignore")
        return f"{super().__repr__()}\n\n{Result('combined', narrow)!r}"
