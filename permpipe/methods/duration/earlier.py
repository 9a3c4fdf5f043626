"""An earlier study: the reading of its draws, and the comparison of a fit with it."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.engine.containers import as_pandas
from permpipe.errors import InputError, listing
from permpipe.methods.duration.draws import QUANTILES, PosteriorDraws
from permpipe.methods.duration.options import Sensitivity
from permpipe.methods.duration.priors import survival_of
from permpipe.methods.duration.variants import LABELS, sensitivity_text
from permpipe.result import Result

_FEWEST_EARLIER = 50
_PAIRS = 100_000


def earlier_hazards(earlier: Any, sensitivity: Sensitivity) -> Floats:
    """Draws of the daily hazards, from a result, its `draws`, or an array with days in columns.

    Of an earlier fit with several sensitivities, the draws are those of the same one.
    """
    draws = earlier.tables.get("draws") if isinstance(earlier, Result) else earlier
    draws = as_pandas(draws, "earlier")
    if isinstance(draws, pd.DataFrame):
        if mixed := [name for name in LABELS[1:] if name in draws and draws[name].nunique() > 1]:
            raise InputError(
                f"`earlier` holds several fits, which differ in {listing(mixed)}. Give a fit with "
                "one `prior` and one `total_episodes`, or the draws of one.",
                "earlier",
            )
        labels = draws.get("sensitivity", pd.Series()).map(sensitivity_text)
        if labels.nunique() > 1:
            draws = draws[labels == str(sensitivity)]
            if draws.empty:
                raise InputError(
                    f"`earlier` was fitted with the sensitivities {listing(labels.unique())}, and "
                    f"not with {sensitivity}. Give a fit with that one, or with a single one.",
                    "earlier",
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
            "columns hazard_1, hazard_2, ... Give a duration fit, or its draws.",
            "earlier",
        )
    return hazards.astype(float)


def mean_ratio(fit: PosteriorDraws, hazards: Floats, seed: int) -> pd.DataFrame:
    """The fit's mean over the earlier study's, both within the days that both curves cover."""
    days = min(fit.survival.shape[-1], hazards.shape[1] + 1)
    now, then = fit.mean_within(days).ravel(), survival_of(hazards)[:, :days].sum(axis=1)
    rng = np.random.default_rng([seed, 2])
    ratio = np.quantile(rng.choice(now, _PAIRS) / rng.choice(then, _PAIRS), QUANTILES)
    return pd.DataFrame(
        [(days, np.median(now), np.median(then), *ratio)],
        columns=["days", "mean", "earlier_mean", "ratio", "lower", "upper"],
    )
