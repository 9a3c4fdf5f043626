"""One term's statistic for every feature, set up for the kernel that suits the design."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.kernels import linear_models as models
from permpipe.kernels.permutation import RUN
from permpipe.kernels.tiles import aligned, tiled
from permpipe.kernels.vector import LANES
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.design import Term
from permpipe.methods.permutation.draws import Draws
from permpipe.methods.permutation.linear import residuals
from permpipe.methods.permutation.response import Response


class Layout(NamedTuple):
    """Some features as the kernels take them."""

    model: Any
    lanes: Floats


class Scorer:
    """Arrays by feature cover all columns of the response; `notes` says which are untestable."""

    def __init__(self, draws: Draws, term: Term, response: Response) -> None:
        self._draws, self._design, self.term = draws, draws.design, term
        design, strata = self._design, draws.design.strata
        self._fitted = np.c_[design.fitted, term.others]
        self.notes = response.notes.copy()
        gaps = np.isnan(response.values[0])
        self.sizes = (~gaps).sum(axis=0)
        # A feature that cannot be tested must not send the others down the slower path.
        gaps &= pd.isna(self.notes)
        self._present = (~gaps).astype(float) if gaps.any() else None
        unit = np.exp2(np.ceil(np.log2(np.where(response.size > 0, response.size, 1))))
        values = np.nan_to_num(response.values) / unit
        if design.name == "chisq":  # Pearson's statistic weighs each level by its frequency
            values /= np.sqrt(np.maximum(values.sum(axis=1, keepdims=True), 1))
        self._values = np.stack([residuals(x, self._present, strata, self._fitted) for x in values])
        length = np.sqrt((self._values**2).sum(axis=(0, 1)))
        flat = length <= 1e-14 * np.sqrt(self.sizes)
        inputs.add_note(self.notes, flat, "constant but for the strata and covariates")
        length[flat] = 1
        self._values /= length
        self.df = (term.tested.shape[1], design.freedom(term))
        # Ranking the bare coefficient of a model with covariates would reject too often.
        self.studentised = bool(self._fitted.shape[1]) and design.statistic.link <= models.SLOPE
        self.link = models.T if self.studentised else design.statistic.link
        self._choose_kernel()
        self._response, self._length = response, length * unit
        self.scale = self._scale()
        spread = length / np.sqrt(np.maximum(self.sizes, 1))
        self.tolerance = self.scale * (1e-10 + inputs.tie_tolerance(np.ones(len(spread)), spread))

    def _choose_kernel(self) -> None:
        design, groups = self._design, self.term.groups
        plain = groups is not None and not self._fitted.shape[1] and not self._draws.projected
        if self._present is None:
            few = plain and (
                self._is_binary() if design.statistic.signed else design.strata.count == 1
            )
            self._kind: Any = models.Groups if few else models.Weights
        else:
            self._kind = (
                models.GroupsMissing
                if plain and design.strata.count == 1
                else models.WeightsMissing
            )
        if groups is not None and self._kind in (models.Groups, models.GroupsMissing):
            # The largest group goes last, where its sum is free; ranks need the predictor's order.
            sizes = np.bincount(groups)
            in_order = self.link == models.RANK_CORRELATION
            order = np.arange(len(sizes)) if in_order else np.argsort(sizes, kind="stable")
            self._places = np.argsort(np.argsort(order)[groups], kind="stable")
            self._edges = np.r_[0, np.cumsum(sizes[order])]

    def _is_binary(self) -> bool:
        return self.term.groups is not None and self.term.groups.max() == 1

    @property
    def _reach(self) -> float:
        """The length of the term's column once all else is fitted."""
        return float(self.term.tested[:, 0] @ self.term.scores[:, 0])

    def _scale(self) -> Floats:
        """From the kernel's output to the statistic; t and F stay as r and R² until reported."""
        design, ones, length = self._design, np.ones(len(self.sizes)), self._length
        if design.name == "mcnemar":
            return ones * self._reach
        if design.name == "chisq":
            return self.sizes * length**2
        if design.name == "kruskal":
            return np.maximum(self._freedom() - self._fitted.shape[1], 1.0)
        if self.link == models.CELL:
            share = np.nansum(self._response.values[0], axis=0) / np.maximum(self.sizes, 1)
            rows = (
                1 if self._kind is models.GroupsMissing else self.term.scores.sum() / self._reach**2
            )
            return length / np.sqrt(np.where(share > 0, share, 1) * rows)
        return {models.SUM: length * self._reach, models.SLOPE: length / self._reach}.get(
            self.link, ones
        )

    def _freedom(self) -> Floats:
        strata = self._design.strata
        met = (
            strata.count if self._present is None else (strata.sums(self._present) > 0).sum(axis=0)
        )
        return (self.sizes - met).astype(float)

    def residual_freedom(self) -> Floats:
        return self._freedom() - self._fitted.shape[1] - self.df[0]

    def layout(self, columns: NDArray, up: Floats, down: Floats, limits: Floats) -> Layout:
        """`up` and `down` are ±1, by the alternative."""
        layers = len(self._values)
        tiles = tiled(self._values[:, :, columns])
        tiles = tiles.reshape(-1, *tiles.shape[2:])
        # Spare lanes score NaN, so that they never reach a maximum.
        lanes = tiled(
            np.stack([up * self.scale[columns], down * self.scale[columns], limits]), np.nan
        )
        design, ratio = self._design, self.df[1] / self.df[0]
        if self._kind is models.Weights:
            moved = self.term.others if self._draws.projected else self._fitted
            return Layout(models.Weights(tiles, moved.shape[1], design.statistic.signed), lanes)
        if self._kind is models.Groups:
            factors = 1 / np.diff(self._edges)
            if design.statistic.signed:
                first, last = self.term.scores[self._places[[0, -1]], 0]
                factors = np.array([(first - last) / self._reach])
            return Layout(models.Groups(tiles, self._edges[:-1], factors), lanes)
        assert self._present is not None

        def layered(values: Floats) -> Floats:
            spread = tiled(
                np.broadcast_to(values[..., columns], (layers, *values.shape[:-1], len(columns)))
            )
            return spread.reshape(len(tiles), *spread.shape[2:])

        present, strata = layered(self._present), design.strata
        if self._kind is models.GroupsMissing:
            x = self.term.scores if self.link == models.CELL else self.term.tested
            levels = np.ascontiguousarray(x[self._places[self._edges[:-1]], 0])
            parts = (layered(self.sizes), self._edges, levels, self.link, ratio)
            return Layout(models.GroupsMissing(tiles, present, *parts), lanes)
        shares = layered(1 / np.maximum(strata.sums(self._present), 1))
        link = models.SUM if self.link == models.CELL else self.link
        rest = (strata.members, strata.edges, self._fitted.shape[1], link, ratio)
        return Layout(
            models.WeightsMissing(tiles, present, layered(self._freedom()), shares, *rest), lanes
        )

    def encode(self, drawn: NDArray | None) -> NDArray:
        """Rearrangements as this term's kernel takes them. None is the data as observed."""
        if self._kind in (models.Groups, models.GroupsMissing):
            places = self._places[: self._edges[-2]]
            return np.ascontiguousarray(
                places[None] if drawn is None else drawn[:, places], np.int32
            )
        fixed = self._design.fitted[:, :0]
        moved = np.c_[self._fitted, self.term.tested]
        if self._draws.projected:
            moved = np.c_[self.term.others, self.term.tested]
            fixed = fixed if self._present is None else self._design.fitted
        return self._draws.weights(drawn, fixed, moved)

    def workspace(self) -> tuple[Floats, ...]:
        columns = self._fitted.shape[1] + self.df[0] if self._kind is models.WeightsMissing else 0
        return (
            aligned((RUN, LANES)),
            aligned((RUN, LANES)),
            aligned((columns * (columns + 2), LANES)),
        )

    def statistics(self, scores: Floats, floor: float = 0.0) -> Floats:
        """t and F from r and R². `floor` bounds the share unexplained, to keep them finite."""
        if self.link not in (models.T, models.F):
            return scores
        left = 1 - (scores**2 if self.link == models.T else scores)
        left = np.maximum(np.where(left < 1e-14, 0.0, left), floor)
        with np.errstate(divide="ignore"):
            if self.link == models.T:
                return np.asarray(scores * np.sqrt(self.df[1] / left))
            return np.asarray(scores / left * (self.df[1] / self.df[0]))

    def _slope(self, values: Floats, column: Floats) -> tuple[Floats, Floats]:
        """The cross-product with `column`, and its sum of squares, once all else is fitted."""
        present, strata = self._present, self._design.strata
        x = residuals(
            column if present is None else column * present, present, strata, self._fitted
        )
        y = residuals(np.nan_to_num(values), present, strata, self._fitted)
        return (x * y).sum(axis=0), (x * x).sum(axis=0)

    def varies(self) -> NDArray[np.bool_]:
        """Whether the term varies among the samples in which a feature has values."""
        if self._present is None:
            return np.ones(len(self.sizes), bool)
        present, strata = self._present, self._design.strata
        left = (
            residuals(x[:, None] * present, present, strata, self._fitted)
            for x in self.term.tested.T
        )
        return np.asarray(sum((x * x).sum(axis=0) for x in left) > 1e-10)

    def effects(self) -> Floats:
        """The difference in means, the slope or the mean, in the user's units."""
        if self.term.columns.shape[1] > 1 or self._design.name == "chisq":
            return np.full(len(self.sizes), np.nan)
        product, squares = self._slope(self._response.measured, self.term.columns)
        return product / np.where(squares > 0, squares, np.nan)

    def reported(self, scores: Floats) -> Floats:
        """The `statistic` column, from the observed scores."""
        name, values = self._design.name, self._response.values[0]
        if name == "fisher":
            return np.nansum(values * self.term.columns, axis=0)
        if self.studentised:
            return (
                self.effects()
                if name == "coefficient"
                else self._slope(values, self.term.scores)[0]
            )
        return self.statistics(scores)
