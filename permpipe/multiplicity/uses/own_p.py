"""Each row's own p-value: over all rearrangements, in rounds, or by its part's enumeration."""

from dataclasses import dataclass

import numpy as np

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import ROUNDS, Counts, RoundCounts
from permpipe.engine.tally import counted_in_pieces
from permpipe.multiplicity.uses.base import OWN, Output, Use


@dataclass(eq=False)
class OwnP(Use):
    """Gives `p`, and `permutations`: how many each row took."""

    def tally(self, block: Floats) -> Integers:
        return self.null.count(block)[:2]

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        p, taken = np.empty((2, len(self.null)))
        for part, rows in self.null.parts():
            if not len(rows):
                continue
            if (whole := part.enumerated) is not None:
                drawn, counter = whole.drawn, whole.counter(np.arange(len(rows)))
                reached, defined, _ = counted_in_pieces(counter, 0, drawn.count, threads)
                own = RoundCounts(reached, defined, drawn.count)
            elif (drawn := part.drawn).rounds:
                own = RoundCounts(*counts[ROUNDS][:, rows])
            else:
                own = RoundCounts(counts[OWN][0, rows], counts[OWN][1, rows], drawn.count)
            p[rows], taken[rows] = drawn.p_values(own.reached, own.defined), own.drawn
        out.columns |= {"p": p, "permutations": taken}
