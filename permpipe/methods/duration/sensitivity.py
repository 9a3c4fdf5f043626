"""The chance that a test during an episode is positive."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from permpipe.errors import InputError
from permpipe.methods.inputs import Floats


@dataclass(frozen=True)
class Sensitivity:
    """A straight line from `start` on the episode's first day to `end` after `days`, then flat."""

    start: float
    end: float
    days: float = 1.0

    @property
    def constant(self) -> bool:
        return self.start == self.end

    def by_age(self, ages: int) -> Floats:
        return np.interp(np.arange(ages), [0, self.days], [self.start, self.end])

    def __str__(self) -> str:
        if self.constant:
            return f"{self.start:.12g}"
        return f"{self.start:.12g} to {self.end:.12g} by day {self.days:.12g}"


PERFECT = Sensitivity(1.0, 1.0)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def as_sensitivity(given: Any) -> Sensitivity:
    """From a number, or a mapping with `start`, `end` and `days`."""
    line = given if isinstance(given, Mapping) else {"start": given, "end": given, "days": 1}
    if set(line) != {"start", "end", "days"} or not all(map(is_number, line.values())):
        raise InputError(
            f"`sensitivity` cannot be {given!r}. Give a number such as 0.8, or a line such as "
            "{start: 0.9, end: 0.5, days: 50}."
        )
    start, end, days = (float(line[key]) for key in ("start", "end", "days"))
    if not (0 < start <= 1 and 0 < end <= 1 and days > 0):
        raise InputError(
            f"`sensitivity` cannot be {given!r}. It is a chance above 0 and at most 1 (write 80% "
            "as 0.8), and its `days` are above 0."
        )
    return Sensitivity(start, end, 1.0 if start == end else days)


def as_sensitivities(given: Any) -> list[Sensitivity]:
    several = isinstance(given, list | tuple) or np.ndim(given) == 1
    found = list(dict.fromkeys(map(as_sensitivity, given if several else [given])))
    if not found:
        raise InputError("`sensitivity` is an empty list. Give at least one value, such as 0.8.")
    return found
