"""Tables made from the sampler's draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.methods.duration.priors import survival_of
from permpipe.methods.duration.sampling import Chains, mixing

QUANTILES = (0.5, 0.025, 0.975)
RHAT_LIMIT, ESS_LIMIT = 1.02, 100


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """The posterior of one variant. Arrays are indexed by chain, draw and day."""

    chains: Chains
    total: Floats  # episodes that are expected to begin in the window
    follow_up: int  # the days that the data reach

    @cached_property
    def survival(self) -> Floats:
        return survival_of(self.chains.hazard)

    @cached_property
    def quantities(self) -> dict[str, Floats]:
        return {
            "mean": self.survival.sum(axis=-1),
            "median": median_of(self.survival),
            "total_episodes": self.total,
        }

    def mean_within(self, days: int) -> Floats:
        """The mean if every longer episode counts as lasting `days`."""
        return self.survival[..., :days].sum(axis=-1)

    def share_lasting(self, days: int) -> float:
        return float(np.median(self.survival[..., days - 1]))

    def curve(self) -> pd.DataFrame:
        hazard = np.quantile(self.chains.hazard, QUANTILES, axis=(0, 1))
        table = survival_table(self.survival.reshape(self.total.size, -1))
        table[["hazard", "hazard_lower", "hazard_upper"]] = np.vstack([hazard.T, np.ones(3)])
        return table.assign(survival_mean=self.survival.mean(axis=(0, 1)))

    def summary(self) -> pd.DataFrame:
        def row(name: str, values: Floats) -> tuple[Any, ...]:
            return (name, *np.quantile(values, QUANTILES), *mixing(values))

        rows = [row(name, values) for name, values in self.quantities.items()]
        rows.append(("follow_up", *[self.follow_up] * 3, np.nan, np.nan))
        rows.append(row("restricted_mean", self.mean_within(self.follow_up)))
        return pd.DataFrame(rows, columns=["quantity", "estimate", "lower", "upper", "rhat", "ess"])

    def table(self) -> pd.DataFrame:
        chain, draw = np.indices(self.total.shape)
        columns: dict[str, Any] = {"chain": chain, "draw": draw}
        columns |= {"diverging": self.chains.diverging, **self.quantities}
        for day, hazard in enumerate(np.moveaxis(self.chains.hazard, -1, 0), 1):
            columns[f"hazard_{day}"] = hazard
        columns["restricted_mean"] = self.mean_within(self.follow_up)
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})

    def diagnostics(self) -> pd.DataFrame:
        """The worst mixing among the summaries and five points along the survival curve."""
        typical = np.median(self.survival, axis=(0, 1))
        days = {np.argmin(abs(typical[1:] - share)) + 1 for share in (0.9, 0.7, 0.3, 0.1, 0.02)}
        watched = [*self.quantities.values(), *(self.survival[..., day] for day in days)]
        rhat, ess = np.transpose([mixing(values) for values in watched])
        divergences = int(self.chains.diverging.sum())
        row = {
            "converged": rhat.max() < RHAT_LIMIT and ess.min() >= ESS_LIMIT and not divergences,
            "rhat": rhat.max(),
            "ess": ess.min(),
            "divergences": divergences,
            "target_accept": self.chains.target_accept,
            "gradients_per_draw": self.chains.gradients,
        }
        return pd.DataFrame([row])


def survival_table(survival: Floats) -> pd.DataFrame:
    """By day, from draws in rows."""
    table = pd.DataFrame({"day": np.arange(1, survival.shape[1] + 1)})
    table[["survival", "survival_lower", "survival_upper"]] = np.quantile(survival, QUANTILES, 0).T
    return table


def median_of(survival: Floats) -> Floats:
    """Interpolated, with each day's mass spread over the half day on either side of it."""
    padded = np.insert(survival, survival.shape[-1], 0.0, axis=-1)
    day = (padded > 0.5).sum(axis=-1, keepdims=True)
    above, below = (np.take_along_axis(padded, index, axis=-1) for index in (day - 1, day))
    return (day - 0.5 + (above - 0.5) / (above - below))[..., 0]
