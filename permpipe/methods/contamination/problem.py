"""The permutation test with relocation: prepare, tally and finish."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Integers
from permpipe.engine.problem import ROUNDS, Counts, Problem, RowCounter
from permpipe.engine.rearrangements import Shuffles
from permpipe.engine.rounds import budget
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import tally
from permpipe.errors import counted, listing
from permpipe.info import Info
from permpipe.methods.contamination.cohort import as_cohort, as_percentages, testable
from permpipe.methods.contamination.columns import long_table, paradox_warnings
from permpipe.methods.contamination.options import STATED, ContaminationOptions, ScanOptions
from permpipe.methods.contamination.scan import ScanProblem, estimate_warnings
from permpipe.methods.contamination.side import Side, better_of
from permpipe.notices import Notice, warning
from permpipe.result import Result

_SCAN_SPLITS = 10_000  # the scan only asks on which side of 0.05 a p-value lies


class ContaminationProblem(Problem):
    """See `contamination_test`."""

    rearrangements: Shuffles

    def __init__(self, y: Any, positive: Any, strata: Any, options: ContaminationOptions) -> None:
        self.direction, self.alternative = options.direction, options.alternative
        self.permutations, self.scan = options.shared_permutations, options.skewness_scan
        self.cohort = as_cohort(y, positive, strata)
        self.warnings = self.cohort.warnings
        self.percentages = as_percentages(options.percentages, int((~self.cohort.positive).sum()))
        self.moved, self.reasons = testable(self.cohort, self.percentages)
        self.rows = np.flatnonzero(pd.isna(self.reasons[:, 0]))
        self.family_size = len(self.rows)
        self.scan_percentages = options.scan_percentages
        # By the name of their counts.
        directions: dict[str, str] = {"relocated": self.direction}
        if self.direction == "both":
            directions = dict(zip(("relocated", "relocated_lower"), STATED, strict=True))
        two_sided = self.alternative == "two_sided"
        self.sides = {
            name: Side(self.cohort, self.rows, self.moved, direction, two_sided)
            for name, direction in directions.items()
        }
        relocation = self.sides["relocated"].relocation
        self.auto, self.alpha = options.auto, options.alpha
        allowed = budget(options.permutations, relocation.traits.values.size)
        self.rearrangements = relocation.shuffles(allowed, options.seed)
        if self.rearrangements.exact:
            self.permutations = max(self.permutations, self.rearrangements.count)
        self.tests = len(self.sides) * len(self.rows) * len(self.percentages)

    def row_labels(self) -> list[Any]:
        return [*self.sides, *np.asarray(self.cohort.features)[self.rows], *self.percentages]

    def resolution(self) -> Info:
        return self.rearrangements.resolution(self.auto, factor=len(self.sides))

    def counter(self, tests: Integers) -> RowCounter:
        side_of, own = np.divmod(tests, self.tests // len(self.sides))
        sides = [
            side.counter(self.rearrangements, own[side_of == number])
            for number, side in enumerate(self.sides.values())
            if number in side_of
        ]

        def count(start: int, stop: int) -> Integers:
            reached = np.concatenate([side(start, stop) for side in sides])
            return np.stack([reached, np.full(len(reached), stop - start)])

        return count

    def tally(self, start: int, stop: int) -> Counts:
        # Also for the traits that `finish` enumerates: which those are depends on
        # `permutations`, and a shard must not.
        return {
            name: side.relocation.tally(self.rearrangements, start, stop)
            for name, side in self.sides.items()
        }

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        return [self._any_percentage(name) for name in self.sides if len(self.percentages) > 1]

    def _any_percentage(self, side: str) -> Sweep:
        work = partial(self.sides[side].relocation.any_percentage, self.rearrangements)
        return Sweep(side, len(self.rows), work)

    def finish(self, counts: Counts, threads: int) -> Result:
        drawn, sides = self.rearrangements, len(self.sides)
        rounds = np.split(counts[ROUNDS], sides, axis=1) if drawn.rounds else [None] * sides
        found = []
        for (name, side), own in zip(self.sides.items(), rounds, strict=True):
            shares = self._any_percentage(name).shares(counts)
            p_any = np.concatenate(shares) if shares else None
            found.append(
                side.columns(drawn, self.permutations, counts.get(name), threads, own, p_any)
            )
        columns = better_of(*found) if self.direction == "both" else found[0]
        higher = columns.pop("higher")
        table = long_table(self.cohort, self.percentages, self.reasons, self.rows, higher, columns)
        table["permutations"] = table["permutations"].fillna(0).astype(int)
        table = table if self.auto else table.drop(columns="permutations")
        info: Info = {
            **drawn.describe(),
            **self.resolution(),
            **self.cohort.describe(),
            "family": "percentage",
            "percentages": self.percentages.tolist(),
            "direction": self.direction,
            "alternative": self.alternative,
        }
        paradox = paradox_warnings(table, "skewness_p", self.direction)
        warnings, tables = (*self.warnings, *paradox, *self._lost_power(table)), {}
        if self.scan:
            scan = self._scanned(threads)
            tables["skewness"] = scan.table
            info["scan"] = {key: scan.info[key] for key in ("direction", "percentages")}
            warnings += estimate_warnings(scan.table)
        return Result("contamination", table, info, tables, warnings)

    def _lost_power(self, table: pd.DataFrame) -> tuple[Notice, ...]:
        """In a skewed trait, moving the long tail makes gaps that the short one cannot match."""
        if "p_doubled" not in table:
            return ()
        p, doubled = table["p"], table["p_doubled"]
        lost = table[(doubled <= self.alpha) & (p > self.alpha) & (p > 5 * doubled)]
        names = lost.sort_values(["p_doubled", "feature"])["feature"].unique()
        if not len(names):
            return ()
        text = (
            f"`direction: {self.direction}` loses power for {counted(len(names), 'trait')} "
            f"({listing(names, 5)}): the values are skewed, so relocating from the other end makes "
            "a wider gap by itself, and p rises for that reason alone. Use `direction: both`, "
            "state the direction in advance, or take logarithms."
        )
        return (warning("direction-loses-power", text),)

    def _scanned(self, threads: int) -> Result:
        # Where the means mislead, only a scan that follows skewness can find the contamination.
        options = ScanOptions.of_call(
            {
                "percentages": self.scan_percentages,
                "direction": self.direction if self.direction in STATED else "skewness",
                "permutations": min(self.permutations, _SCAN_SPLITS),
                "seed": self.rearrangements.seed,
            }
        )
        scan = ScanProblem(self.cohort, options)
        return scan.finish(tally(scan, 0, scan.rearrangements.count, threads), threads)


class InOnePass(ContaminationProblem):
    """For several percentages `finish` goes through every permutation, and can count on its way."""

    def tally(self, start: int, stop: int) -> Counts:
        return {} if len(self.percentages) > 1 else super().tally(start, stop)
