"""Each group's course over the visits, as the mixed model estimates it, and who was left."""

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.design.formula import ModelTerm
from permpipe.design.linear import orthonormal
from permpipe.design.model import ModelSpec
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.moderation import t_quantile
from permpipe.methods.permutation.scores.outcome import Outcome
from permpipe.methods.permutation.scores.reml import reml
from permpipe.methods.permutation.scores.visits import Visits
from permpipe.result import text_column

_MOST_FEATURES, _MOST_GROUPS, _MOST_KNOTS = 12, 8, 40
_FEWEST = 2  # subjects, for a mean with an interval


def courses(
    model: ModelSpec, visits: Visits, outcome: Outcome, table: pd.DataFrame, confidence: float
) -> dict[str, pd.DataFrame]:
    """The result's table `courses`, for the features with the smallest p."""
    time, groups = visits.time, visits.groups
    if time is None or len(groups.levels or ()) > _MOST_GROUPS or len(visits.knots) > _MOST_KNOTS:
        return {}
    best = table.dropna(subset="p").sort_values("p", kind="stable")["feature"].unique()
    names = (
        [x for x in best if outcome.features.count(x) == 1][:_MOST_FEATURES] if len(best) else []
    )
    inside = groups.values[:, None] == np.arange(len(groups.levels or ()))
    cells = (inside[:, :, None] * visits.course()[:, None]).reshape(model.samples, -1)
    fixed = [x for x in model.fitted if not any(map(visits.subjects.varies, x.columns.T))]
    fixed = [x for x in fixed if not x.names & set(groups.name.split(":"))]
    covariates = stacked([*fixed, *map(ModelTerm.of, model.strata)], model.samples)
    covariates = covariates - covariates[visits.subjects.first].mean(axis=0)
    labels, order = visits.labels, visits.order
    found = []
    for name in names:
        y = outcome.values[outcome.features.index(name)]
        means, errors = _means(y, cells, covariates, visits)
        counts = np.array([_left(visits, ~np.isnan(y) & x) for x in inside.T])
        means[counts.ravel() < _FEWEST] = np.nan
        half = t_quantile(confidence, np.maximum(counts.ravel() - 1.0, 1)) * errors
        rows = pd.DataFrame(
            {
                "feature": text_column([name] * counts.size),
                "group": text_column(np.repeat(groups.levels or [], len(labels))),
                "visit": text_column(labels * len(counts)),
                "time": np.nan if time.levels else np.tile(visits.knots, len(counts)),
                "n": counts.ravel(),
                "mean": means,
                "lower": means - half,
                "upper": means + half,
            }
        )
        found.append(rows.take((np.arange(len(counts))[:, None] * len(labels) + order).ravel()))
    return {"courses": pd.concat(found, ignore_index=True)} if found else {}


def _means(y: Floats, cells: Floats, covariates: Floats, visits: Visits) -> tuple[Floats, Floats]:
    """The cells' coefficients with their standard errors; NaN for one that no value tells."""
    present, columns = ~np.isnan(y), np.c_[cells, covariates]
    basis = orthonormal(columns * present[:, None], Blocks(None))
    fitted = reml(visits.grid, visits.structures(True), y[None], basis, np.zeros(1))
    whitened = fitted.whiten(basis)[0]
    unit = np.maximum(np.linalg.norm(columns[present], axis=0), 1e-300)
    coordinates = basis.T @ (columns / unit)
    inverse = np.linalg.pinv(coordinates, 1e-9)
    told = np.diag(inverse @ coordinates) > 1 - 1e-6
    variances = np.diag(inverse @ np.linalg.pinv(whitened.T @ whitened) @ inverse.T)
    found = np.stack([inverse @ fitted.coefficients[0], np.sqrt(np.abs(variances))]) / unit
    means, errors = np.where(told, found, np.nan)[:, : cells.shape[1]]
    return means, errors


def _left(visits: Visits, rows: Floats) -> Integers:
    """The subjects with a value at each visit; where times are irregular, at or after it."""
    assert visits.time is not None
    times = visits.time.values[:, None]
    seen = times == visits.knots if visits.planned else times >= visits.knots
    return np.asarray((visits.subjects.sums(1.0 * seen * rows[:, None]) > 0).sum(axis=0))
