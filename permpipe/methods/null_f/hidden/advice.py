"""Without `hidden_factors`: a notice where the residuals show a strong factor."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.basis import Basis
from permpipe.design.diagnostics.factors import Match, matching_column
from permpipe.design.variables import factor
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.engine.problem import Problem
from permpipe.engine.screening import untestable_reasons
from permpipe.errors import Unsupported
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.hidden.allowance import model_rows
from permpipe.methods.null_f.hidden.factors import Estimator
from permpipe.methods.null_f.hidden.gaps import nearly_complete
from permpipe.methods.null_f.hidden.overlap import overlap
from permpipe.methods.null_f.hidden.spectrum import (
    FEWEST_FEATURES,
    Spectrum,
    noisier_side,
    spread_out,
    worth_fitting,
)
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.model import FittedModel
from permpipe.methods.null_f.signs.problem import SignsProblem
from permpipe.notices import Notice, note, warning

_LOOKED_AT, _LEADING = 2000, 3  # features and factors
_HIGHEST_COST = 0.95  # of `Spectrum.costs`, for the factors to be worth a notice
_KEY = "hidden_factors"


def advised(
    problem: Problem,
    y: Any,
    groups: Any,
    options: NullFOptions,
    data: FurtherData,
    sheet: pd.DataFrame | None = None,
) -> Problem:
    """The problem with that notice. `sheet` has columns that the factor may stand for."""
    if options.hidden_factors or not data.may_moderate or problem.family_size < FEWEST_FEATURES:
        return problem
    y = as_pandas(y, "y")
    model = problem.model if isinstance(problem, SignsProblem) else _of_halves(y, groups, data)
    try:
        found = _notices(model, options, None if sheet is None else _by_row(sheet, model, y, data))
    except Unsupported:  # most features have no variance
        return problem
    for notice in found:
        if notice.level == "note":
            problem.notes = [*problem.notes, notice]
        else:
            problem.warnings = [*problem.warnings, notice]
    return problem


def _of_halves(y: Any, groups: Any, data: FurtherData) -> FittedModel:
    values, labels, index = as_matrix(y)[0], factor(y, groups, "groups"), as_frame(y).index
    usable = np.flatnonzero(pd.isna(untestable_reasons(values)))
    levels = np.nanmax(values, axis=0, initial=-np.inf), np.nanmin(values, axis=0, initial=np.inf)
    some = usable[spread_out(levels[0][usable], levels[1][usable], _LOOKED_AT)]
    column = pd.Categorical.from_codes(labels.values.astype(int), labels.levels)
    tested = pd.DataFrame({labels.name: column}, index)
    further = FurtherData(subject=data.subject)
    return FittedModel(
        pd.DataFrame(values[:, some], index), tested, NullFOptions.model_construct(), further
    )


def _by_row(sheet: pd.DataFrame, model: FittedModel, y: Any, data: FurtherData) -> pd.DataFrame:
    """The columns that have one value in each row of the model."""
    if model.reduced:
        by_row = sheet.groupby(model_rows(model, y, data))
        sheet = by_row.first().loc[:, by_row.nunique().max() <= 1]
        return sheet.reindex(range(model.design.size))
    return sheet.reset_index(drop=True)


def _notices(model: FittedModel, options: NullFOptions, sheet: pd.DataFrame | None) -> list[Notice]:
    design, own = model.design, model.residuals
    usable = np.flatnonzero(pd.isna(model.reasons))
    some = usable[spread_out(own.means[usable], own.squares[usable], _LOOKED_AT)]
    fit = model.fit(min(design.terms, key=lambda x: x.df[0]))
    fit = replace(fit, values=fit.values[:, some], means=fit.means[some])
    if (chosen := nearly_complete(fit)).sum() < FEWEST_FEATURES or noisier_side(fit, chosen):
        return []
    spectrum = Spectrum(fit, chosen)
    if (costs := spectrum.costs(bool(options.moderate))).min() > _HIGHEST_COST:
        return []
    count, df = min(worth_fitting(costs), _LEADING), spectrum.df
    text = (
        f"The residuals show a factor that the design lacks, with {spectrum.shares[0]:.0%} of "
        f"their variance; without one, each direction would have about {1 / df:.0%}."
    )
    fix = f"`{_KEY}: auto` allows for such factors."
    if sheet is not None:
        basis = Basis(design, fit.term)
        if match := matching_column(sheet, spectrum.axes[:, :count], df, basis.residuals):
            fix = f"{_naming(match, options)} Otherwise, {fix}"
    estimator = Estimator(spectrum, count)
    for term in design.terms:
        seen = overlap(estimator, Basis(design, term).tested[..., 0])
        if seen.beyond_chance and not seen.like_the_effect:
            text += (
                f" {_which(seen.first)} goes with {term.name} (t = {seen.t:.1f}). If it is a "
                "batch, many discoveries may be false."
            )
            return [warning("residual-factor-goes-with-term", f"{text} {fix}", _KEY)]
    return [note("residual-factor", f"{text} {fix}", _KEY)]


def _which(number: int) -> str:
    return "A weaker factor" if number else "That factor"


def _naming(match: Match, options: NullFOptions) -> str:
    key = "covariates" if match.is_number else "strata"
    key = "formula" if match.is_number and options.formula else key
    return (
        f"The column {match.column} explains {match.explained:.0%} of "
        f"{_which(match.factor).lower()}: add it to `{key}`, unless it results from what is tested."
    )
