"""From the arguments of a permutation test to the rows that are rearranged, and their frame."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from permpipe.design.features import differences_of, split_off_formula, with_numbers_read
from permpipe.design.frame import ModelFrame
from permpipe.design.model import ModelSpec, of_formula, of_predictor
from permpipe.design.repeated import Reduced, reduced
from permpipe.design.subjects import Subjects
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import aligned_with, as_frame, as_matrix
from permpipe.errors import InputError
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.response import Response
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.notices import Notice


@dataclass(frozen=True)
class FurtherData:
    """The data beside `y` and the predictor; see `permutation_test`."""

    covariates: Any = None
    strata: Any = None
    subject: Any = None
    background: Any = None  # the features that `moderate` takes its prior from, if more than `y`
    may_moderate: bool = True  # the features are of one kind, so that advice can propose it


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
    model = _model(y, predictor, data.covariates, data.strata, options)
    notes, warnings, found, given = list(model.notes()), tuple(model.warnings()), None, y
    if (subject := data.subject) is not None:
        names = as_frame(aligned_with(y, subject, "subject"), "subject").columns
        name = " and ".join(x for x in names if isinstance(x, str)) or "subject"
        found = reduced(model, Subjects.of(y, subject), name, options.per_subject)
        if is_custom and predictor is not None:
            predictor = _reduced_like(found, aligned_with(y, predictor, "predictor"), True)
        y = _reduced_like(found, y, categorical) if is_custom else found.rows(y, categorical)
        notes.append(found.note)
    elif options.per_subject:
        raise InputError(
            "`per_subject` needs `subject`, which says whose each row is.", "per_subject"
        )
    frame = found.frame if found else model.frame()
    frame = replace(frame, warnings=(*frame.warnings, *warnings), summarised=bool(found))
    if options.ordered:
        frame = frame.split_in_order(options.ordered)
    return PreparedInput(y, predictor, model, frame, notes, found, given)


def _model(
    y: Any, predictor: Any, covariates: Any, strata: Any, options: PermutationOptions
) -> ModelSpec:
    if options.formula is None:
        model = of_predictor(y, predictor, covariates, strata, options.reference)
    elif covariates is None:
        model = of_formula(y, predictor, options.formula, options.test, strata, options.reference)
    else:
        raise InputError("With `formula`, write the covariates in it, and remove `covariates`.")
    return replace(model, contrasts=options.contrasts)


def _reduced_like(found: Reduced, given: Any, categorical: bool) -> Any:
    """A user's function gets the kind of container that the user gave."""
    rows = found.rows(given, categorical)
    rows = rows.iloc[:, 0] if np.ndim(given) == 1 else rows
    return rows if hasattr(given, "iloc") else rows.to_numpy()
