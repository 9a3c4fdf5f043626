"""The result of a permutation test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
