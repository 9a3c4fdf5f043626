"""`bounds`: the column `bound_rank`, from which any list's true discoveries are bounded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from permpipe.multiplicity.uses.base import Output, Use

if TYPE_CHECKING:
    from permpipe.engine.problem import Counts


@dataclass(eq=False)
class Bounds(Use):
    """It takes few rearrangements, and some rows through them again, so it has no counts."""

    of_each_family = True
    reads_counts = False
    confidence: float

    def __post_init__(self) -> None:
        from permpipe.multiplicity.bounds.of_null import NullCalibration

        self._calibration = NullCalibration(self.null, self.confidence)

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        families, p = out.info.setdefault("bounds", []), out.columns["p"]
        out.columns["bound_rank"] = p
        if len(p):
            out.columns["bound_rank"], slope = self._calibration.ranks(p, threads)
            families.append(slope.describe(None, len(p)))
