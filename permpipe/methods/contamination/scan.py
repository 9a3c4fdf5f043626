"""How much relocation makes the two groups equally skewed: an estimate of the contamination."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import require_choice
from permpipe.kernels.contamination_scan import split_skewness
from permpipe.methods import spine
from permpipe.methods.contamination.cohort import Cohort, Integers, as_cohort, testable
from permpipe.methods.contamination.columns import long_table, paradox_warnings
from permpipe.methods.contamination.relocation import DIRECTIONS, Relocation
from permpipe.methods.inputs import Floats
from permpipe.methods.result import ALPHA, Result
from permpipe.resampling.rearrangements import Shuffles

PERCENTAGES = np.arange(51.0)
_SUMMARY = ["feature", "direction", "most_alike", "range_lower", "range_upper", "estimate"]


def scan_summary(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each trait of a scan's table."""
    first = table[table["percentage"] == 0]
    return first[[*_SUMMARY, "paradox", "note"]].reset_index(drop=True)


@dataclass(frozen=True, repr=False, eq=False)
class SkewnessScan(Result):
    """`table` has a row for each trait and percentage, and `summary` one for each trait."""

    @property
    def summary(self) -> pd.DataFrame:
        return scan_summary(self.table)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        title = f"{self.method}: percentages of the test-negatives"
        if len(self.summary) > 10:
            title += f"; the first 10 of {len(self.summary):,} traits"
        return title, self.summary.head(10).dropna(axis="columns", how="all")


def skewness_scan(
    y: Any,
    positive: Any,
    *,
    direction: str = "skewness",
    strata: Any = None,
    permutations: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
) -> SkewnessScan:
    """Estimate the share of false negatives, supposing that the true groups are equally skewed.

    For 0% to 50%, relocates in the data only, and compares the absolute difference in skewness
    with that of plain random splits of the same sizes (Flegr and Tureček 2020). `most_alike` is
    the percentage with the smallest difference. `range_lower` and `range_upper` are the first and
    last with p > 0.05, and `estimate` is the latter, unless the scan ends there.

    The arguments are those of `contamination_test`.
    """
    require_choice("direction", direction, DIRECTIONS)
    problem = ScanProblem(as_cohort(y, positive, strata), direction, permutations, seed)
    return spine.solve(problem, (), threads)


class ScanProblem:
    def __init__(self, cohort: Cohort, direction: str, permutations: int, seed: int) -> None:
        self.cohort, self.direction = cohort, direction
        self.rearrangements = Shuffles(
            np.arange(len(cohort.positive)), permutations=permutations, seed=seed, stream="splits"
        )
        self.permutations = int(permutations)
        moved, self.notes = testable(cohort, PERCENTAGES)
        self.rows = np.flatnonzero(pd.isna(self.notes[:, 0]))
        relocation = Relocation(cohort, self.rows, moved[:, :1].copy(), direction)
        self.observed, traits = relocation.observed, relocation.traits

        # Negatives with the first to move last, then positives: relocating is cutting earlier.
        leaving = np.where(self.observed.higher[:, None], -traits.values, traits.values)
        group = np.where(traits.present, cohort.positive, 2)
        self.values = np.take_along_axis(traits.values, np.lexsort((leaving, group)), axis=1)
        self.sizes = traits.sizes.sum(axis=1)
        self.cuts = traits.sizes[:, :1] - moved[self.rows]
        self.ties, self.skewness_ties = traits.tolerances.T.copy()

        identity = np.arange(len(cohort.positive), dtype=np.int32)[None]
        self.skewness = self._run(identity, slice(None), self.cuts, np.zeros(self.cuts.shape))[1]
        self.gap = abs(self.skewness[:, 0] - self.skewness[:, 1])
        self.least = self.gap - self.skewness_ties[:, None]

    def _run(
        self, decks: NDArray[np.int32], rows: Integers | slice, cuts: Integers, least: Floats
    ) -> tuple[Integers, Floats]:
        counts = np.zeros(cuts.shape, np.int64)
        skewness = np.empty((len(cuts), 2, cuts.shape[1]))
        values, sizes, ties = self.values[rows], self.sizes[rows], self.ties[rows]
        split_skewness(decks, values, sizes, cuts, ties, least, counts, skewness)
        return counts, skewness

    def tally(self, start: int, stop: int) -> spine.Counts:
        batches = self.rearrangements.batches(start, stop)
        return spine.add_counts(
            {"splits": self._run(decks, slice(None), self.cuts, self.least)[0]} for decks in batches
        )

    def finish(self, counts: spine.Counts, threads: int) -> SkewnessScan:
        p = self.rearrangements.p_values(counts["splits"])
        self._enumerate_small_splits(p)

        tested = pd.isna(self.notes[self.rows])
        alike = tested & (p > ALPHA)
        lower = np.where(alike, PERCENTAGES, np.nan)
        upper = np.fmax.reduce(lower, axis=1)
        end = np.where(tested, PERCENTAGES, 0).max(axis=1)
        smallest = self.least <= self.gap.min(axis=1, keepdims=True)
        columns = {
            "skewness_negative": self.skewness[:, 0],
            "skewness_positive": self.skewness[:, 1],
            "p": p,
            "most_alike": PERCENTAGES[smallest.argmax(axis=1)],
            "range_lower": np.fmin.reduce(lower, axis=1),
            "range_upper": upper,
            # A range that the end of the scan cuts off has no upper end to go by.
            "estimate": np.where(upper < end, upper, np.nan),
            "paradox": self.observed.opposed & (p[:, 0] <= ALPHA),
        }
        table = long_table(
            self.cohort, PERCENTAGES, self.notes, self.rows, self.observed.higher, columns
        )
        info = {
            **self.rearrangements.describe(),
            **self.cohort.describe(),
            "family": "percentage",
            "direction": self.direction,
        }
        paradox = paradox_warnings(table[table["percentage"] == 0], "p", self.direction)
        return SkewnessScan("skewness_scan", table, info, {}, self.cohort.warnings + paradox)

    def _enumerate_small_splits(self, p: Floats) -> None:
        """Replace `p` wherever the splits of that size number at most `permutations`."""
        for size in np.unique(self.sizes).tolist():
            for cut in np.unique(self.cuts[self.sizes == size]).tolist():
                if math.comb(size, cut) > self.permutations:
                    continue
                splits = Shuffles(np.arange(size) >= cut, permutations=self.permutations, seed=0)
                same = (self.sizes == size)[:, None] & (self.cuts == cut)
                rows = np.flatnonzero(same.any(axis=1))
                least = self.least[rows, same[rows].argmax(axis=1)][:, None]
                cuts = np.full(least.shape, cut)
                batches = splits.batches(0, splits.count)
                reached = sum(self._run(decks, rows, cuts, least)[0] for decks in batches)
                p[rows] = np.where(same[rows], splits.p_values(reached), p[rows])
