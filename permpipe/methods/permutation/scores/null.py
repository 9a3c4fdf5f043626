"""The null distribution of one term's scores, with its rows of the results."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers, scatter
from permpipe.engine.moderation import t_quantile
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.screening import LACKS_A_GROUP, add_reason, magnitude
from permpipe.errors import InputError
from permpipe.methods.joint.margins import Margins
from permpipe.methods.permutation.scores.glm import RATIOS, least_squares
from permpipe.methods.permutation.scores.kernel import Flipped, write_scores
from permpipe.methods.permutation.scores.mixed_model import MixedModel
from permpipe.methods.permutation.scores.outcome import Outcome
from permpipe.methods.permutation.scores.term import Estimates, TermModel
from permpipe.multiplicity.null import Null, Writer
from permpipe.multiplicity.rows import Rows
from permpipe.multiplicity.tails.source import TailSource
from permpipe.multiplicity.tails.tilt import Tilt
from permpipe.result import text_column

SEPARATED = "separation: the likelihood has no maximum, so there is no estimate"
_TIE = 1e-9  # of a normal deviate


class ScoreNull(Null):
    """A score is a z, or without a sign its square added over the term's columns."""

    def __init__(
        self,
        model: TermModel | MixedModel,
        outcome: Outcome,
        drawn: Rearrangements,
        margins: Margins,
        signed: bool,
    ) -> None:
        self._mixed = model if isinstance(model, MixedModel) else None
        self.model = model = model.richer if isinstance(model, MixedModel) else model
        self.outcome, self.signed, self.margins = outcome, signed, margins
        if not signed and (margins or set(margins.sides) != {"two_sided"}):
            raise InputError(
                f"{model.term.name} is tested as a whole, which has no direction, so it takes no "
                "`alternative` and no `margin`. Write `contrasts`, or `statistic: t`.",
                "alternative",
            )
        reasons = outcome.reasons.copy()
        nuisance, whole = model.ranks()
        present = 1.0 - np.isnan(model.y).T
        add_reason(reasons, whole - nuisance < model.width, LACKS_A_GROUP)
        add_reason(reasons, present.sum(axis=0) <= whole, "too few values to test this term")
        usable = np.flatnonzero(pd.isna(reasons))
        self._null_value, sides = margins.null_values(lambda at: self._z(usable, at))
        found = model.scores(usable, self._null_value)
        degenerate = np.zeros(len(reasons), bool)
        degenerate[usable] = found.degenerate | self._fitted_wholly(usable)
        add_reason(reasons, degenerate, "constant but for the strata and covariates")
        kept = ~degenerate[usable]
        self._parts, self._patterns, self._leaks = (
            found.parts[kept],
            found.patterns[kept],
            np.ascontiguousarray(found.leaks),
        )
        self.skewness, self.covariances = found.skewness[kept], found.covariances[kept]
        self.carriers = found.carriers[kept]
        labels = {
            "feature": text_column(outcome.features),
            "term": text_column([model.term.name] * len(reasons)),
            "n": np.broadcast_to(model.units.with_values(present), len(reasons)),
            "note": text_column(reasons),
        }
        rows = Rows(pd.DataFrame(labels), np.arange(len(reasons)))
        self._tails_of_all = tails = rows.tails(sides if signed else "greater")
        observed = found.observed[kept, 0] if signed else (found.observed[kept] ** 2).sum(axis=1)
        super().__init__(
            drawn, rows, tails.of(rows.tested), observed, _TIE * (1 + np.abs(observed))
        )

    def _z(self, usable: Integers, null_value: Floats) -> Floats:
        z = np.zeros(len(null_value))
        z[usable] = self.model.scores(usable, null_value).observed[:, 0]
        return z

    def _fitted_wholly(self, usable: Integers) -> Flags:
        """Whether the null model leaves only rounding."""
        model, offset = self.model, self._null_value[usable, None] * self.model.term.columns[:, 0]
        if model.family != "gaussian" or not len(usable):
            return np.zeros(len(usable), bool)
        y = model.y[usable]
        pieces = np.array_split(np.arange(len(y)), 1 + y.size * model.columns.shape[1] // 2**21)
        left = [least_squares(y[x], model.nuisance, offset[x]).errors for x in pieces if len(x)]
        return np.asarray(magnitude(np.concatenate(left).T) <= 1e-13 * magnitude(y.T))

    def _flipped(self, rows: Integers, signed: bool = False) -> Flipped:
        up, down = np.ones((2, len(rows))) if signed else self.tails.of(rows)
        parts = np.ascontiguousarray(self._parts[rows].reshape(-1, self.drawn.size))
        leaks, width = (self._leaks, self.model.nuisance_width), self.model.width
        return Flipped(parts, *leaks, self._patterns[rows], up, down, width, self.signed)

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        order = np.argsort(self._patterns[rows], kind="stable")
        flipped = self._flipped(rows[order], signed)

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            for signs in self.drawn.batches(start, stop):
                write_scores(flipped, signs, places[order], first, out)
                first += len(signs)

        return write

    @property
    def _one_sided(self) -> NDArray:
        return np.asarray((self.tails.up == self.tails.down) & self.signed)[:, None]

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        if not self.signed:
            return np.asarray(special.chdtrc(self.model.width, np.maximum(scores, 0)))
        return np.asarray(special.ndtr(-scores) * np.where(self._one_sided[rows], 1, 2))

    def kinds(self) -> Integers:
        return self._one_sided[:, 0].astype(np.int64)

    def deviates(self, rows: Integers, scores: Floats) -> Floats:
        squared = scores * np.abs(scores) if self.signed else scores
        spread = 2 / (9 * self.model.width)
        undirected = (np.cbrt(squared / self.model.width) - 1 + spread) / np.sqrt(spread)
        return np.where(self._one_sided[rows], scores, undirected)

    def tail_source(self) -> TailSource:
        return _ScoreTails(self)

    def tilt(self, row: int) -> Tilt:
        flipped, first = self._flipped(np.array([row])), np.zeros(1, np.int64)

        def scores(signs: NDArray) -> Floats:
            write_scores(flipped, signs, first, 0, out := np.empty((1, len(signs))))
            return np.asarray(out[0])

        return Tilt(self._parts[row].T, None, np.zeros(self.drawn.size, int), scores)

    @cached_property
    def fitted(self) -> tuple[Estimates, Flags]:
        """With the features whose estimates are not those of the model as it was stated."""
        features = np.flatnonzero(self.rows.tested)
        if self._mixed:
            return self._mixed.estimates(features)
        return self.model.estimates(features), np.zeros(len(self.rows.owner), bool)

    def _parametric(self, found: Estimates) -> Floats:
        """Wald's test, as R's summaries have it; a model of ratios may need the likelihood's."""
        model, tested = self.model, self.rows.tested
        if self.signed:
            with np.errstate(divide="ignore", invalid="ignore"):
                at, sides = self.margins.null_values(
                    lambda x: (found.effect - x) / found.model_error
                )
                p = self.rows.tails(sides).of_t(
                    (found.effect - at) / found.model_error, found.model_df
                )
        else:
            p = model.f_p(found.wald, found.model_df)
        rows = np.flatnonzero(tested & (found.separated | (model.width > 1)))
        if model.family in RATIOS and len(rows):
            ratio = model.likelihood_ratio(rows, self._null_value, found.deviance[rows])
            z = np.sign(scatter(self.observed, tested)[rows]) * np.sqrt(ratio)
            by_sign = self._tails_of_all.of(rows).of_z(z)
            p[rows] = by_sign if self.signed else special.chdtrc(model.width, ratio)
        return p

    def estimates(self, confidence: float) -> pd.DataFrame:
        found = self.fitted[0]
        half = t_quantile(confidence, found.df) * found.error
        limits = {"": found.effect, "_lower": found.effect - half, "_upper": found.effect + half}
        columns: dict[str, Any] = {f"effect{end}": x for end, x in limits.items()}
        columns["statistic"] = scatter(self.observed, self.rows.tested)
        columns["p_parametric"] = self._parametric(found)
        if self.model.family == "binomial":
            columns["odds_of"] = text_column(self.outcome.events)
        if ratio := RATIOS.get(self.model.family):
            with np.errstate(over="ignore"):
                columns |= {ratio.replace(" ", "_") + end: np.exp(x) for end, x in limits.items()}
        columns |= {"standard_error": found.error, "error_df": found.df}
        columns["note"] = text_column(np.where(found.separated, SEPARATED, None))  # type: ignore[call-overload]
        return pd.DataFrame(columns | self.margins.columns())


class _ScoreTails(TailSource):
    def __init__(self, null: ScoreNull) -> None:
        ties = 2 if null.two_sided or not null.signed else 1
        super().__init__(np.full(len(null), null.model.width <= 2), ties * null.drawn.share_of_one)
        self._null = null

    def tilt(self, row: int) -> Tilt:
        return self._null.tilt(row)
