"""A user's own function as the statistic."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.design.resampling import Resampling
from permpipe.engine import inputs
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.precision import coarseness
from permpipe.engine.screening import add_reason, no_reasons, untestable_reasons
from permpipe.errors import InputError
from permpipe.methods.permutation.prepared_input import PreparedInput
from permpipe.multiplicity.null import Null, Writer
from permpipe.multiplicity.rows import Rows
from permpipe.result import text_column


def _wants_predictor(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD for x in parameters) > 1


def _snapped(data: Any) -> tuple[Any, bool]:
    """Fractions as the named statistics take them, and whether any have only single precision."""
    if not all(map(pd.api.types.is_float_dtype, inputs.as_frame(data).dtypes)):
        return data, False
    values = inputs.as_matrix(data)[0]
    coarse, values = bool((coarseness(values) > 1).any()), values.reshape(data.shape)
    if isinstance(data, pd.Series):
        return pd.Series(values, data.index, name=data.name), coarse
    return (
        pd.DataFrame(values, data.index, data.columns) if hasattr(data, "index") else values
    ), coarse


class FunctionNull(Null):
    """Calls the function once for each rearrangement and keeps all its values, because a
    two-sided test measures from their mean."""

    def __init__(
        self, given: PreparedInput, resampling: Resampling, function: Any, alternative: Any
    ) -> None:
        y, predictor, drawn = given.y, given.predictor, resampling.rearrangements
        frame = inputs.as_frame(y)
        labelled = isinstance(y, pd.DataFrame | pd.Series)
        data, coarse = _snapped(y if labelled else np.asarray(y))
        if predictor is not None:
            predictor = inputs.aligned_with(y, predictor, "predictor")
            predictor = np.asarray(predictor) if isinstance(predictor, list | tuple) else predictor
        extra = [predictor] if _wants_predictor(function) else []

        def moved(row: NDArray) -> Any:
            if resampling.design.flips:
                return (data.T * row).T
            return data.iloc[row].set_axis(data.index) if labelled else data[row]

        first = function(data.copy(), *extra)
        values = [np.ravel(first)]
        values += [
            np.ravel(function(moved(x), *extra))
            for batch in drawn.batches(0, drawn.count)
            for x in batch
        ]
        if len({len(row) for row in values}) > 1:
            raise InputError("`statistic` must return equally many numbers at every call.")
        matrix = np.array(values, dtype=float).T
        names = first.index if isinstance(first, pd.Series) else frame.columns
        by_feature = len(matrix) == frame.shape[1]
        names = names if len(names) == len(matrix) else range(len(matrix))
        reasons = no_reasons(len(matrix))
        add_reason(reasons, ~np.isfinite(matrix[:, 0]), "the statistic is not finite")
        finite = np.where(np.isfinite(matrix), matrix, np.nan)
        add_reason(reasons, pd.notna(untestable_reasons(finite.T)), "the statistic is constant")
        labels = pd.DataFrame(
            {
                "feature": [str(name) for name in names],
                "term": getattr(function, "__name__", "statistic"),
                "n": frame.notna().sum().to_numpy() if by_feature else len(frame),
                "note": text_column(reasons),
            }
        )
        rows = Rows(labels, np.arange(len(matrix)))
        tails = rows.tails(alternative)
        self._values, finite = matrix[rows.tested], finite[rows.tested]
        centre = np.nanmean(finite[:, drawn.reference], axis=1)
        tolerance = (1e-9 + 1e-5 * coarse) * np.nanstd(finite, axis=1) + 1e-13 * np.abs(centre)
        self._centre = np.where((tails.up == tails.down)[rows.tested], 0, centre)
        observed = self._values[:, 0] - self._centre
        super().__init__(drawn, rows, tails.of(rows.tested), observed, tolerance)

    def _scores(self, rows: Integers, columns: slice) -> Floats:
        return self.tails.of(rows).scores(self._values[rows, columns] - self._centre[rows, None])

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            scores = self._scores(rows, slice(1 + start, 1 + stop))
            out[places, first : first + stop - start] = scores

        return write

    def whole(self, rows: Integers, signed: bool = False) -> Floats:
        return self._values[rows] if signed else self._scores(rows, slice(None))

    @cached_property
    def _sorted_scores(self) -> list[Floats]:
        scores = self._scores(np.arange(len(self)), self.drawn.reference)
        return [np.sort(own[~np.isnan(own)]) for own in scores]

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        """Nothing is known of the function, so its scores are ranked."""
        nulls, limits = [self._sorted_scores[x] for x in rows], scores - self.tolerance[rows, None]
        p = [1 - np.searchsorted(x, own) / len(x) for x, own in zip(nulls, limits, strict=True)]
        return np.where(np.isnan(scores), np.nan, p)

    def estimates(self, confidence: float) -> pd.DataFrame:
        effects = dict.fromkeys(["effect", "effect_lower", "effect_upper"], np.nan)
        statistic = scatter(self._values[:, 0], self.rows.tested)
        return pd.DataFrame(effects | {"statistic": statistic, "p_parametric": np.nan})
