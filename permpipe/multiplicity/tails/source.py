"""What a null supplies, if its far tail can be estimated."""

import numpy as np

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.multiplicity.tails.tilt import Tilt


class TailSource:
    """Rows are numbered as in the null."""

    def __init__(self, able: Flags, least: float = 0.0) -> None:
        self.able = able  # the rows that `tilt`, or else `by_formula`, serves
        self.least = least  # the share of rearrangements that must tie with the observed one

    def by_formula(self, rows: Integers) -> Floats:
        """The p of those rows for which a formula is safe, and NaN for the others."""
        return np.full(len(rows), np.nan)

    def tilt(self, row: int) -> Tilt | None:
        return None
