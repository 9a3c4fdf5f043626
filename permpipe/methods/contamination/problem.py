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
from permpipe.methods.contamination.cohort import as_cohort, as_percentages
from permpipe.methods.contamination.columns import TraitGrid, paradox_warnings
from permpipe.methods.contamination.options import STATED, ContaminationOptions
from permpipe.methods.contamination.scan import ScanProblem, estimate_warnings
from permpipe.methods.contamination.side import Side, better_of
from permpipe.notices import Notice, warning
from permpipe.result import Result

_SCAN_SPLITS = 10_000  # the scan only asks on which side of 0.05 a p-value lies


class ContaminationProblem(Problem):
    """See `contamination_test`."""

    rearrangements: Shuffles

    def __init__(self, y: Any, positive: Any, strata: Any, options: ContaminationOptions) -> None:
        self.options, self.direction = options, options.direction
        self.permutations = options.shared_permutations
        self.cohort = as_cohort(y, positive, strata)
        self.warnings = self.cohort.warnings
        self.percentages = as_percentages(options.percentages, int((~self.cohort.positive).sum()))
        self.grid = TraitGrid(self.cohort, self.percentages)
        self.family_size = len(self.grid.rows)
        # By the name of their counts.
        directions: dict[str, str] = {"relocated": self.direction}
        if self.direction == "both":
            directions = dict(zip(("relocated", "relocated_lower"), STATED, strict=True))
        two_sided = options.alternative == "two_sided"
        self.sides = {name: Side(self.grid, way, two_sided) for name, way in directions.items()}
        relocation = self.sides["relocated"].relocation
        allowed = budget(options.permutations, relocation.traits.values.size)
        self.rearrangements = relocation.shuffles(allowed, options.seed)
        if self.rearrangements.exact:
            self.permutations = max(self.permutations, self.rearrangements.count)
        self.tests = len(self.sides) * self.family_size * len(self.percentages)

    def row_labels(self) -> list[Any]:
        return [*self.sides, *np.asarray(self.cohort.features)[self.grid.rows], *self.percentages]

    def resolution(self) -> Info:
        return self.rearrangements.resolution(self.options.auto, factor=len(self.sides))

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
        """For `p_any_percentage`, which with one percentage is `p`."""
        drawn = self.rearrangements
        return [
            Sweep(name, self.family_size, partial(side.relocation.any_percentage, drawn))
            for name, side in self.sides.items()
            if len(self.percentages) > 1
        ]

    def finish(self, counts: Counts, threads: int) -> Result:
        drawn, sides = self.rearrangements, len(self.sides)
        rounds = np.split(counts[ROUNDS], sides, axis=1) if drawn.rounds else [None] * sides
        # A side without counts gets them and its `p_any_percentage` from one pass.
        p_any = {x.name: x.result(counts, threads) for x in self.sweeps(counts) if x.name in counts}
        found = [
            side.columns(drawn, self.permutations, counts.get(name), threads, own, p_any.get(name))
            for (name, side), own in zip(self.sides.items(), rounds, strict=True)
        ]
        columns = better_of(*found) if self.direction == "both" else found[0]
        table = self.grid.table(columns.pop("higher"), columns)
        table["permutations"] = table["permutations"].fillna(0).astype(int)
        table = table if self.options.auto else table.drop(columns="permutations")
        info: Info = {
            **drawn.describe(),
            **self.resolution(),
            **self.grid.describe(),
            "direction": self.direction,
            "alternative": self.options.alternative,
        }
        paradox = paradox_warnings(table, "skewness_p", self.direction)
        warnings, tables = (*self.warnings, *paradox, *self._lost_power(table)), {}
        if self.options.skewness_scan:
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
        lost = table[(doubled <= self.options.alpha) & (p > self.options.alpha) & (p > 5 * doubled)]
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
        direction = self.direction if self.direction in STATED else "skewness"
        splits, seed = min(self.permutations, _SCAN_SPLITS), self.options.seed
        scan = ScanProblem(self.cohort, self.options.scan_percentages, direction, splits, seed)
        return scan.finish(tally(scan, 0, scan.rearrangements.count, threads), threads)


class InOnePass(ContaminationProblem):
    """For several percentages `finish` goes through every permutation, and can count on its way."""

    def tally(self, start: int, stop: int) -> Counts:
        return {} if len(self.percentages) > 1 else super().tally(start, stop)
