"""How much relocation makes the two groups equally skewed: the paper's sign of contamination."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.problem import Counts, Problem
from permpipe.engine.rearrangements import Shuffles
from permpipe.engine.tally import add_counts
from permpipe.errors import counted
from permpipe.methods.contamination.cohort import StatusCohort
from permpipe.methods.contamination.columns import TraitGrid, paradox_warnings
from permpipe.methods.contamination.limit import upper_limit
from permpipe.methods.contamination.options import STATED
from permpipe.methods.contamination.relocation import Relocation
from permpipe.methods.contamination.scan_kernel import split_skewness
from permpipe.notices import Notice, warning
from permpipe.result import ALPHA, Result

_SUMMARY = ["feature", "direction", "most_alike", "range_lower", "range_upper", "estimate"]
_CONSTANT = "a group is constant, so it has no skewness"


def scan_summary(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each trait of a scan's table."""
    first = table[table["percentage"] == 0].reset_index(drop=True)
    return first.filter([*_SUMMARY, "upper_limit", "paradox", "note"])


def estimate_warnings(table: pd.DataFrame) -> tuple[Notice, ...]:
    """The column's name promises more than it holds, and a table can be read without the manual."""
    filled = table.loc[table["estimate"].notna(), "feature"].nunique()
    if not filled:
        return ()
    text = (
        f"Do not report the skewness scan's `estimate` ({counted(filled, 'trait')}) as the share "
        "of false negatives. It is the paper's rule, which in the paper's own design gives about "
        "45% for a true 20%. With a stated `direction`, `upper_limit` is a confidence limit."
    )
    return (warning("scan-estimate-biased", text),)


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
        shown = self.summary.drop(columns="estimate").head(10)
        return title, shown.dropna(axis="columns", how="all")


class ScanProblem(Problem):
    def __init__(
        self,
        cohort: StatusCohort,
        percentages: Sequence[float],
        direction: str,
        permutations: int,
        seed: int,
    ) -> None:
        self.cohort, self.direction, self.warnings = cohort, direction, cohort.warnings
        # The groups as labelled tell whether there is any sign of contamination.
        self.grid = grid = TraitGrid(cohort, np.unique([0.0, *percentages]) + 0.0)
        self.rearrangements = Shuffles(
            np.arange(len(cohort.positive)), permutations=permutations, seed=seed, stream="splits"
        )
        self.permutations = permutations
        relocation = Relocation(cohort, grid.rows, grid.moved[:, :1].copy(), direction)
        self.observed, traits = relocation.observed, relocation.traits
        self.range = relocation.range

        # Negatives with the first to move last, then positives: relocating is cutting earlier.
        leaving = np.where(self.observed.higher[:, None], -traits.values, traits.values)
        group = np.where(traits.present, cohort.positive, 2)
        self.values = np.take_along_axis(traits.values, np.lexsort((leaving, group)), axis=1)
        self.sizes = traits.sizes.sum(axis=1)
        self.cuts = traits.sizes[:, :1] - grid.moved[grid.rows]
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

    def tally(self, start: int, stop: int) -> Counts:
        batches = self.rearrangements.batches(start, stop)
        return add_counts(
            {"splits": self._run(decks, slice(None), self.cuts, self.least)[0]} for decks in batches
        )

    def finish(self, counts: Counts, threads: int) -> SkewnessScan:
        p = self.rearrangements.p_values(counts["splits"])
        self._enumerate_small_splits(p)

        percentages, constant = self.grid.percentages, self._constant()
        tested = pd.isna(self.grid.reasons[self.grid.rows]) & ~constant.any(axis=1)
        p[~tested] = np.nan
        alike = np.where(p > ALPHA, percentages, np.nan)
        upper = np.fmax.reduce(alike, axis=1)
        end = np.where(tested, percentages, 0).max(axis=1)
        nearest = np.where(tested, self.gap, np.inf).min(axis=1, keepdims=True)
        smallest = np.where(tested & (self.least <= nearest), percentages, np.nan)
        skewness, differ = np.where(constant, np.nan, self.skewness), p[:, 0] <= ALPHA
        columns = {
            "skewness_negative": skewness[:, 0],
            "skewness_positive": skewness[:, 1],
            "p": p,
            "difference": self._differences(),
            "most_alike": np.fmin.reduce(smallest, axis=1),
            "range_lower": np.fmin.reduce(alike, axis=1),
            "range_upper": upper,
            # A range that holds 0 shows no contamination, and one that is cut off has no end.
            "estimate": np.where(differ & (upper < end), upper, np.nan),
            "upper_limit": self._upper_limits(),
            "paradox": self.observed.opposed & differ,
        }
        table = self.grid.table(self.observed.higher, columns)
        table.loc[table["p"].isna() & table["note"].isna(), "note"] = _CONSTANT
        info = self.rearrangements.describe() | self.grid.describe()
        info["direction"] = self.direction
        paradox = paradox_warnings(table[table["percentage"] == 0], "p", self.direction)
        warnings = (*self.warnings, *paradox, *estimate_warnings(table))
        return SkewnessScan("skewness_scan", table, info, {}, warnings)

    def _running(self, combine: np.ufunc) -> Floats:
        """(trait, group, percentage): `combine` over the values of each group after relocation."""
        present = np.arange(self.values.shape[1]) < self.sizes[:, None]
        values = np.where(present, self.values, 0 if combine is np.add else np.nan)
        before = combine.accumulate(values, axis=1)
        after = combine.accumulate(values[:, ::-1], axis=1)[:, ::-1]
        negatives = np.take_along_axis(before, self.cuts - 1, 1)
        return np.stack([negatives, np.take_along_axis(after, self.cuts, 1)], axis=1)

    def _constant(self) -> Flags:
        return self._running(np.fmax) - self._running(np.fmin) <= self.ties[:, None, None]

    def _differences(self) -> Floats:
        sums = self._running(np.add)
        means = sums[:, 0] / self.cuts, sums[:, 1] / (self.sizes[:, None] - self.cuts)
        return (means[0] - means[1]) * self.range[:, None]

    def _upper_limits(self) -> Floats:
        """A direction from the data could be the wrong one, and strata are not exchangeable."""
        limits = np.full(len(self.values), np.nan)
        if self.direction in STATED and not self.cohort.stratified:
            values = self.values if self.direction == "negatives_higher" else -self.values
            for i, (cut, size) in enumerate(zip(self.cuts[:, 0], self.sizes, strict=True)):
                limits[i] = upper_limit(values[i, :cut], values[i, cut:size], self.ties[i])
        return limits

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
