"""A term in the mixed model as it was stated, and in one that assumes less.

Where subjects leave, a wrong shared course or a wrong covariance passes for an effect. So the test
always takes the richer model. The stated one gives the estimate unless it is seen to be biased.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from permpipe.design.linear import orthonormal, rank
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.permutation.scores.reml import reml
from permpipe.methods.permutation.scores.term import Estimates, TermModel
from permpipe.methods.permutation.scores.visits import UNSTRUCTURED, Visits

_MATTERS = 1 / 3  # of a standard error: a bias that leaves a 95% interval 93.7%
_BY_CHANCE = 2.0


@dataclass(frozen=True, eq=False)
class MixedModel:
    stated: TermModel
    richer: TermModel
    uneven: Flags  # by feature: the subjects differ in their visits, without which there is no bias

    @classmethod
    def of(cls, model: TermModel, visits: Visits) -> "MixedModel":
        lists = [visits.structures(richest) for richest in (False, True)]
        subjects, places = visits.grid.shape
        cells = subjects * places * (places + model.columns.shape[1] + len(lists[1][0].start))
        stated, richer = (
            replace(model, fit=partial(reml, visits.grid, x), cells=cells) for x in lists
        )
        richer = richer.beside(visits.course())
        same = lists[0][0].name == lists[1][0].name and richer.columns.size == stated.columns.size
        return cls(stated, stated if same else richer, visits.uneven(model.y))

    def estimates(self, features: Integers) -> tuple[Estimates, Flags]:
        """With the features whose estimates are the richer model's."""
        stated, changed = _of_one(self.stated, features), np.zeros(len(self.stated.y), bool)
        features = features[self.uneven[features]]
        if self.richer is self.stated or self.stated.width > 1 or not len(features):
            return stated, changed
        richer = _of_one(self.richer, features)
        gap = np.abs(richer.effect - stated.effect)
        chance = np.linalg.norm(richer.influence - stated.influence, axis=1)  # as by Hausman (1978)
        changed = (gap > _MATTERS * richer.model_error) & (gap > _BY_CHANCE * chance)
        for kept, better in zip(stated, richer, strict=True):
            kept[changed] = better[changed]
        return stated, changed


def _of_one(model: TermModel, features: Integers) -> Estimates:
    found = model.estimates(features)
    by_effects = found.covariances != UNSTRUCTURED
    return found._replace(model_df=np.where(by_effects, _containment_df(model), found.model_df))


def _containment_df(model: TermModel) -> Floats:
    """Subjects or rows, less the columns at that level (Pinheiro and Bates 2000, 2.4.2)."""
    present, units = 1.0 - np.isnan(model.y).T, model.units
    subjects, whole = np.asarray(units.with_values(present)), model.ranks()[1]
    within = rank(present, units, orthonormal(model.columns, units))
    if any(map(units.varies, model.term.columns.T)):
        return np.maximum(present.sum(axis=0) - subjects - within, 1)
    return np.maximum(subjects - (whole - within), 1.0)
