"""Pooling F statistics across features, on the scale of their tail probability."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.pool_kernel import Bins, all_counts, empty_bins, thresholds_of
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.rounds import Auto, budget
from permpipe.info import Info

# Tail probabilities at which the pooled null is recorded, for comparison with its F distribution.
TAILS = np.r_[np.arange(99, 0, -1) / 100, 10 ** (-np.arange(9, 33) / 4)]
_CENTRE = 1.5  # F / (F + 1.5) spreads null values about evenly between 0 and 1
_MOST_LEAVES = 2**18


def f_quantile(tail: Floats, df1: float, df2: float) -> Floats:
    share = special.betaincinv(df2 / 2, df1 / 2, tail)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(df2 * (1 - share) / (df1 * share))


class Pool:
    """Every observed statistic, then `TAILS`, as thresholds for null values with one `df`.

    `statistic`, `tail`, `tolerance` and `same` (has this `df`) are by feature. `size`, the
    number of features whose null values will come, only sets how many leaves there are.
    """

    def __init__(
        self,
        statistic: Floats,
        tail: Floats,
        tolerance: Floats,
        same: Flags,
        df: tuple[float, float],
        size: int,
    ) -> None:
        f = statistic.copy()
        f[~same] = f_quantile(tail[~same], *df)
        f = np.r_[f, f_quantile(TAILS, *df)]
        limits = 1 - _CENTRE / (f + _CENTRE)
        limits[: len(statistic)] -= 10 * tolerance
        limits = np.r_[limits, 0]  # which every null value reaches, and so counts them
        self._order = np.argsort(limits).astype(np.int32)
        # About four thresholds to a leaf. With more groups the null values bunch, so take more.
        leaves = min(int(len(f) * np.sqrt(max(df[0], 2)) / 6), 16 * size, _MOST_LEAVES) + 1
        self.thresholds = thresholds_of(np.maximum(limits[self._order], 0), leaves, df[0] < 2)
        self.ratio = _CENTRE * df[0] / df[1]

    def empty_bins(self) -> Bins:
        return empty_bins(self.thresholds)

    def reached(self, bins: Bins) -> Integers:
        """How many null values reached each statistic and each of `TAILS`; last, their number."""
        counts = np.empty(len(self._order), np.int64)
        counts[self._order] = np.cumsum(all_counts(self.thresholds, bins)[::-1])[::-1][1:]
        return counts


def pooled_null(counts: Integers, df: tuple[float, float]) -> pd.DataFrame:
    """From the counts of `Pool.reached`: the pooled tail beside that of F(`df`)."""
    return pd.DataFrame(
        {
            "statistic": f_quantile(TAILS, *df),
            "tail_f": TAILS,
            "tail_pooled": counts[-1 - len(TAILS) : -1] / max(counts[-1], 1),
        }
    )


def pooled_floor(null_values: int, drawn: Rearrangements, permutations: Any, features: int) -> Info:
    """For `info`: the smallest pooled p-value, and a remedy if `auto` would lower it."""
    auto = isinstance(permutations, Auto)
    more = not (auto or drawn.exact) and drawn.count < budget(Auto(), features, pooled=True).draws
    return {
        "pool": True,
        "null_values": null_values,
        "smallest_p": float(p_values(0, null_values, holds_observed=False)),
        "remedy": "Set `permutations: auto`." if more else "",
        **({"auto": True} if auto else {}),
    }
