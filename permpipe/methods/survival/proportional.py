"""Grambsch and Therneau's (1994) check of proportional hazards.

It is the score test, at the Cox fit, of the tested columns times g(t), where g is 1 less the
Kaplan–Meier curve of all samples just before t.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.methods.survival import cox
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.hypotheses import Hypotheses
from permpipe.methods.survival.quadratic import chi_squared_of
from permpipe.methods.survival.risk_sets import RiskSets
from permpipe.methods.survival.scores import Scores


def checks(cohort: Cohort, tests: Hypotheses, scores: Scores, rows: Integers) -> pd.DataFrame:
    """Of those `rows` that have a finite hazard ratio, which are its index."""
    null, found = scores.null, []
    pooled = RiskSets(cohort.time, cohort.event, np.zeros_like(cohort.strata), cohort.entry)
    step = np.zeros(len(cohort.time), np.int64)
    step[pooled.samples[pooled.events]] = pooled.event_step
    for own, given, values, beside in _batches(tests, scores, rows):
        present, size = 1.0 - np.isnan(values[..., 0]), values.shape[2]
        x = null.beside_covariates(np.nan_to_num(values), beside)
        fit = cox.fit(null.sets, x, present)
        # The columns as given: what the covariates leave of them would be another hypothesis. But
        # an interaction's would hold its main effects, by amounts that depend on their coding.
        given = np.where(np.isin(own, tests.interactions)[:, None], values, given)
        given = given / np.nanmax(np.abs(given), axis=0)
        given = np.nan_to_num(given - np.nanmean(given, axis=0))[null.sets.samples]
        beta = np.c_[np.zeros((len(own), size)), fit.beta]
        g = _fallen(pooled, present)[step[null.sets.samples[null.sets.events]]]
        finite = ~np.isnan(fit.errors[:, :size]).any(axis=1)
        x = np.concatenate([given, x], axis=2)[:, finite]
        if finite.any():
            at = cox.Likelihood(null.sets, x, present[:, finite], beta[finite])
            statistic, df = _score_test(at, g[:, finite], size)
            found.append(pd.DataFrame({"statistic": statistic, "df": df}, own[finite]))
    table = pd.concat(found) if found else pd.DataFrame({"statistic": [], "df": []})
    table = table[table["df"] > 0].sort_index()
    names = [[names[j] for j in table.index] for names in (tests.columns.names, tests.terms)]
    table = table.assign(feature=names[0], term=names[1])[["feature", "term", "statistic", "df"]]
    return table.assign(p=special.chdtrc(table["df"], table["statistic"]))


def _batches(
    tests: Hypotheses, scores: Scores, rows: Integers
) -> Iterator[tuple[Integers, Floats, Floats, Floats]]:
    """Rows, with (samples, models, columns) as given, standardised, and fitted beside them."""
    single, batch = rows[~np.isin(rows, list(scores.several))], scores.null.batch(2)
    for own in (single[first : first + batch] for first in range(0, len(single), batch)):
        values, beside, _ = scores.columns.at(own)
        yield own, tests.columns.values[:, own, None], values[..., None], beside
    for j in np.setdiff1d(rows, single).tolist():
        (values, beside, _), spreads = scores.several[j]
        if spreads.all():
            yield np.array([j]), tests.several[j][:, None], values[:, None], beside[:, :1]


def _fallen(sets: RiskSets, present: Floats) -> Floats:
    """g at each step of `sets`, for each model."""
    weights, shares = sets.weighted(present, efron=False)
    counted = weights[sets.events]
    hazards = sets.by_step(counted / np.maximum(sets.at_risk(weights, shares), 1))
    after = np.cumprod(1 - hazards[::-1], axis=0)[::-1]
    return np.asarray(1 - np.r_[after[1:], np.ones_like(after[:1])])


def _score_test(at: cox.Likelihood, g: Floats, size: int) -> tuple[Floats, Integers]:
    """The first `size` columns are to vary with time, and the rest are the fit's."""
    g = g - (g * at.counted).sum(axis=0) / at.counted.sum(axis=0)
    u = np.einsum("em,emc->mc", g, at.schoenfeld()[..., :size])
    own, shared = at.information_by(g * g)[:, :size, :size], at.information_by(g)[:, size:, :size]
    fitted = at.information()[0][:, size:, size:]
    left = own - shared.transpose(0, 2, 1) @ np.linalg.solve(fitted, shared)
    # With a single time of events, say, only rounding is left.
    varies = np.einsum("mcc->m", left) > 1e-8 * np.einsum("mcc->m", own) + 1e-20
    return chi_squared_of(u, left * varies[:, None, None])
