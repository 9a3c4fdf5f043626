"""`tail: true`: an estimate in place of each p that rests on few counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from permpipe.cores import in_threads
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.problem import ROUNDS, Counts
from permpipe.engine.rearrangements import stream_key
from permpipe.engine.rounds import FEW
from permpipe.engine.tally import resumed
from permpipe.info import Info
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.tails.sampling import sampled_p
from permpipe.multiplicity.tails.source import TailSource
from permpipe.multiplicity.uses.base import OWN, Output, Use
from permpipe.notices import Notice, warning

P_METHODS = "exact", "counted", "estimated", "upper_bound", "floor"
EXACT, COUNTED, ESTIMATED, UPPER_BOUND, FLOOR = range(5)
# Where a score is too extreme to estimate, the p of so much of it is an upper bound.
_SHARES_OF_SCORE = 1.0, 0.97, 0.9, 0.75
_SLACK, _UNLIKELY = 1.25, 1e-6  # an estimate so far off must still give the counts this chance
_CELLS = 2**16


@dataclass(eq=False)
class Tail(Use):
    """It comes last, so that the other uses see the counted p. Its column `p_method` numbers
    `P_METHODS`."""

    def _drawn_parts(self) -> Iterator[tuple[Null, Integers]]:
        for part, rows in self.null.parts():
            if len(rows) and part.enumerated is None and not part.drawn.exact:
                yield part, rows

    @cached_property
    def _sources(self) -> list[tuple[Null, Integers, TailSource]]:
        return [(part, rows, part.tail_source()) for part, rows in self._drawn_parts()]

    @cached_property
    def able(self) -> Flags:
        """The rows that can be estimated, as far as the design tells."""
        able = np.zeros(len(self.null), bool)
        for _, rows, source in self._sources:
            able[rows] = source.able
        return able

    def reach(self) -> Info:
        """How small an estimate can be, if every row that is not enumerated can have one."""
        sources = [source for *_, source in self._sources]
        if not sources or not all(x.able.all() for x in sources):
            return {}
        return {"smallest_estimate": min(x.least for x in sources)}

    def warnings(self) -> list[Notice]:
        unable = sum(int((~source.able).sum()) for *_, source in self._sources)
        text = (
            f"`tail` has no estimate for the statistic or design of {unable:,} of "
            f"{len(self.null):,} tests, so their p-values are counted, and keep their floor. "
            "`permutations: auto` lowers that."
        )
        return [warning("tail-unavailable", text, "tail")] if unable else []

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        p, taken = out.columns["p"].copy(), out.columns["permutations"].copy()
        how = np.full(len(p), float(EXACT))
        for part, rows, source in self._sources:
            drawn = part.drawn
            own = np.vstack([counts[ROUNDS if drawn.rounds else OWN][:2, rows], taken[rows]])
            own, found = own.astype(np.int64), np.full(len(rows), np.nan)
            few, bound = np.flatnonzero(source.able & (own[0] < FEW)), np.zeros(len(rows), bool)
            found[few], bound[few] = _estimates(part, source, few, threads)
            found = _checked(found, source.least, *own)
            found[bound & (found >= p[rows])] = np.nan
            if drawn.rounds:  # these were stopped for an estimate that they did not get
                failed = few[np.isnan(found[few])]
                own[:, failed] = resumed(part.counter, failed, own[:, failed], drawn, threads)
            counted, taken[rows] = np.isnan(found), own[2]
            p[rows] = np.where(counted, drawn.p_values(own[0], own[1]), found)
            kinds = np.where(own[0], COUNTED, FLOOR), np.where(bound, UPPER_BOUND, ESTIMATED)
            how[rows] = np.where(counted, *kinds)
        out.columns |= {"p": p, "permutations": taken, "p_method": how}
        out.info["estimated"] = int(np.isin(how, [ESTIMATED, UPPER_BOUND]).sum())


def _estimates(
    null: Null, source: TailSource, rows: Integers, threads: int
) -> tuple[Floats, Flags]:
    """NaN where there is none; and which are only upper bounds."""
    # All rows have one stream, so that a row's p does not depend on the others.
    key = stream_key(null.drawn.seed, "tail")

    def sampled(row: int) -> tuple[float, bool]:
        if (tilt := source.tilt(row)) is not None and null.limits[row] > 0:
            for share in _SHARES_OF_SCORE:
                if not np.isnan(found := sampled_p(tilt, share * null.limits[row], key)):
                    return found, share < 1
        return np.nan, False

    step, bound = max(1, _CELLS // null.drawn.size), np.zeros(len(rows), bool)
    pieces = [rows[first : first + step] for first in range(0, len(rows), step)]
    p = np.concatenate([np.empty(0), *in_threads(source.by_formula, pieces, threads)])
    left = np.flatnonzero(np.isnan(p))
    for at, found in zip(left, in_threads(sampled, rows[left].tolist(), threads), strict=True):
        p[at], bound[at] = found
    return p, bound


def _checked(
    p: Floats, least: float, reached: Integers, defined: Integers, drawn: Integers
) -> Floats:
    """Estimates as p-values, or NaN where the counts speak against them."""
    fewer = special.bdtr(reached, drawn, np.minimum(p / _SLACK, 1))
    more = special.bdtrc(reached - 1, drawn, np.minimum(p * _SLACK, 1))
    # As with counts, p is a share of the rearrangements in which the statistic is defined.
    p = np.where(np.minimum(fewer, more) >= _UNLIKELY, p * (drawn + 1) / (defined + 1), np.nan)
    known = ~np.isnan(p)
    p[known] = [float(f"{x:.3g}") for x in p[known]]
    return np.clip(p, max(least, np.finfo(float).tiny), 1)
