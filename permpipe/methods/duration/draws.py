"""Tables made from the sampler's draws, and the reading of an earlier fit's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, listing
from permpipe.methods.duration.priors import survival_of
from permpipe.methods.duration.sampling import Chains, mixing
from permpipe.methods.duration.sensitivity import Sensitivity
from permpipe.methods.inputs import Floats
from permpipe.methods.result import Result

QUANTILES = (0.5, 0.025, 0.975)
RHAT_LIMIT, ESS_LIMIT = 1.02, 100
_FEWEST_EARLIER = 50


@dataclass(frozen=True, eq=False)
class Draws:
    """The posterior under one sensitivity. Arrays are indexed by chain, draw and day."""

    chains: Chains
    total: Floats  # episodes that are expected to begin in the window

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

    def curve(self) -> pd.DataFrame:
        survival = np.quantile(self.survival, QUANTILES, axis=(0, 1))
        hazard = np.quantile(self.chains.hazard, QUANTILES, axis=(0, 1))
        table = pd.DataFrame({"day": np.arange(1, survival.shape[1] + 1)})
        table[["survival", "survival_lower", "survival_upper"]] = survival.T
        table[["hazard", "hazard_lower", "hazard_upper"]] = np.vstack([hazard.T, np.ones(3)])
        return table

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(
            [(name, *np.quantile(x, QUANTILES), *mixing(x)) for name, x in self.quantities.items()],
            columns=["quantity", "estimate", "lower", "upper", "rhat", "ess"],
        )

    def table(self) -> pd.DataFrame:
        chain, draw = np.indices(self.total.shape)
        columns: dict[str, Any] = {"chain": chain, "draw": draw}
        columns |= {"diverging": self.chains.diverging, **self.quantities}
        for day, hazard in enumerate(np.moveaxis(self.chains.hazard, -1, 0), 1):
            columns[f"hazard_{day}"] = hazard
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


def median_of(survival: Floats) -> Floats:
    """Interpolated, with each day's mass spread over the half day on either side of it."""
    padded = np.insert(survival, survival.shape[-1], 0.0, axis=-1)
    day = (padded > 0.5).sum(axis=-1, keepdims=True)
    above, below = (np.take_along_axis(padded, index, axis=-1) for index in (day - 1, day))
    return (day - 0.5 + (above - 0.5) / (above - below))[..., 0]


def earlier_hazards(earlier: Any, sensitivity: Sensitivity) -> Floats:
    """Draws of the daily hazards, from a result, its `draws`, or an array with days in columns.

    Of an earlier fit with several sensitivities, the draws are those of the same one.
    """
    draws = earlier.tables.get("draws") if isinstance(earlier, Result) else earlier
    if isinstance(draws, pd.DataFrame):
        labels = draws.get("sensitivity", pd.Series()).map(sensitivity_text)
        if labels.nunique() > 1:
            draws = draws[labels == str(sensitivity)]
            if draws.empty:
                raise InputError(
                    f"`earlier` was fitted with the sensitivities {listing(labels.unique())}, and "
                    f"not with {sensitivity}. Give a fit with that one, or with a single one."
                )
        days = 0
        while f"hazard_{days + 1}" in draws:
            days += 1
        draws = draws[[f"hazard_{day + 1}" for day in range(days)]]
    hazards = np.asarray(draws)
    numeric = hazards.ndim == 2 and hazards.size and hazards.dtype.kind == "f"
    if not (
        numeric and len(hazards) >= _FEWEST_EARLIER and ((hazards >= 0) & (hazards <= 1)).all()
    ):
        raise InputError(
            f"`earlier` must hold at least {_FEWEST_EARLIER} draws of hazards from 0 to 1, in the "
            "columns hazard_1, hazard_2, ... Give a duration fit, or its draws."
        )
    return hazards.astype(float)


def sensitivity_text(label: float | str) -> str:
    """A value of a table's `sensitivity` column, as `str` gives it of a Sensitivity."""
    return label if isinstance(label, str) else f"{label:.12g}"
