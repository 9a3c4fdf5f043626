"""A term in the mixed model as it was stated, and in one that assumes less.

Where subjects leave, a wrong shared course or a wrong covariance passes for an effect. So the test
always takes the richer model. The estimate is the stated model's, as a protocol has it and other
software gives it, unless the shared course moves it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.design.formula import ModelTerm
from permpipe.design.linear import orthonormal, rank
from permpipe.design.model import ModelSpec
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.permutation.scores.reml import ByGroup, Structure, reml
from permpipe.methods.permutation.scores.term import Estimates, Fitter, TermModel
from permpipe.methods.permutation.scores.visits import UNSTRUCTURED, Visits
from permpipe.methods.permutation.scores.whitened import Fitted, Whitened

_MATTERS = 1 / 3  # of a standard error: a bias that leaves a 95% interval 93.7%
_UNLIKE = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfStatedEffect(TermModel):
    """Where the formula's means do not fit, as a line fits no curve, each covariance makes another
    average of them the effect. So the `bends` that it lacks are fitted too, less their own effect
    by the `stated` fit. The term then is that fit's effect, whatever the covariance.
    """

    bends: Floats
    stated: Fitter

    @property
    def nuisance_width(self) -> int:
        return super().nuisance_width + int(self.bends.shape[1])

    def nuisance_of(self, features: Integers) -> Floats:
        fitted = self.stated(self.y[features], self.columns, np.zeros((len(features), 1)))
        effects = Whitened(fitted, self.columns, self.width, self.units).coefficients_of(self.bends)
        shared = np.broadcast_to(self.nuisance, (len(features), *self.nuisance.shape))
        return np.concatenate([shared, self.bends - self.tested @ effects], axis=2)


def _bends(spec: ModelSpec, visits: Visits, model: TermModel) -> Floats:
    """What a course of its own for each level of the tested terms, and of time's partners, adds."""
    assert visits.time is not None
    time, course = visits.time.name, visits.course()
    terms = [*spec.tested, *(x for x in spec.fitted if time in x.names)]
    rest = ([y for y in x.variables if y.name != time] for x in terms)
    columns = np.c_[
        np.ones(len(course)), stacked([ModelTerm.of(*x) for x in rest if x], len(course))
    ]
    products = (columns[:, :, None] * course[:, None]).reshape(len(course), -1)
    return orthonormal(products, Blocks(None), model.columns)


@dataclass(frozen=True, eq=False)
class MixedModel:
    stated: TermModel
    curved: TermModel  # with the course that all share
    richer: TermModel  # and with the richest covariance
    uneven: Flags  # by feature: whether that course can move the estimate

    @classmethod
    def of(cls, model: TermModel, spec: ModelSpec, visits: Visits) -> "MixedModel":
        lists = [visits.structures(richest) for richest in (False, True)]
        subjects, places = visits.grid.shape
        cells = subjects * places * (places + model.columns.shape[1] + len(lists[1][0].start))
        usual, rich = (partial(reml, visits.grid, x) for x in lists)
        if by_group := visits.by_group():
            rich = partial(_by_group_if_unlike, visits, lists[1], by_group)
        stated = replace(model, fit=usual, cells=cells)
        curved = stated.beside(visits.course())
        richer = replace(curved, fit=rich)
        if lists[0][0].name != lists[1][0].name and (bends := _bends(spec, visits, curved)).size:
            room = bends.shape[1] + curved.columns.shape[1] <= len(bends) / 2
            richer = _OfStatedEffect(**vars(richer), bends=bends, stated=usual) if room else curved
        moved = not np.allclose(curved.tested, stated.tested, atol=1e-9)
        return cls(stated, curved, richer, visits.uneven(model.y) | moved)

    def estimates(self, features: Integers) -> tuple[Estimates, Flags]:
        """With the features whose estimates allow for the shared course."""
        stated, changed = _of_one(self.stated, features), np.zeros(len(self.stated.y), bool)
        features = features[self.uneven[features]]
        if self.curved.columns.size == self.stated.columns.size or not len(features):
            return stated, changed
        curved = _of_one(self.curved, features)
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
    columns = columns[unlike] if columns.ndim == 3 else columns
    own = reml(visits.grid, [by_group, *shared], y[unlike], columns, offset[unlike])
    fitted.errors[unlike], fitted.coefficients[unlike] = own.errors, own.coefficients
    names = np.array(fitted.covariances, object)
    names[unlike] = own.covariances

    def whiten(x: Floats) -> Floats:
        out = fitted.whiten(x)
        out[unlike] = own.whiten(x[unlike] if x.ndim == 3 else x)
        return out

    return fitted._replace(whiten=whiten, covariances=names.tolist())


def _unlike_p(visits: Visits, inside: Flags, y: Floats, errors: Floats) -> Floats:
    """The smaller of Levene's p-values for the subjects' first residuals, and the later ones."""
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
        found.append(special.chdtrc(len(inside) - 1, between / np.maximum(spread, 0.01)))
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
