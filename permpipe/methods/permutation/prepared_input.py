"""From the arguments of a permutation test to the rows that are rearranged, and their frame."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from permpipe.design.features import differences_of, split_off_formula, with_numbers_read
from permpipe.design.frame import ModelFrame
from permpipe.design.model import ModelSpec
from permpipe.design.repeated import Reduced
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import aligned_with, as_frame, as_matrix
from permpipe.errors import InputError
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.response import Response
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.notices import Notice


@dataclass(frozen=True, eq=False)
class PreparedInput:
    y: Any  # with a row for each row of `frame`
    predictor: Any  # likewise, for a user's own statistic
    model: ModelSpec
    frame: ModelFrame
    notes: list[Notice]
    reduced: Reduced | None = None
    given: Any = None  # `y` before it was reduced

    @cached_property
    def may_rotate(self) -> bool:
        """Whether to advise it. Yes-or-no outcomes are too far from normal for its small p."""
        some = as_frame(self.given).iloc[:, :50]
        return not self.frame.whole_block_moves and bool(some.nunique().median() > 2)

    def at_own_level(self, response: Response, y: Any = None) -> Response:
        """The variance trend follows a feature's level, which a difference has lost."""
        if self.reduced is None:
            return response
        values = as_matrix(self.given if y is None else y)[0]
        finite = np.isfinite(values)
        means = np.where(finite, values, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        return replace(response, means=means)


def features_in(y: Any, predictor: Any, options: PermutationOptions) -> tuple[Any, Any]:
    """`y` and `predictor`, where one table holds a formula's columns too, or paired columns."""
    if options.formula is not None and predictor is None:
        y, predictor = split_off_formula(y, options.formula)
    if options.differences:
        y = differences_of(with_numbers_read(as_frame(y)), options.differences)
    return y, predictor


def prepared_input(
    y: Any, predictor: Any, options: PermutationOptions, data: FurtherData
) -> PreparedInput:
    y, named = as_pandas(y, "y"), STATISTICS.get(str(options.statistic))
    is_custom, categorical = callable(options.statistic), bool(named and named.categorical)
    if is_custom and (options.formula or options.contrasts):
        raise InputError("A function as `statistic` takes no `formula` or `contrasts`.")
    if not (is_custom or categorical):
        y = with_numbers_read(y)
    model = options.stated_model(y, predictor, data.covariates, data.strata)
    notes, warnings, given = list(model.notes()), tuple(model.warnings()), y
    if found := data.by_subject(y, model, options.per_subject):
        if is_custom and predictor is not None:
            predictor = _reduced_like(found, aligned_with(y, predictor, "predictor"), True)
        y = _reduced_like(found, y, categorical) if is_custom else found.rows(y, categorical)
        notes.append(found.note)
    frame = found.frame if found else model.frame()
    frame = replace(frame, warnings=(*frame.warnings, *warnings), summarised=bool(found))
    if options.ordered:
        frame = frame.split_in_order(options.ordered)
    return PreparedInput(y, predictor, model, frame, notes, found, given)


def _reduced_like(found: Reduced, given: Any, categorical: bool) -> Any:
    """A user's function gets the kind of container that the user gave."""
    rows = found.rows(given, categorical)
    rows = rows.iloc[:, 0] if np.ndim(given) == 1 else rows
    return rows if hasattr(given, "iloc") else rows.to_numpy()
