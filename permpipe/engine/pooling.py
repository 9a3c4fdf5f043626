"""Pooling F statistics across features, on the scale of their tail probability."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.pool_kernel import Thresholds
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.rounds import Auto, budget

# Tail probabilities at which the pooled null is recorded, for comparison with its F distribution.
TAILS = np.r_[np.arange(99, 0, -1) / 100, 10 ** (-np.arange(9, 33) / 4)]
_CENTRE = 1.5  # F / (F + 1.5) spreads null values about evenly between 0 and 1
_MOST_CELLS = 2**19


def f_quantile(tail: Floats, df1: float, df2: float) -> Floats:
    share = special.betaincinv(df2 / 2, df1 / 2, tail)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(df2 * (1 - share) / (df1 * share))


class Pool:
    """Every observed statistic, then `TAILS`, as thresholds for null values with one `df`.

    `statistic`, `tail`, `tolerance` and `same` (has this `df`) are by feature. `size`, the
    number of features whose null values will come, only sets how fine the table is.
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
        thresholds = np.r_[np.maximum(limits[self._order], 0), np.inf]
        cells = min(8 * len(f), 64 * size, _MOST_CELLS)
        # A little below each cell's edge, since a value's cell is found in floating point.
        table = np.searchsorted(thresholds, np.arange(cells + 1) / cells - 1e-15)
        self.thresholds = Thresholds(thresholds, table.astype(np.uint32))
        self.ratio = _CENTRE * df[0] / df[1]

    def empty_bins(self) -> Integers:
        return np.zeros(len(self._order) + 1, np.int64)

    def reached(self, bins: Integers) -> Integers:
        """How many null values reached each statistic and each of `TAILS`; last, their number."""
        counts = np.empty(len(self._order), np.int64)
        counts[self._order] = np.cumsum(bins[::-1])[::-1][1:]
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


def pooled_floor(
    null_values: int, drawn: Rearrangements, permutations: Any, features: int
) -> dict[str, Any]:
    """For `info`: the smallest pooled p-value, and a remedy if `auto` would lower it."""
    auto = isinstance(permutations, Auto)
    more = not (auto or drawn.exact) and drawn.count < budget(Auto(), features, pooled=True).draws
    return {
        "pool": True,
        "null_values": null_values,
        "smallest_p": float(p_values(0, null_values, holds_observed=False)),
        "remedy": "Set `permutations: auto`." * more,
        **({"auto": True} if auto else {}),
    }
