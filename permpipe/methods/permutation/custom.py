"""A user's own function as the statistic."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.draws import Draws
from permpipe.methods.permutation.null import Null, Rows


def _wants_predictor(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD for x in parameters) > 1


class FunctionNull(Null):
    """Calls the function once for each rearrangement and keeps all its values, because a
    two-sided test measures from their mean."""

    def __init__(self, draws: Draws, function: Callable[..., Any], y: Any, predictor: Any) -> None:
        self.rearrangements = drawn = draws.rearrangements
        frame = inputs.as_frame(y)
        labelled = isinstance(y, pd.DataFrame | pd.Series)
        data: Any = y if labelled else np.asarray(y)
        if predictor is not None:
            predictor = inputs.aligned_with(y, predictor, "predictor")
            predictor = np.asarray(predictor) if isinstance(predictor, list | tuple) else predictor
        extra = [predictor] if _wants_predictor(function) else []

        def moved(row: NDArray) -> Any:
            if draws.design.flips:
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
        notes = inputs.blank_notes(len(matrix))
        inputs.add_note(notes, ~np.isfinite(matrix[:, 0]), "the statistic is not finite")
        finite = np.where(np.isfinite(matrix), matrix, np.nan)
        inputs.add_note(notes, pd.notna(inputs.screen(finite.T)), "the statistic is constant")
        self.tested, self.owner = pd.isna(notes), np.arange(len(matrix))
        self.labels = pd.DataFrame(
            {
                "feature": [str(name) for name in names],
                "term": getattr(function, "__name__", "statistic"),
                "n": frame.notna().sum().to_numpy() if by_feature else len(frame),
                "note": inputs.text_column(notes),
            }
        )
        self._values, finite = matrix[self.tested], finite[self.tested]
        self._centre = np.nanmean(finite[:, int(drawn.exact) :], axis=1, keepdims=True)
        self.observed = self._values[:, 0] - self._centre[:, 0]
        self.tolerance = 1e-9 * np.nanstd(finite, axis=1) + 1e-13 * np.abs(self._centre[:, 0])

    def turn(self, up: Floats, down: Floats) -> None:
        self._centre[(up == down)[self.tested]] = 0
        self.observed = self._values[:, 0] - self._centre[:, 0]
        super().turn(up, down)

    def _turned(self, rows: Rows | slice, columns: slice) -> Floats:
        centred = self._values[rows, columns] - self._centre[rows]
        return np.ascontiguousarray(
            np.maximum(self.up[rows, None] * centred, self.down[rows, None] * centred)
        )

    def block(self, start: int, stop: int) -> Floats:
        return self._turned(slice(None), slice(1 + start, 1 + stop))

    def whole(self, rows: Rows, signed: bool = False) -> Floats:
        return self._values[rows] if signed else self._turned(rows, slice(None))

    def columns(self) -> dict[str, Floats]:
        return {"effect": np.full(len(self._values), np.nan), "statistic": self._values[:, 0]}
