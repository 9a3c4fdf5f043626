"""A use of the null from outside the package: single-step minP, on `null_p`."""

import numpy as np

from permpipe.multiplicity.uses.base import Adjustment


class OneStep(Adjustment):
    title = "the single-step minP method"
    of_the_largest = True

    def tally(self, block):
        """How often the smallest p of all rows was as small as each row's own."""
        every = np.arange(len(block))
        own = self.null.null_p(every, self.null.limits[:, None])
        return (np.fmin.reduce(self.null.null_p(every, block)) <= own).sum(axis=1)

    def adjusted(self, counts, threads):
        return self.null.rearrangements.p_values(counts[self.key])
