"""Spreads that differ between samples in a way that misleads a test of equal variances.

A term's estimate has the variance Σ aᵢσᵢ², where aᵢ is the weight that it gives to sample i. The
test takes Σ bᵢσᵢ² for it, where bᵢ is the sample's share of the residuals. Their ratio, the
sandwich variance over the model's, is the inflation of t² or F. It is 1 where spreads are equal.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal
from permpipe.design.terms import Design, DesignTerm
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.ranks import mid_ranks
from permpipe.errors import counted, listing
from permpipe.notices import Notice, warning

_MANY = 20  # features, from which the samples' typical spread is known well enough to go by
_FEW = 100  # features; among more, some always stand out
_MOST, _MOST_WORK = 2000, 10**9  # features that are looked at, and products spent on their gaps
_LIBERAL, _CONSERVATIVE = 1.2, 0.5  # at these inflations a test at 5% rejects 7% and 0.6%
_GROSS = 1.6  # 12%, which is told even if a single sample causes it
_GROSS_UNREPLICATED = 1.35  # 9%, for a number whose samples have no replicates to stand out from
_CLEAR = 4.0  # standard errors
_TINY = 1e-9
_ALONG_A_NUMBER = 5  # times the level, since the ranks and the fitted spreads must agree too


class NoisiestGroup(NamedTuple):
    size: int
    ratio: float  # of its standard deviation to the quietest group's
    in_words: str


class Spread:
    """Of one term. `values` is (samples, features), at a length of 1 and with NaN for missing.

    Shuffles keep the differences in spread between the `shuffled` blocks, so those do no harm.
    """

    def __init__(self, design: Design, term: DesignTerm, values: Floats, shuffled: Blocks) -> None:
        self._design, self._term, self._shuffled = design, term, shuffled
        self._model = model = np.c_[design.nuisance, term.others, term.tested]
        affordable = _MOST_WORK // (len(design.terms) * model.size * model.shape[1]) + 1
        most = min(_MOST, affordable) if np.isnan(values).any() else _MOST
        self._step = -(-values.shape[1] // most)
        values = values[:, :: self._step]
        present = ~np.isnan(values)
        basis = Basis(design, term, None if present.all() else present.astype(float))
        left, self._free = basis.residuals(np.nan_to_num(values)), basis.room
        self._weights = (basis.tested**2).sum(axis=0) * (self._free > 0)
        # Each has its sample's variance where spreads are equal (HC2 of MacKinnon and White 1985).
        self._errors = left / np.sqrt(np.where(self._free > 0, self._free, np.inf))

    def inflation(self, variances: Floats | None = None) -> Floats:
        """By feature, over what shuffles give. By default each has its own squared errors."""
        variances = self._errors**2 if variances is None else variances
        known = (self._free > 0).astype(float)
        mixed = variances * known - self._shuffled.centred(variances * known, known)
        a, b, a0, b0 = (
            (x * y).sum(axis=0) for y in (variances, mixed) for x in (self._weights, self._free)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(a / b / (a0 / b0))

    @cached_property
    def typical(self) -> Floats | None:
        """Each sample's variance beside the others'; None if the features are too few to tell.

        A feature's own scale is estimated with these as weights, or the noisy samples would set it
        and so hide how noisy they are.
        """
        usable = (self._errors**2).sum(axis=0) > 1e-20
        if usable.sum() < _MANY:
            return None
        squares = self._errors[:, usable] ** 2
        known = np.broadcast_to(self._free > 0, self._errors.shape)[:, usable]
        found = np.ones(len(squares))
        for _ in range(4):
            scales = (1 / found) @ squares / known.sum(axis=0)
            found = np.maximum(squares @ (1 / scales) / np.maximum(known.sum(axis=1), 1), 1e-3)
        return np.where(known.any(axis=1), found, 1)

    @cached_property
    def side(self) -> int:
        """1 if most features' p-values are too small, −1 if they are too large, and else 0."""
        if (typical := self.typical) is None:
            return 0
        each = self.inflation(typical[:, None])
        if not np.isfinite(each).any():
            return 0
        inflation = np.median(each[np.isfinite(each)])
        if _CONSERVATIVE < inflation < _LIBERAL:
            return 0
        # Real arrays all differ in quality, and the noisier fall into a small group by chance.
        # So the difference must stand out from those between samples that the design treats alike.
        logs, blocks = np.log(typical), self._design.blocks
        weights, free = (x.mean(axis=1, keepdims=True) for x in (self._weights, self._free))
        fitted = orthonormal(np.c_[self._model, weights], blocks)
        left = blocks.centred(logs[:, None])[:, 0] - fitted @ (fitted.T @ logs)
        scatter = np.sqrt(left @ left / max(len(logs) - blocks.count - fitted.shape[1], 1))
        for number in self._numbers() if len(logs) >= _MANY else ():
            # Neighbours on a number stand in for replicates, whatever shape its spread has.
            steps = np.abs(np.diff(logs[np.argsort(number[:, 0], kind="stable")]))
            scatter = min(scatter, steps.mean() * np.sqrt(np.pi) / 2)
        lever = self._shuffled.centred(weights / weights.sum() - free / free.sum())[:, 0]
        clear = abs(lever @ logs) > _CLEAR * scatter * np.linalg.norm(lever)
        unreplicated = any(
            len(np.unique(x.values)) > len(logs) / 2 for x in self._design.frame.predictors
        )
        gross = _GROSS_UNREPLICATED if unreplicated else _GROSS
        return int(np.sign(inflation - 1)) if clear or inflation >= gross else 0

    def suspects(self, level: float) -> Integers:
        """The features whose own spread inflates the test, and clearly goes with the design.

        This is Glejser's test with Im's (2000) correction for skewed errors, against the samples'
        weights and against the term. Ranking those keeps one far sample from deciding it. But it
        is a number's far samples that mislead, so there the ranks need only agree.
        """
        errors = self._errors
        known = np.broadcast_to(self._free > 0, errors.shape).astype(float)
        sizes = np.maximum(known.sum(axis=0), 1)
        absolute = np.abs(errors) - errors * np.sign(errors).sum(axis=0) / sizes
        y, df = self._shuffled.centred(absolute, known), sizes - self._shuffled.with_values(known)

        def glejser(along: Floats, ranked: bool) -> tuple[Floats, Floats]:
            """Its p, and the variances on its line."""
            x = np.nan_to_num(mid_ranks(np.where(known, along, np.nan), _TINY)) if ranked else along
            x = self._shuffled.centred(x * known, known)
            product, squares = (x * y).sum(axis=0), np.maximum((x * x).sum(axis=0), 1e-300)
            share = product / squares * product / np.maximum((y * y).sum(axis=0), 1e-300)
            return special.chdtrc(1, df * share), (absolute - y + x * (product / squares)) ** 2

        clear = np.zeros(len(sizes), bool)
        for along in (self._weights, self._model[:, -1:]):
            clear |= glejser(along, True)[0] <= level
        for number in self._numbers():
            for along in (number, np.abs(number)):
                p, variances = glejser(along, False)
                agreed = (p <= _ALONG_A_NUMBER * level) & (glejser(along, True)[0] <= 100 * level)
                clear |= agreed & (self.inflation(variances) > _LIBERAL)
        return np.flatnonzero(clear & (self.inflation() > _LIBERAL)) * self._step

    def _numbers(self) -> list[Floats]:
        """The design's measurements as columns, from their means and within ±1."""
        frame = self._design.frame
        found = (x.values for x in (*frame.predictors, *frame.covariates) if x.levels is None)
        return [((x - x.mean()) / np.ptp(x))[:, None] for x in found if len(np.unique(x)) > 2]

    def source(self) -> Variable:
        """The variable of the design with which the typical spread goes best."""
        assert self.typical is not None
        logs, frame, blocks = np.log(self.typical), self._design.frame, self._design.blocks

        def unexplained(x: Variable) -> float:
            groups = Blocks(_as_groups(x).values.astype(int))
            free = len(logs) - groups.count
            return float(np.sum(groups.centred(logs[:, None]) ** 2) / free) if free else np.inf

        variables = [*frame.term_groups, *frame.predictors, *frame.covariates]
        # The columns of an interaction hold codes that would mean nothing to a reader.
        variables = [x for x in variables if x.levels or ":" not in x.name] or variables
        if blocks.count > self._shuffled.count:
            numbers = blocks.at(np.arange(len(logs))).astype(float) + 1
            variables.append(Variable("the stratum's number", numbers).as_factor())
        return min(variables, key=unexplained)

    def noisiest(self, groups: Variable) -> NoisiestGroup:
        """By the `typical` spread, beside the quietest group of two samples or more."""
        codes, levels = groups.values.astype(int), groups.levels or []
        sizes = np.bincount(codes)
        variances = np.bincount(codes, self.typical) / sizes
        most, least = variances.argmax(), np.where(sizes > 1, variances, np.inf).argmin()
        ratio = np.sqrt(variances[most] / variances[least])
        text = (
            f"{levels[most]!r} ({counted(sizes[most], 'sample')}) typically has {ratio:.1f} times "
            f"the standard deviation of {levels[least]!r} ({sizes[least]:,})"
        )
        return NoisiestGroup(sizes[most], ratio, text)

    def in_most(self, fix: str, of_ranks: bool = False) -> list[Notice]:
        """An effect itself narrows the smaller group's ranks, so that says nothing."""
        if not self.side or (of_ranks and self.side < 0):
            return []
        x = _as_groups(self.source())
        text = (
            f"The spread{' of the ranks' * of_ranks} differs with {x.name}: "
            f"{self.noisiest(x).in_words}. The test of {self._term.name} assumes equal "
            f"variances, so its p-values are too {'small' if self.side > 0 else 'large'}. {fix}"
        )
        return [warning("unequal-spread", text)]

    def in_some(self, features: Sequence[str], terms: int, fix: str) -> list[Notice]:
        """At a level that allows for skewed values, and for so many features and `terms`."""
        if len(features) >= _FEW or not len(found := self.suspects(0.002 / len(features) / terms)):
            return []
        text = (
            f"For {listing((features[j] for j in found), 5)}, the samples that weigh most in "
            f"{self._term.name}, such as a smaller group's or those at one end of a number, are "
            "much the more variable. This test assumes equal variances, so its p-values there are "
            f"too small. {fix}"
        )
        return [warning("unequal-spread-in-features", text)]


def _as_groups(x: Variable) -> Variable:
    """A number with many values is cut into thirds."""
    if x.levels or len(np.unique(x.values)) <= len(x.values) / 3:
        return x.as_factor().observed()
    codes = np.searchsorted(np.quantile(x.values, [1 / 3, 2 / 3]), x.values)
    return Variable(x.name, codes.astype(float), ["low", "middle", "high"]).observed()
