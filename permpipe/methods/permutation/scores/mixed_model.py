"""A term in the mixed model as it was stated, and in one that assumes less.

Where subjects leave, a wrong shared course or a wrong covariance passes for an effect. So the test
always takes the richer model. The estimate is the stated model's, as a protocol has it and other
software gives it, unless the shared course moves it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from permpipe.design.linear import orthonormal, rank
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.permutation.scores.reml import ByGroup, Structure, reml
from permpipe.methods.permutation.scores.term import Estimates, TermModel
from permpipe.methods.permutation.scores.visits import UNSTRUCTURED, Visits
from permpipe.methods.permutation.scores.whitened import Fitted

_MATTERS = 1 / 3  # of a standard error: a bias that leaves a 95% interval 93.7%
_UNLIKE = 0.02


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
        if by_group := visits.by_group():
            richer = replace(richer, fit=partial(_by_group_if_unlike, visits, lists[1], by_group))
        return cls(stated, richer.beside(visits.course()), visits.uneven(model.y))

    def estimates(self, features: Integers) -> tuple[Estimates, Flags]:
        """With the features whose estimates allow for the shared course."""
        stated, changed = _of_one(self.stated, features), np.zeros(len(self.stated.y), bool)
        features = features[self.uneven[features]]
        if self.richer.columns.size == self.stated.columns.size or not len(features):
            return stated, changed
        curved = _of_one(replace(self.richer, fit=self.stated.fit), features)
        changed = np.abs(curved.effect - stated.effect) > _MATTERS * curved.model_error
        if self.stated.width > 1:
            changed = np.abs(np.sqrt(curved.wald) - np.sqrt(stated.wald)) > _MATTERS
        for kept, better in zip(stated, curved, strict=True):
            kept[changed] = better[changed]
        return stated, changed


def _by_group_if_unlike(
    visits: Visits,
    shared: list[Structure],
    by_group: ByGroup,
    y: Floats,
    columns: Floats,
    offset: Floats,
) -> Fitted:
    """Under the null a group's own covariance takes up much of a true effect, so only the features
    that need one get it."""
    fitted = reml(visits.grid, shared, y, columns, offset)
    unlike = visits.uneven(y) & (_unlike_p(visits, by_group.inside, y, fitted.errors) < _UNLIKE)
    if not unlike.any():
        return fitted
    own = reml(visits.grid, [by_group, *shared], y[unlike], columns, offset[unlike])
    fitted.errors[unlike], fitted.coefficients[unlike] = own.errors, own.coefficients
    names = np.array(fitted.covariances, object)
    names[unlike] = own.covariances

    def whiten(x: Floats) -> Floats:
        out = fitted.whiten(x)
        out[unlike] = own.whiten(x)
        return out

    return fitted._replace(whiten=whiten, covariances=names.tolist())


def _unlike_p(visits: Visits, inside: Flags, y: Floats, errors: Floats) -> Floats:
    """The smaller of Levene's p-values for each subject's first whitened residual, and its later."""
    present, sizes = visits.grid.padded(~np.isnan(y.T)), np.abs(visits.grid.padded(errors.T))
    first, found = present & (present.cumsum(axis=1) == 1), []
    for chosen in (first, present & ~first):
        counts = chosen.sum(axis=1)
        own = (sizes * chosen).sum(axis=1) / np.maximum(counts, 1)
        weights = inside @ (1.0 * counts)
        means = inside @ (own * counts) / np.maximum(weights, 1)
        centre = (own * counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        between = (weights * (means - centre) ** 2).sum(axis=0)
        spread = (counts * (own - centre) ** 2).sum(axis=0) / np.maximum(
            (counts > 0).sum(axis=0), 1
        )
        found.append(special.chdtrc(len(inside) - 1, between / np.maximum(spread, 1e-300)))
    return np.asarray(np.min(found, axis=0))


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
