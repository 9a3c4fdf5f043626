"""The null distributions that a result keeps for its plots."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.streaming import pieces

_BINS = 40


def _binned(values: Floats) -> tuple[NDArray, ...]:
    finite = values[1:][np.isfinite(values[1:])]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    margin = 0 if high - low > 1e-9 * max(abs(low), abs(high), 1e-290) else 1 + abs(low)
    heights, edges = np.histogram(finite, _BINS, (low - margin, high + margin))
    return edges[:-1], edges[1:], heights, np.full(_BINS, values[0])


def histograms(null: Null, parts: Iterable[tuple[Null, Integers]], rows: Integers) -> pd.DataFrame:
    """For each of `rows`, its statistic under its part's rearrangements, with the observed one."""
    found: dict[int, tuple[NDArray, ...]] = {}
    for part, places in parts:
        for piece in pieces(part, np.flatnonzero(np.isin(places, rows))):
            statistics = part.statistics(piece, part.whole(piece, signed=True))
            found |= dict(zip(places[piece], map(_binned, statistics), strict=True))
    columns = map(np.concatenate, zip(*(found[row] for row in rows), strict=True))
    names = null.rows.labels.loc[null.rows.tested, ["feature", "term"]].take(rows.repeat(_BINS))
    bins = dict(zip(("left", "right", "count", "observed"), columns, strict=True))
    return names.reset_index(drop=True).assign(**bins)
