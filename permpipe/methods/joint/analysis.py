"""What the workflow asks of a method that has a joint null. It follows from the uses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from permpipe.errors import counted
from permpipe.methods.analysis import MOST_SWEEPS, ResamplingAnalysis
from permpipe.methods.joint.options import JointOptions
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.notices import Notice

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.engine.problem import Problem
    from permpipe.result import Result


class JointAnalysis(JointOptions, ResamplingAnalysis):
    finish_only = frozenset({"combine", "sets", "weights", "k", "confidence", "tail", "bounds"})

    def modules(self) -> list[str]:
        return [*super().modules(), *(use.__module__ for use in self.uses().values())]

    def settings_of_counts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        stops_sooner = {"tail": True} if self.tail and self.auto else {}
        return super().settings_of_counts(settings) | stops_sooner

    def in_rounds(self) -> bool:
        return True

    def counters(self) -> list[str]:
        keys = [use.key_of(name, self) for name, use in self.uses().items() if use.has_counts()]
        return [*keys, "of each term"] if self.uses_within_terms() else keys

    def most_sweeps(self) -> int:
        limits = [use.most_sweeps(self.shared_permutations) for use in self.uses().values()]
        if set(self.combiners()) - {ENRICHMENT}:
            limits.append(MOST_SWEEPS)
        return min(min(filter(None, limits), default=0), MOST_SWEEPS)

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        passes = len(self.combiners()) + sum(not use.has_counts() for use in self.uses().values())
        each = self.seconds_per_permutation(features, samples) + 3e-8 * features
        held = features if "simes" in self.combine and self.sets is None else 200 * passes
        count = self.shared_permutations
        passes += self.auto and self.needs_joint_null()
        estimating = self.tail * features * samples * 1e-4
        return passes * each * count + estimating, 16e-6 * min(held * count, 2**28)

    def resolution_warnings(self, problem: Problem, tests: int) -> list[Notice]:
        from permpipe.multiplicity.adjusting import unused_weights

        unused = [] if self.weights is None else unused_weights(self.adjust)
        return [*super().resolution_warnings(problem, tests), *unused]

    def tested_sets(self, result: Result) -> tuple[pd.DataFrame, pd.DataFrame, str] | None:
        """The first combiner's tests, those that count as discoveries, and by what."""
        if (table := result.tables.get("combined")) is None:
            return None
        table = table[(table["method"] == table["method"].iloc[0]) & table["p"].notna()]
        column = result.deciding_column if result.deciding_column in table else "p"
        found = table[table[column] <= self.alpha]
        return None if table.empty else (table, found, f"({column} ≤ {self.alpha})")

    def headline_of_sets(self, result: Result) -> str:
        """What follows the sentence about the features."""
        if not (tested := self.tested_sets(result)):
            return ""
        table, found, rule = tested
        if self.sets is None:
            return f" All together: p = {table['p'].iloc[0]:.2g} ({table['method'].iloc[0]})."
        if table["method"].iloc[0] != ENRICHMENT:
            # After a bound, "So are" would call the sets real.
            start = "An effect shows in" if result.info.get("bounds") else "So are"
            return f" {start} {len(found):,} of {counted(len(table), 'set')} {rule}."
        up = (found["direction"] == "up").sum()
        sets = counted(len(table), "set" if table["term"].nunique() == 1 else "set test")
        ways = f": {up:,} up and {len(found) - up:,} down" if len(found) else ""
        return f" {len(found):,} of {sets} are enriched {rule}{ways}."
