"""The permutation test with relocation: prepare, tally and finish."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln

from permpipe.errors import counted, listing, require_choice
from permpipe.methods import spine
from permpipe.methods.contamination.cohort import (
    Integers,
    as_cohort,
    as_percentages,
    group_sizes,
    testable,
)
from permpipe.methods.contamination.columns import long_table, paradox_warnings
from permpipe.methods.contamination.relocation import DIRECTIONS, Relocation
from permpipe.methods.contamination.scan import ScanProblem
from permpipe.methods.inputs import Floats
from permpipe.methods.result import ALPHA, Result
from permpipe.multiplicity.names import adjustments
from permpipe.resampling.rearrangements import whole_number

ALTERNATIVES = ("one_sided", "two_sided")
MOST_PERMUTATIONS = 10**9  # so many differences still fit a fixed-point sum
_SCAN_SPLITS = 10_000  # the scan only asks on which side of 0.05 a p-value lies


def contamination_test(
    y: Any,
    positive: Any,
    *,
    percentages: float | Iterable[float] = (0, 5, 10),
    direction: str = "auto",
    alternative: str = "one_sided",
    strata: Any = None,
    skewness_scan: bool = False,
    permutations: int = 10_000,
    adjust: str | Iterable[str] | None = ("bh",),
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Compare test-negatives with test-positives, supposing that some negatives are false.

    For each of `percentages`, that share of the negatives moves to the positives, in the data and
    in every permuted labelling (Flegr and Tureček 2020): the lowest under `negatives_higher`, the
    highest under `negatives_lower`. `auto` takes the direction from the means and `skewness` from
    the groups' skewness, afresh in every permutation. `two_sided` compares absolute differences.

    `y` has samples in rows and `positive` one boolean for each. A trait is tested on the samples
    that have a value. With `strata`, labels are shuffled within strata, and everything is computed
    on values from which the strata's means have been taken out.

    The table has a row for each trait and percentage; `adjust` runs within a percentage. With
    `skewness_scan`, `tables["skewness"]` is the table of `permpipe.skewness_scan`.
    """
    methods = adjustments(adjust)
    problem = _InOnePass(
        y,
        positive,
        percentages=percentages,
        direction=direction,
        alternative=alternative,
        strata=strata,
        skewness_scan=skewness_scan,
        permutations=permutations,
        seed=seed,
    )
    return spine.solve(problem, methods, threads)


