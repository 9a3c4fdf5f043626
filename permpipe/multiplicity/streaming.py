"""Going through a null that is too large to hold: by blocks of rearrangements, or by rows."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.problem import Counts
from permpipe.errors import InputError
from permpipe.multiplicity import joint
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.uses.base import Use

MOST_CELLS = 2**28  # of a matrix that must be held whole: 2 GB


def tally_blocks(null: Null, uses: Sequence[Use], start: int, stop: int) -> Counts:
    """Each block is computed once, for all the uses."""
    tallies = {use.key: use.running_tally() for use in uses}
    for first, last in null.spans(start, stop, len(null)):
        block = null.block(first, last)
        for tally in tallies.values():
            tally.add(block, first)
    return {key: tally.total() for key, tally in tallies.items()}


def pieces(null: Null, rows: Integers) -> list[Integers]:
    step = null.rows_at_once()
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def require_room(null: Null, held: int) -> None:
    if held * (count := null.rearrangements.count) > 4 * MOST_CELLS:
        raise InputError(
            f"Keeping {held:,} null distributions of {count:,} values would take over 8 GB. "
            "Lower `permutations`, or drop keep_null, or maxt and minp across sets."
        )


def null_p_values(null: Null) -> Floats:
    """(rearrangement, row of the results)."""
    scores = null.whole(np.arange(len(null)))
    p = joint.Ranks(scores, null.rearrangements.reference, null.tolerance).p_values()
    return scatter(p[:, 1:], null.rows.tested).T


def parts_of(
    null: Null, rows: Integers, names: Sequence[str], weights: Floats | None
) -> list[Floats]:
    """What each combiner makes of some rows."""
    reference, wanted = null.rearrangements.reference, {COMBINERS[name].takes for name in names}
    forms = {}
    if "signed" in wanted:
        forms["signed"] = np.nan_to_num(null.statistics(rows, null.whole(rows, signed=True), 1e-10))
    if wanted - {"signed"}:
        forms["scores"] = null.whole(rows)
    if "statistics" in wanted:
        forms["statistics"] = np.nan_to_num(null.statistics(rows, forms["scores"], 1e-10))
    if "p" in wanted:
        ranks = joint.Ranks(forms["scores"], reference, null.tolerance[rows])
    share = None if weights is None else weights[rows]
    return [
        x.weighted(ranks.turned(x) if x.takes == "p" else x.each(forms[x.takes], reference), share)
        for x in (COMBINERS[name] for name in names)
    ]


def closed(null: Null, name: str, p: Floats, weights: Floats | None) -> Floats:
    """For each test, the largest combined p-value of any set that holds it."""
    (parts,) = parts_of(null, np.arange(len(p)), [name], weights)
    reference, out = null.rearrangements.reference, p.copy()
    for size in range(2, len(parts) + 1):
        for members in map(list, combinations(range(len(parts)), size)):
            combined = COMBINERS[name].combined(parts[members], reference)
            out[members] = np.maximum(out[members], joint.ranked(combined, reference))
    return out
