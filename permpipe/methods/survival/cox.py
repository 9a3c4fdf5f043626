"""Cox's partial likelihood with Efron's (1977) ties, for many small models at once.

`x` is (places, models, columns), and `present` is (samples, models): 1, or 0 for a sample that a
model leaves out. An `offset` is (places, models), and is added to the log hazard.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.methods.survival.risk_sets import RiskSets

_MOST_STEPS = 80
_FLAT = 1e-9  # what a further step would gain in log likelihood
_RIDGE = 1e-13  # keeps the information invertible where columns repeat each other


def _cross(left: Floats, right: Floats) -> Floats:
    return np.asarray(left.transpose(1, 2, 0) @ right.transpose(1, 0, 2))


class Likelihood:
    """At the coefficients `beta`. With `efron` off, tied events share one risk set."""

    def __init__(
        self,
        sets: RiskSets,
        x: Floats,
        present: Floats,
        beta: Floats,
        offset: Floats | None = None,
        efron: bool = True,
    ) -> None:
        self._sets, self._x = sets, x
        self.weights, self.shares = sets.weighted(present, efron)
        self.counted = self.weights[sets.events]
        linear = np.einsum("imc,mc->im", x, beta)
        if offset is not None:
            linear += offset
        linear -= linear.max(axis=0)
        self.risk = np.exp(linear) * self.weights
        self.totals = np.where(self.counted > 0, sets.at_risk(self.risk, self.shares), 1)
        self.log = (self.counted * linear[sets.events] - np.log(self.totals)).sum(axis=0)
        self.hazards = self.counted / self.totals
        self.expected = self.risk * sets.exposure(self.hazards, self.shares)
        self.residuals = -self.expected  # the martingale residuals
        self.residuals[sets.events] += self.counted

    @property
    def score(self) -> Floats:
        return np.asarray(np.einsum("im,imc->mc", self.residuals, self._x))

    @cached_property
    def means(self) -> Floats:
        """Of each column, in each event's risk set."""
        sums = self._sets.at_risk(self.risk[..., None] * self._x, self.shares[..., None])
        return sums * self.hazards[..., None]

    def information(self) -> tuple[Floats, Floats]:
        """Also its diagonal before the risk sets' means are taken off, which is its scale."""
        moments = _cross(self.expected[..., None] * self._x, self._x)
        scale = np.einsum("mcc->mc", moments) + 1e-30
        ridge = _RIDGE * scale[..., None] * np.eye(scale.shape[1])
        return moments - _cross(self.means, self.means) + ridge, scale

    def information_by(self, factors: Floats) -> Floats:
        """With each event's part multiplied by its factor: `factors` is (events, models)."""
        expected = self.risk * self._sets.exposure(self.hazards * factors, self.shares)
        moments = _cross(expected[..., None] * self._x, self._x)
        return moments - _cross(factors[..., None] * self.means, self.means)

    def schoenfeld(self) -> Floats:
        """Each event's part of the score: (events, models, columns)."""
        return self.counted[..., None] * self._x[self._sets.events] - self.means

    def shared_information(self) -> Floats:
        """Weights C such that `C.T @ feature` is a feature's information with each column."""
        of_events = self.means * self.hazards[..., None]
        means = self._sets.exposure(of_events, self.shares[..., None])
        return self.expected[..., None] * self._x - self.risk[..., None] * means


class CoxFit(NamedTuple):
    beta: Floats  # (models, columns): where the search ended, even if the maximum is at infinity
    errors: Floats  # standard errors; NaN for a coefficient that has no finite estimate


@np.errstate(all="ignore")
def fit(sets: RiskSets, x: Floats, present: Floats, offset: Floats | None = None) -> CoxFit:
    """Newton's method, halving steps that lose. The columns of `x` have a spread near 1.

    Where the likelihood is monotone it flattens while the steps stay long, which tells that case
    from a maximum.
    """
    models, columns = x.shape[1:]
    beta, step = np.zeros((2, models, columns))
    errors, best = np.full(beta.shape, np.nan), np.full(models, -np.inf)
    was_flat, active = np.zeros(models, bool), np.arange(models if columns else 0)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        own = (x, present) if len(active) == models else (x[:, active], present[:, active])
        fixed = None if offset is None else offset[:, active]
        tried = Likelihood(sets, *own, beta[active] + step[active], fixed)
        information, scale = tried.information()
        better = np.isfinite(information).all(axis=(1, 2)) & np.isfinite(tried.log)
        better &= tried.log >= best[active] - 1e-12 * (1 + np.abs(tried.log))
        step[active[~better]] /= 2
        moved, score = active[better], tried.score[better]
        beta[moved] += step[moved]
        best[moved] = tried.log[better]
        covariance = np.linalg.inv(information[better])
        step[moved] = np.einsum("mcd,md->mc", covariance, score)
        flat = np.abs(np.einsum("mc,mc->m", step[moved], score)) < _FLAT
        done, was_flat[moved] = flat & was_flat[moved], flat
        variances = np.einsum("mcc->mc", covariance)
        finite = (np.abs(step[moved]) < 1e-5 * (1 + np.abs(beta[moved]))) & (
            variances * scale[better] < 1e-4 / _RIDGE
        )
        finite &= variances < 1e16
        errors[moved[done]] = np.where(finite, np.sqrt(variances), np.nan)[done]
        active = np.setdiff1d(active, moved[done], assume_unique=True)
    return CoxFit(beta, errors)
