"""The null of a difference of risks at a margin.

Outcomes of 0 and 1 cannot be shifted, and at a margin the arms are not exchangeable. So whole
trials are drawn anew, at the likeliest risks that differ by the margin (Storer and Kim 1990).
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.terms import Design
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.rearrangements import COUNTLESS, Permutations, Rearrangements
from permpipe.engine.screening import LACKS_A_GROUP, add_reason
from permpipe.methods.joint.margins import Margins
from permpipe.methods.permutation.odds_ratios import odds_of_events
from permpipe.methods.permutation.risks import Counts, Pairs, TwoArms, score, score_interval
from permpipe.methods.permutation.two_valued import Events
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.multiplicity.null import Null, Writer
from permpipe.multiplicity.rows import Rows
from permpipe.multiplicity.stack import MixedNull
from permpipe.result import text_column

NAME = "risk_difference"
_TIE = 1e-6  # of a z: the cubic's root loses half its digits where an arm has no events


class Uniforms(Rearrangements):
    """Rows of numbers between 0 and 1."""

    def __init__(self, size: int, permutations: Permutations | Rearrangements, seed: int) -> None:
        """Given other rearrangements, there are as many as of those, and in the same rounds."""
        allowed = (
            permutations._allowed if isinstance(permutations, Rearrangements) else permutations
        )
        super().__init__(size, COUNTLESS, allowed, seed, "trials")

    def draw(self, start: int, stop: int) -> Floats:
        return self._uniform(start, stop, self.size)

    def __str__(self) -> str:
        limit = "In rounds, up to " if self.rounds else ""
        return f"{limit}{self.count:,} trials drawn at the margin, seed {self.seed}."


class _DrawnApart(Null):
    def least_adjusted(self, p: Floats, of_the_largest: bool, k: int | None = None) -> Floats:
        """The draws lack the features' correlation. These hold under any."""
        return np.minimum(p * len(p) / k, 1) if k else adjust_pvalues(p, "holm")


class BesideRisks(_DrawnApart, MixedNull):
    """A table in which some features are risks at a margin."""


class RiskNull(_DrawnApart):
    def __init__(
        self, events: Events, design: Design, margins: Margins, permutations: Any, seed: int
    ) -> None:
        self._events, self._design, self._margins = events, design, margins
        values, pairs = events.values, design.pairs
        if design.flips:
            values = values if pairs is None else values[pairs[1]] - values[pairs[0]]
            self._counts: Counts = Pairs.of(values)
            self.title = "score statistic of Tango (1998)"
        else:
            self._counts = TwoArms.of(values, design.terms[0].columns[:, 0] == 1, design.blocks)
            self.title = "score statistic of Miettinen and Nurminen (1985)"
        counts, reasons = self._counts, events.reasons.copy()
        offset, sides = margins.null_values(lambda x: score(counts, x / events.unit))
        self._difference = offset / events.unit
        lacking = "no complete pair" if design.flips else LACKS_A_GROUP
        add_reason(reasons, np.isnan(counts.effect), lacking)
        add_reason(reasons, counts.variance(self._difference) < 1e-20, "constant")
        labels = {
            "feature": text_column(events.features),
            "term": text_column([design.terms[0].name] * len(reasons)),
            "n": (~np.isnan(values)).sum(axis=0),
            "note": text_column(reasons),
        }
        rows = Rows(pd.DataFrame(labels), np.arange(len(reasons)))
        self._columns = own = np.flatnonzero(rows.tested)
        super().__init__(
            Uniforms(2 * counts.strata, permutations, seed),
            rows,
            rows.tails(sides).of(own),
            score(counts, self._difference)[own],
            np.full(len(own), _TIE),
        )

    def writer(self, rows: Integers, signed: bool = False) -> Writer:
        signs = np.ones(len(rows)) if signed else self.tails.up[rows]

        def write(start: int, stop: int, out: Floats, places: Integers, first: int) -> None:
            for batch in self.drawn.batches(start, stop):
                uniforms = np.ascontiguousarray(batch.T).reshape(2, -1, len(batch))
                for column, sign, place in zip(self._columns[rows], signs, places, strict=True):
                    difference = self._difference[column]
                    trials = self._counts.redrawn(column, difference, uniforms)
                    out[place, first : first + len(batch)] = sign * score(trials, difference)
                first += len(batch)

        return write

    def deviates(self, rows: Integers, scores: Floats) -> Floats:
        return scores

    def null_p(self, rows: Integers, scores: Floats) -> Floats:
        return np.asarray(special.ndtr(-scores))

    def kinds(self) -> Integers:
        return np.zeros(len(self), np.int64)

    def estimates(self, confidence: float) -> pd.DataFrame:
        events, tested, frame = self._events, self.rows.tested, self._design.frame
        effects = np.array([self._counts.effect, *score_interval(self._counts, confidence)])
        effects = np.where(tested, effects * events.unit, np.nan)
        found: dict[str, Any] = {
            **dict(zip(("effect", "effect_lower", "effect_upper"), effects, strict=True)),
            "statistic": scatter(self.observed, tested),
            "p_parametric": scatter(special.ndtr(-self.scores), tested),
        }
        if frame.single:
            names = [x if known else None for x, known in zip(events.names, tested, strict=True)]
            treated = frame.single.values == 1
            found |= odds_of_events(events.values, names, treated, frame.blocks, confidence)
        return pd.DataFrame(found | self._margins.columns())
