"""Values with the batches taken out, as by limma's removeBatchEffect. They are for figures only:
a test of them would count the batches' degrees of freedom as its own.

`scripts/display.js` does the same for one feature, so that the page holds each value once.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.formula import ModelTerm
from permpipe.design.frame import crossed
from permpipe.design.linear import orthonormal, residuals
from permpipe.design.model import ModelSpec
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Floats, Integers
from permpipe.errors import counted

_MOST_CELLS = 500_000  # of a design that the page holds


@dataclass(frozen=True, eq=False)
class Removal:
    """A linear model, parted into what a figure keeps and what it leaves out."""

    what: str  # is removed, in words
    blocks: Integers  # each has an intercept, and their differences are removed
    removed: Sequence[Floats]  # columns
    kept: Sequence[Floats]

    @classmethod
    def of(cls, model: ModelSpec, factors: Collection[int] = ()) -> "Removal | None":
        """None if there is nothing to remove. `factors` counts each term's hidden ones."""
        # An interaction cannot be read without the main effects that it is made of.
        within = [x for x in model.fitted if any(x.names < y.names for y in model.tested)]
        kept, removed = [*model.tested, *within], [x for x in model.fitted if x not in within]
        what = list(dict.fromkeys([*(x.name for x in model.strata), *(x.name for x in removed)]))
        what = what if len(what) <= 4 else [*what[:3], f"{len(what) - 3} other terms"]
        if most := max(factors, default=0):
            alike = most == min(factors)
            what.append(counted(most, "hidden factor") if alike else "each term's hidden factors")
        strata = model.strata
        plain = [x for x in removed if len(x.variables) == 1 and x.variables[0].levels]
        if plain and not strata:  # as blocks, hundreds of patients take no columns
            removed.remove(widest := max(plain, key=lambda x: x.width))
            strata = list(widest.variables)
        cells = model.samples * sum(x.width for x in (*kept, *removed))
        if not what or not model.tested or cells > _MOST_CELLS:
            return None
        columns = (_columns(x, model.samples) for x in (removed, kept))
        return cls(
            " and ".join(filter(None, [", ".join(what[:-1]), what[-1]])),
            crossed(strata, model.samples),
            *columns,
        )

    def applied(self, values: Floats, factors: Sequence[Floats] = ()) -> Floats:
        """One feature's residuals from the whole model, with its kept effects and its mean."""
        seen = np.flatnonzero(np.abs(sum(factors, values)) < 1e100)  # a factor may lack a sample
        shown = np.full(len(values), np.nan)
        if not len(seen):
            return shown
        y, blocks = values[seen, None], Blocks(Blocks(self.blocks).at(seen))
        removed, kept = (
            np.reshape(x, (-1, len(values))).T[seen] for x in ([*self.removed, *factors], self.kept)
        )
        nuisance = orthonormal(removed, blocks)
        tested = orthonormal(kept, blocks, nuisance)
        effects = kept @ np.linalg.pinv(tested.T @ kept) @ (tested.T @ y)
        left = residuals(y, None, blocks, np.c_[nuisance, tested]) + effects
        shown[seen] = (left - left.mean() + y.mean())[:, 0]
        return shown


def _columns(terms: Sequence[ModelTerm], samples: int) -> list[Floats]:
    """Centred, or the page's eight digits would not do for a number such as a date."""
    columns = stacked(terms, samples)
    return list((columns - columns.mean(axis=0)).T)
