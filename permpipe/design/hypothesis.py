"""What a row of the results tests."""

from typing import NamedTuple

import numpy as np

from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats


class Hypothesis(NamedTuple):
    """Columns whose effect is to be tested. Every array has a row for each sample."""

    name: str
    columns: Floats  # as the user gave them
    scores: Floats  # as the statistic uses them: the same, or their ranks
    beside: Floats  # the factor's other levels, or the other tested terms, which are fitted
    variable: Variable | None  # where the columns are the whole of one variable
    levels: tuple[int, int] | None = None  # where it is one level minus another, their codes
    labels: tuple[str, ...] = ()  # of the columns, for a statistic that takes one at a time

    def by_column(self) -> list["Hypothesis"]:
        if self.columns.shape[1] == 1:
            return [self]
        found = []
        for j, label in enumerate(self.labels):
            own, rest = self.columns[:, [j]], np.delete(self.columns, j, 1)
            found.append(Hypothesis(label, own, own, np.c_[self.beside, rest], None))
        return found
