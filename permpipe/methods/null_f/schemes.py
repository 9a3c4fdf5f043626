"""Which null a design gets: the paper's halves of groups, or signs."""

from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from permpipe.design.features import split_off_formula, with_numbers_read
from permpipe.design.subjects import Subjects
from permpipe.design.variables import factor
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import aligned_with, as_frame, as_levels
from permpipe.engine.problem import Problem
from permpipe.engine.rounds import Auto
from permpipe.errors import InputError
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.problem import NullFProblem
from permpipe.methods.null_f.signs.problem import SignsProblem


def takes_signs(y: Any, groups: Any, options: NullFOptions, data: FurtherData) -> bool:
    """Whether the design is more than one-way groups, or `scheme` asks for signs."""
    if options.asks_for_signs() or data.strata is not None or data.covariates is not None:
        return True
    if data.subject is None:
        return False
    return Subjects.of(y, data.subject).rows.varies(factor(y, groups, "groups").values)


def problem_of(
    y: Any, groups: Any, options: NullFOptions, data: FurtherData, order: NDArray | None = None
) -> Problem:
    """`order` is for `NullFProblem`."""
    y = as_pandas(y, "y")
    if groups is None:
        if options.formula is None:
            raise InputError("null-F needs `groups`, or a `formula` and its columns.", "group")
        y, groups = split_off_formula(y, options.formula)
    if not takes_signs(y, groups, options, data):
        # Halves are no draws of the observed statistic, which bounds need.
        for_bounds = options.model_copy(update={"permutations": Auto(), "reference": None})
        signs = partial(_of_signs, y, groups, for_bounds, data) if options.bounds else None
        return NullFProblem(y, groups, options, data, order, signs)
    options.refuse_halves()
    return _of_signs(y, groups, options, data)


def _of_signs(y: Any, groups: Any, options: NullFOptions, data: FurtherData) -> SignsProblem:
    if options.formula is None:
        groups = _as_factors(y, groups, crossed=options.contrasts is None)
    return SignsProblem(with_numbers_read(y), groups, options, data)


def _as_factors(y: Any, groups: Any, crossed: bool) -> pd.DataFrame:
    """Groups, even if they are numbers. Contrasts do their own crossing."""
    frame = as_frame(aligned_with(y, groups, "groups"), "groups")
    names = [x if isinstance(x, str) else f"group_{x}" for x in frame.columns]
    if len(names) == 1 and not isinstance(frame.columns[0], str):
        names = ["group"]
    parts = [frame.iloc[:, j] for j in range(len(names))]
    if crossed and len(names) > 1:
        names, parts = [" and ".join(names)], [frame]
    columns = (pd.Categorical.from_codes(*as_levels(x, "groups")) for x in parts)
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index=as_frame(y).index)
