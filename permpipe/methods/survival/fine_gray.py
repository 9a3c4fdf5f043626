"""Fine and Gray's (1999) standard errors of subdistribution hazard ratios.

They are a sandwich. Its filling adds each sample's part of the score, η, to its part in the
estimate of the censoring distribution, ψ.
"""

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.methods.survival.cox import CoxFit, Likelihood
from permpipe.methods.survival.risk_sets import RiskSets, product, summing


@np.errstate(all="ignore")
def robust_errors(sets: RiskSets, x: Floats, present: Floats, fit: CoxFit) -> Floats:
    """Arrays are as in `cox.py`."""
    at, line, size = Likelihood(sets, x, present, fit.beta), sets.timeline, len(present)
    of_places = -at.shared_information()
    of_places[sets.events] += at.schoenfeld()
    eta = product(summing(sets.samples, count=size), of_places)

    def by_time(places: np.ndarray, values: Floats) -> Floats:
        return line.sums(product(summing(sets.samples[places], count=size), values))

    # What those carried from before a time add to the score from that time on.
    carried = sets.carried & (at.weights > 0).any(axis=1)
    risk, hazards = at.risk[carried, :, None], (-at.shares * at.hazards)[..., None]
    risks, values = (line.before(by_time(carried, y)) for y in (risk, risk * x[carried]))
    later, means = (line.onward(by_time(sets.events, y)) for y in (hazards, hazards * at.means))
    censoring, at_risk = (y[..., None] for y in sets.censoring(present))
    effect = (values * later - risks * means) / at_risk
    psi = sets.censored[:, None, None] * effect[line.of_sample]
    psi -= line.until(effect * censoring)[line.of_sample]
    parts = (eta + psi * present[..., None]).transpose(1, 2, 0)
    errors = np.linalg.norm(np.linalg.solve(at.information()[0], parts), axis=2)
    return np.where(np.isnan(fit.errors), np.nan, errors)
