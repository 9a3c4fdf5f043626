"""Work that needs each feature's whole null, and so is split by features, not by permutations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from permpipe.engine.arrays import Floats, Integers


@dataclass(frozen=True)
class Sweep:
    """`work(start, stop, threads)` gives an array for a range of items, such as features.

    Jobs can do it a share at a time. Their arrays reach `finish` among the counts, bit for bit.
    """

    name: str
    items: int
    work: Callable[[int, int, int], Floats]

    def share(self, number: int, of: int, threads: int) -> dict[str, Integers]:
        start, stop = (self.items * x // of for x in (number, number + 1))
        if start == stop:
            return {}
        found = np.ascontiguousarray(self.work(start, stop, threads), np.float64)
        return {f"{self.name}, share {number:06}": found.view(np.int64)}

    def shares(self, counts: dict[str, Integers]) -> list[Floats]:
        """In order. There are none unless jobs have done the work."""
        keys = sorted(key for key in counts if key.startswith(f"{self.name}, share "))
        return [counts[key].view(np.float64) for key in keys]

    def result(self, counts: dict[str, Integers], threads: int) -> Floats:
        shares = self.shares(counts)
        return np.concatenate(shares) if shares else self.work(0, self.items, threads)
