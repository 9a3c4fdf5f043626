"""What needs each row's whole null distribution, taken a few rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.methods.permutation.null import Null
from permpipe.multiplicity import joint
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.min_p import MinP

MOST_CELLS = 2**28  # of a matrix that must be held whole: 2 GB
_PIECE_CELLS = 2**19
_BINS = 40


def pieces(null: Null, rows: Integers) -> list[Integers]:
    count = null.rearrangements.count + 1
    # Whole tiles while they are small; for very many rearrangements, less than one.
    step = 32 * max(1, _PIECE_CELLS // 32 // count) if count <= 2**19 else max(1, 2**24 // count)
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def min_p(null: Null, p: Floats) -> MinP:
    def scored(rows: Integers, threads: int) -> Iterator[tuple[Integers, Floats]]:
        return in_threads(lambda own: (own, null.whole(own)), pieces(null, rows), threads)

    return MinP(p, null.tolerance, scored, null.rearrangements)


def null_p_values(null: Null) -> Floats:
    """(rearrangement, row of the results)."""
    scores = null.whole(np.arange(len(null.order)))
    p = joint.Ranks(scores, null.rearrangements.reference, null.tolerance).p_values()
    return scatter(p[:, 1:], null.rows.tested).T


def parts_of(
    null: Null, rows: Integers, names: Sequence[str], weights: Floats | None
) -> list[Floats]:
    """What each combiner makes of some rows."""
    reference, wanted = null.rearrangements.reference, {COMBINERS[name].takes for name in names}
    forms = {}
    if "signed" in wanted:
        forms["signed"] = np.nan_to_num(
            null.statistics_of(rows, null.whole(rows, signed=True), 1e-10)
        )
    if wanted - {"signed"}:
        forms["scores"] = null.whole(rows)
    if "statistics" in wanted:
        forms["statistics"] = np.nan_to_num(null.statistics_of(rows, forms["scores"], 1e-10))
    if "p" in wanted:
        ranks = joint.Ranks(forms["scores"], reference, null.tolerance[rows])
    share = None if weights is None else weights[rows]
    return [
        x.weighted(ranks.turned(x) if x.takes == "p" else x.each(forms[x.takes], reference), share)
        for x in (COMBINERS[name] for name in names)
    ]


def closed(null: Null, name: str, p: Floats, weights: Floats | None) -> Floats:
    (parts,) = parts_of(null, np.arange(len(p)), [name], weights)
    return joint.closed(COMBINERS[name], parts, null.rearrangements.reference, p)


def histograms(null: Null, rows: Integers) -> pd.DataFrame:
    """The null distribution of some rows, in bins, with the observed value."""
    counts, edges, observed = [], [], []
    for piece in pieces(null, rows):
        for values in null.statistics_of(piece, null.whole(piece, signed=True)):
            finite = values[1:][np.isfinite(values[1:])]
            low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
            margin = 0 if high - low > 1e-9 * max(abs(low), abs(high), 1e-290) else 1 + abs(low)
            heights, bounds = np.histogram(finite, _BINS, (low - margin, high + margin))
            counts.append(heights)
            edges.append(bounds)
            observed.append(values[0])
    names = null.rows.labels[["feature", "term"]].iloc[
        np.flatnonzero(null.rows.tested)[rows].repeat(_BINS)
    ]
    return names.reset_index(drop=True).assign(
        left=np.array(edges)[:, :-1].ravel(),
        right=np.array(edges)[:, 1:].ravel(),
        count=np.ravel(counts),
        observed=np.repeat(observed, _BINS),
    )