class ContaminationProblem:
    """Takes the arguments of `contamination_test`."""

    def __init__(
        self,
        y: Any,
        positive: Any,
        *,
        percentages: float | Iterable[float] = (0, 5, 10),
        direction: str = "auto",
        alternative: str = "one_sided",
        strata: Any = None,
        skewness_scan: bool = False,
        permutations: int = 10_000,
        seed: int = 0,
    ) -> None:
        require_choice("direction", direction, DIRECTIONS)
        require_choice("alternative", alternative, ALTERNATIVES)
        self.direction, self.alternative, self.scan = direction, alternative, skewness_scan
        self.permutations = whole_number("permutations", permutations, 1, MOST_PERMUTATIONS)
        self.cohort = as_cohort(y, positive, strata)
        self.percentages = as_percentages(percentages, int((~self.cohort.positive).sum()))
        self.moved, self.notes = testable(self.cohort, self.percentages)
        self.rows = np.flatnonzero(pd.isna(self.notes[:, 0]))
        self.relocation = self._relocation(self.rows, slice(None))
        self.rearrangements = self.relocation.shuffles(self.permutations, seed)

    def _relocation(self, rows: Integers, kept: NDArray[np.bool_] | slice) -> Relocation:
        two_sided = self.alternative == "two_sided"
        return Relocation(self.cohort, rows, self.moved, self.direction, two_sided, kept)

    def tally(self, start: int, stop: int) -> spine.Counts:
        # Also for the traits that `finish` enumerates: which those are depends on
        # `permutations`, and a shard must not.
        return {"relocated": self.relocation.tally(self.rearrangements, start, stop)}

    def finish(self, counts: spine.Counts, threads: int) -> Result:
        null = self.relocation.inference(self.rearrangements, counts.get("relocated"), threads)
        for members, columns in self._enumerated_apart():
            for name, values in columns.items():
                null[name][members] = values

        observed = self.relocation.observed
        groups, constant = self._groups()
        skewness = np.where(constant, np.nan, observed.skewness)
        null["skewness_p"][constant.any(axis=1)] = np.nan
        columns = {
            **{name: values for name, values in groups.items() if name != "cohens_d"},
            "expected_difference": null["expected_difference"],
            "cohens_d": groups["cohens_d"],
            "p": null["p"],
            "p_any_percentage": null["p_any_percentage"],
            "p_doubled": null["p_doubled"],
            "skewness_negative": skewness[:, 0],
            "skewness_positive": skewness[:, 1],
            "skewness_p": null["skewness_p"],
            "paradox": observed.opposed & (null["skewness_p"] <= ALPHA),
        }
        if self.direction not in ("auto", "skewness"):
            del columns["p_doubled"]
        if self.cohort.stratified:
            raw, positive = self.cohort.raw[self.rows], self.cohort.positive
            present = self.relocation.traits.present
            means = [_mean(np.nan_to_num(raw), group & present) for group in (~positive, positive)]
            columns["crude_difference"] = means[0] - means[1]
        table = long_table(
            self.cohort, self.percentages, self.notes, self.rows, observed.higher, columns
        )
        info = {
            **self.rearrangements.describe(),
            **self.cohort.describe(),
            "family": "percentage",
            "percentages": self.percentages.tolist(),
            "direction": self.direction,
            "alternative": self.alternative,
        }
        tables = {"skewness": self._scanned(threads)} if self.scan else {}
        warnings = self.cohort.warnings + paradox_warnings(table, "skewness_p", self.direction)
        return Result("contamination", table, info, tables, warnings + self._lost_power(table))

    def _lost_power(self, table: pd.DataFrame) -> tuple[str, ...]:
        """In a skewed trait, moving the long tail makes gaps that the short one cannot match."""
        if "p_doubled" not in table:
            return ()
        p, doubled = table["p"], table["p_doubled"]
        lost = table[(doubled <= ALPHA) & (p > ALPHA) & (p > 5 * doubled)]
        names = lost.sort_values(["p_doubled", "feature"])["feature"].unique()
        if not len(names):
            return ()
        return (
            f"`direction: {self.direction}` loses power for {counted(len(names), 'trait')} "
            f"({listing(names, 5)}): the values are skewed, so relocating from the other end makes "
            "a wider gap by itself, and p rises for that reason alone. See `p_doubled`; state the "
            "direction in advance, or take logarithms.",
        )

    def _enumerated_apart(self) -> Iterator[tuple[Integers, dict[str, Floats]]]:
        """Traits with missing values whose own labellings are few enough to go through."""
        present = self.relocation.traits.present
        gapped = np.flatnonzero(~present.all(axis=1))
        sizes = group_sizes(present[gapped], self.cohort.positive, self.cohort.stratum)
        log_ways = (gammaln(sizes.sum(axis=2) + 1) - gammaln(sizes + 1).sum(axis=2)).sum(axis=1)
        few = gapped[log_ways < np.log(self.permutations) + 1e-6]
        patterns, pattern_of = np.unique(present[few], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            members = few[pattern_of.ravel() == number]
            part = self._relocation(self.rows[members], pattern)
            shuffles = part.shuffles(self.permutations, self.rearrangements.seed)
            if shuffles.exact:
                yield members, part.inference(shuffles, None, 1)

    def _groups(self) -> tuple[dict[str, Floats], NDArray[np.bool_]]:
        """The groups after relocation, and (trait, group) whether one is constant as labelled."""
        traits, scale = self.relocation.traits, self.relocation.range[:, None]
        scaled = np.take_along_axis(traits.values, traits.order, axis=1)
        values = np.take_along_axis(self.cohort.values[self.rows], traits.order, axis=1)
        present = ~np.isnan(values)
        values[~present] = 0
        negative = ~self.cohort.positive[traits.order] & present
        from_below = np.cumsum(negative, axis=1)
        from_above = traits.sizes[:, :1] + 1 - from_below
        rank = np.where(self.relocation.observed.higher[:, None], from_below, from_above)

        # (trait, group, column); column 0 is the groups as labelled.
        moved = np.c_[np.zeros(len(rank), np.int64), traits.moved]
        sizes = traits.sizes[:, :, None] + np.stack([-moved, moved], axis=1)
        means, squares = np.empty((2, *sizes.shape))
        for column in range(moved.shape[1]):
            stays = negative & (rank > moved[:, [column]])
            for group, members in enumerate([stays, present & ~stays]):
                means[:, group, column] = _mean(values, members)
                deviations = (scaled - _mean(scaled, members)[:, None]) * members
                squares[:, group, column] = (deviations * deviations).sum(axis=1)
        flat = squares <= sizes * traits.tolerances[:, :1, None] ** 2
        squares[flat] = 0
        sizes, means, squares = sizes[:, :, 1:], means[:, :, 1:], squares[:, :, 1:]
        sd = np.sqrt(squares / np.where(sizes > 1, sizes - 1, np.nan))
        pooled = np.sqrt(squares.sum(axis=1) / (sizes.sum(axis=1) - 2)) * scale
        difference = means[:, 0] - means[:, 1]
        columns = {
            "mean_negative": means[:, 0],
            "mean_positive": means[:, 1],
            "sd_negative": sd[:, 0] * scale,
            "sd_positive": sd[:, 1] * scale,
            "difference": difference,
            "cohens_d": difference / np.where(pooled > 0, pooled, np.nan),
        }
        return columns, flat[:, :, 0]

    def _scanned(self, threads: int) -> pd.DataFrame:
        # Where the means mislead, only a scan that follows skewness can find the contamination.
        direction = "skewness" if self.direction == "auto" else self.direction
        splits = min(self.permutations, _SCAN_SPLITS)
        scan = ScanProblem(self.cohort, direction, splits, self.rearrangements.seed)
        return scan.finish(spine.tally(scan, 0, splits, threads), threads).table


class _InOnePass(ContaminationProblem):
    """For several percentages `finish` goes through every permutation, and can count on its way."""

    def tally(self, start: int, stop: int) -> spine.Counts:
        return {} if len(self.percentages) > 1 else super().tally(start, stop)


def _mean(values: Floats, members: NDArray[np.bool_]) -> Floats:
    return np.asarray((values * members).sum(axis=1) / members.sum(axis=1))
