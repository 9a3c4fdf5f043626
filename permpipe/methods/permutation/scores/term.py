"""One term's model for every feature: the scores to flip, and the estimates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal, rank
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.methods.permutation.scores.whitened import Fitted, Whitened

# fit(y, columns, offset), with y and offset as (feature, row)
Fitter = Callable[[Floats, Floats, Floats], Fitted]
_PIECE_CELLS = 2**19
_ENOUGH_CARRIERS = 24
_NO_INFORMATION = 1e-8  # on a column of length 1, in a model whose weights are near 1


class Scores(NamedTuple):
    """Under the null, for some features. A score is in units of its standard deviation."""

    parts: Floats  # (feature, column, unit)
    leaks: Floats  # as `Flipped` takes them
    patterns: Integers
    observed: Floats  # (feature, column)
    degenerate: Flags  # the null model leaves nothing
    skewness: Floats  # (feature, 2): the score's if all errors are alike, and 1 where that is clear
    carriers: Floats  # the units on which the term rests
    covariances: Any  # the structure that a mixed model fitted


class Estimates(NamedTuple):
    effect: Floats  # NaN for a term of several columns, and without a maximum
    error: Floats  # for the interval
    df: Floats  # likewise
    model_error: Floats  # the textbook's
    wald: Floats  # χ² of the term, by the textbook's variance
    model_df: Floats
    deviance: Floats
    separated: Flags
    covariances: Any


@dataclass(frozen=True, eq=False)
class TermModel:
    """`y` is (feature, row), with NaN for missing. `known` is added to every linear predictor."""

    term: DesignTerm
    nuisance: Floats  # orthonormal
    tested: Floats  # orthonormal, after the nuisance
    y: Floats
    units: Blocks
    fit: Fitter
    family: str = "gaussian"
    known: Floats | float = 0.0
    cells: int = 0  # that a fit needs for each feature, if more than its columns

    @classmethod
    def of(cls, design: Design, term: DesignTerm, *rest: Any, **keys: Any) -> "TermModel":
        blocks = design.blocks.indicators(design.size) / np.sqrt(design.blocks.sizes)
        return cls(term, np.c_[blocks, design.nuisance, term.others], term.tested, *rest, **keys)

    def beside(self, columns: Floats) -> "TermModel":
        """With further columns fitted, unless they leave the term no room."""
        none = Blocks(None)
        nuisance = np.c_[self.nuisance, orthonormal(columns, none, self.nuisance)]
        tested = orthonormal(self.tested, none, nuisance)
        full = tested.shape[1] == self.width and np.linalg.svd(tested.T @ self.tested)[1][-1] > 0.1
        room = nuisance.shape[1] + self.width < len(nuisance)
        return replace(self, nuisance=nuisance, tested=tested) if full and room else self

    @property
    def width(self) -> int:
        return int(self.tested.shape[1])

    @property
    def columns(self) -> Floats:
        return np.asarray(np.c_[self.nuisance, self.tested])

    @property
    def has_known_variance(self) -> bool:
        """That of independent yes-or-no outcomes follows from their mean."""
        return self.family == "binomial" and self.units.count == len(self.tested)

    @property
    def nuisance_width(self) -> int:
        """Of `nuisance_of`."""
        return int(self.nuisance.shape[1])

    def nuisance_of(self, features: Integers) -> Floats:
        """What is fitted under the null."""
        return self.nuisance

    def ranks(self) -> tuple[Integers, Integers]:
        """Of the nuisance and of the whole model, among the rows that each feature has."""
        found = np.tile([[self.nuisance.shape[1]], [self.columns.shape[1]]], len(self.y))
        if (gaps := np.isnan(self.y).any(axis=1)).any():
            present = 1.0 - np.isnan(self.y[gaps]).T
            for own, x in zip(found, (self.nuisance, self.columns), strict=True):
                own[gaps] = rank(present, Blocks(None), x)
        return found[0], found[1]

    def _pieces(self, features: Integers) -> Iterator[Integers]:
        """Places among `features`. Those without gaps go apart, since they may share weights."""
        rows, columns = self.columns.shape
        each = rows * columns * (self.width if self.units.count == rows else columns)
        step, gaps = max(1, _PIECE_CELLS // max(each, self.cells)), np.isnan(self.y[features])
        for kind in (np.flatnonzero(~gaps.any(axis=1)), np.flatnonzero(gaps.any(axis=1))):
            yield from (kind[first : first + step] for first in range(0, len(kind), step))

    def under_null(self, features: Integers, null_value: Floats) -> Whitened:
        offset = self.known + null_value[features, None] * self.term.columns[:, 0]
        nuisance = self.nuisance_of(features)
        tested = np.broadcast_to(self.tested, (*nuisance.shape[:-1], self.width))
        fitted = self.fit(self.y[features], nuisance, offset)
        return Whitened(fitted, np.concatenate([nuisance, tested], axis=-1), self.width, self.units)

    def scores(self, features: Integers, null_value: Floats) -> Scores:
        """`null_value` covers all features."""
        count, width, units = len(features), self.width, self.units.count
        parts, observed = np.empty((count, width, units)), np.empty((count, width))
        leaks, taken = [np.empty((0, self.nuisance_width * width, units))], 0
        patterns, degenerate = np.empty(count, np.int64), np.empty(count, bool)
        skewness, carriers, covariances = (
            np.empty((count, 2)),
            np.empty(count),
            np.full(count, None),
        )
        for at in self._pieces(features):
            model = self.under_null(features[at], null_value)
            own, errors = model.parts(), model.fitted.errors
            squares = (own**2).sum(axis=(1, 2))
            nothing = ~(squares > 1e-22 * (errors**2).mean(axis=1))
            degenerate[at] = nothing | self._lacks_information(model, features[at])
            squares[degenerate[at]] = 1
            parts[at] = own / np.sqrt(squares / width)[:, None, None]
            # A small group that chances to have no event shows too little variance.
            expected = model.expected_squares()
            observed[at] = own.sum(axis=2) / np.sqrt(np.maximum(squares, expected) / width)[:, None]
            if self.has_known_variance and width == 1:
                excess = np.maximum(squares / np.maximum(expected, 1e-300), 1)
                observed[at, 0] = _unshrunk(observed[at, 0], parts[at, 0], excess)
            skewness[at], carriers[at] = np.transpose(model.skewness()), model.carriers()
            covariances[at] = model.fitted.covariances
            leaks.append(self._leaks(model, features[at]))
            patterns[at], taken = taken + np.arange(len(leaks[-1])), taken + len(leaks[-1])
        widest = max(x.shape[1] for x in leaks)
        leaks = [x if x.shape[1] == widest else np.hstack([x, x]) for x in leaks]
        about = degenerate, skewness, carriers, covariances
        return Scores(parts, np.concatenate(leaks), patterns, observed, *about)

    def _leaks(self, model: Whitened, features: Integers) -> Floats:
        """Where a few of the units carry the term, their own spread decides its test."""
        leaks, units = model.leaks(), self.units.with_values(1.0 - np.isnan(self.y[features]).T)
        lopsided = model.carriers() < np.minimum(_ENOUGH_CARRIERS, units / 2) - 1e-9
        if self.width > 1 or self.has_known_variance or not lopsided.any():
            return leaks
        return np.where(
            lopsided[:, None, None], model.leaks_by_own_spread(), np.hstack([leaks] * 2)
        )

    def _lacks_information(self, model: Whitened, features: Integers) -> Flags:
        if self.family == "gaussian":
            return np.zeros(len(features), bool)
        least = np.linalg.svd(model.root_information, compute_uv=False)[:, -1] ** 2
        return np.asarray(least < _NO_INFORMATION * self._unit(features))

    def _unit(self, features: Integers) -> Floats | float:
        """Of a typical row's weight."""
        if self.family != "poisson":
            return 1.0
        return np.asarray(np.nanmedian(np.where(self.y[features] > 0, self.y[features], np.nan), 1))

    def estimates(self, features: Integers) -> Estimates:
        """The arrays cover all features, with NaN for the others."""
        count = len(self.y)
        blank: Any = np.full((7, count), np.nan)
        out = Estimates._make([*blank, np.zeros(count, bool), np.full(count, None)])
        left = (~np.isnan(self.y)).sum(axis=1) - self.ranks()[1]
        length = float(self.tested[:, 0] @ self.term.columns[:, 0])
        for at in self._pieces(features):
            rows = features[at]
            fitted = self.fit(self.y[rows], self.columns, self.known + np.zeros((len(rows), 1)))
            model = Whitened(fitted, self.columns, self.width, self.units)
            root, own = model.root_information, fitted.coefficients[:, -self.width :]
            explained = ((root @ own[:, :, None]) ** 2).sum(axis=(1, 2))
            # An outlier among the predictor's values also leaves little information on its scale.
            unsure = explained < 1e-3 * self._unit(rows)
            out.separated[rows] = self._lacks_information(model, rows) & unsure
            out.covariances[rows] = fitted.covariances
            dispersion, out.model_df[rows] = np.ones(len(rows)), np.inf
            if fitted.deviance is not None:
                out.deviance[rows] = fitted.deviance
            else:
                out.model_df[rows] = left[rows]
                if fitted.covariances is None:
                    dispersion = (fitted.errors**2).sum(axis=1) / left[rows]
            with np.errstate(divide="ignore", invalid="ignore"):
                out.wald[rows] = explained / dispersion
                if self.width > 1:
                    continue
                unit = 1 / (np.abs(root[:, 0, 0]) * length)
            out.effect[rows], out.model_error[rows] = own[:, 0] / length, unit * np.sqrt(dispersion)
            if self.has_known_variance:
                out.error[rows], out.df[rows] = unit, np.inf
            else:
                variance, out.df[rows] = model.sandwich()
                out.error[rows] = unit * np.sqrt(variance)
        for x in (out.effect, out.error, out.df, out.model_error):
            x[out.separated] = np.nan
        return out

    def likelihood_ratio(self, features: Integers, null_value: Floats, full: Floats) -> Floats:
        """χ², from the `full` model's deviance for each of `features`."""
        out = np.empty(len(features))
        for at in self._pieces(features):
            out[at] = self.under_null(features[at], null_value).fitted.deviance
        return np.maximum(out - full, 0)

    def f_p(self, wald: Floats, df: Floats) -> Floats:
        finite = special.fdtrc(self.width, np.where(np.isinf(df), 1, df), wald / self.width)
        return np.asarray(np.where(np.isinf(df), special.chdtrc(self.width, wald), finite))


def _unshrunk(z: Floats, parts: Floats, excess: Floats) -> Floats:
    """Events in a small group raise its squares with its score, by `excess`, which hides them.

    To first order in the skewness, z is normal with two thirds of that undone. The flips have
    shorter tails than the normal, so that is allowed for; where a few units carry them, z stays.
    """
    units = 1 / np.maximum((parts**4).sum(axis=1), 1e-300)
    normal = np.abs(z) * np.cbrt(excess)
    flipped = np.sqrt(2 * normal**2 / (1 + np.sqrt(1 + 2 * normal**2 / (3 * units))))
    return np.asarray(np.sign(z) * np.maximum(np.abs(z), np.minimum(flipped, 0.75 * units**0.5)))
