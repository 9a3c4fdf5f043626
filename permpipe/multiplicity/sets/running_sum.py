"""The curve that finds a set's leading genes, and that the report draws."""

import numpy as np

from permpipe.engine.arrays import Floats, Integers


def running_sum(ranks: Integers, scores: Floats, genes: int) -> tuple[Floats, Floats]:
    """Subramanian et al.'s (2005) walk down the genes, just before each member and just after.

    `ranks` rise, and count from 1 at the highest score.
    """
    sizes = np.abs(scores)
    steps = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
    after = np.cumsum(steps) - (ranks - np.arange(1, len(ranks) + 1)) / (genes - len(ranks))
    return after - steps, after
