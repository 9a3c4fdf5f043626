"""What a run will cost, from timing a little of each prepared analysis."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from permpipe.engine.problem import Problem
from permpipe.engine.rounds import ENOUGH, FIRST_ROUND, GROWTH, JOINT_DRAWS
from permpipe.errors import counted, time_in_words
from permpipe.methods.analysis import Analysis, ResamplingAnalysis
from permpipe.methods.options import Discoveries
from permpipe.notices import Notice, warning
from permpipe.workflow.estimates import Estimates
from permpipe.workflow.plan import Plan, Step

TOO_LONG = 6 * 3600  # seconds, from which a setting is named
_PROBE = 0.05  # seconds for which rearrangements are timed
_RANKING = 4e-8  # seconds to turn one null value into a p-value and combine it
_START, _STEP = 3.0, 0.3  # seconds to load the libraries, and to launch a step


class Cost(NamedTuple):
    """Seconds on one core."""

    permuting: float
    sets: float
    finishing: float

    def warnings(self, problem: Problem, cores: int) -> list[Notice]:
        if sum(self) / cores < TOO_LONG:
            return []
        cause = "finishing it is slow. Choose fewer `features`, or a simpler `adjust` or `combine`"
        if self.sets == max(self):
            cause = (
                f"its `sets` have {problem.members_of_sets:,} members, and each is computed anew. "
                "Use fewer sets or `permutations`, or `combine: enrichment`"
            )
        elif self.permuting == max(self):
            cause = (
                f"it takes {counted(max(problem.family_size, 1), 'test')} through up to "
                f"{problem.rearrangements.count:,} rearrangements. Lower `permutations`, test "
                "fewer `features` or groups, or use a cluster"
            )
        taken = time_in_words(sum(self) / cores)
        text = f"This analysis will take about {taken} on {counted(cores, 'core')}: {cause}."
        return [warning("slow-analysis", text)]


def _timed(work: Callable[[int, int], Any], most: int) -> tuple[float, int, Any]:
    """Seconds for each rearrangement, how many were timed, and their counts."""
    work(0, 1)  # which compiles
    size = 8
    while True:
        size, began = min(size, most), time.perf_counter()
        counts = work(0, size)
        if (taken := time.perf_counter() - began) > _PROBE or size == most:
            return taken / size, size, counts
        size *= 4


def _in_rounds(problem: Problem) -> tuple[float, float]:
    """Seconds for one rearrangement of all rows, and for all the rounds."""
    drawn, tests = problem.rearrangements, problem.tests
    rate, size, counts = _timed(problem.counter(np.arange(tests)), min(FIRST_ROUND, drawn.count))
    # Of the rows with no effect, each round takes as many rearrangements as the one before.
    seconds = rate * (min(FIRST_ROUND, drawn.count) + (GROWTH - 1) * ENOUGH * len(drawn.rounds))
    # Those that no rearrangement has reached, beyond chance, are supposed to go on to the end.
    lasting = max(1, round(np.sum(counts[0] == 0) - tests / (size + 1)))
    few = _timed(problem.counter(np.arange(lasting)), min(drawn.count, 8 * FIRST_ROUND))[0]
    return rate, seconds + few * drawn.count


def cost_of(analysis: Analysis, problem: Problem, features: int, samples: int) -> Cost:
    drawn, rate, permuting = problem.rearrangements, 0.0, 0.0
    if drawn.rounds and problem.tests:
        rate, permuting = _in_rounds(problem)
    elif drawn.count and not drawn.rounds:
        rate = _timed(problem.tally, min(drawn.count, JOINT_DRAWS))[0]
        permuting = rate * drawn.count
    each = (_RANKING + rate / max(problem.family_size, 1)) * drawn.joint().count
    # That guess is meant for a cluster's time limit, and so is generous.
    finishing = analysis.finishing_cost(features, samples)[0] / 3
    return Cost(permuting, each * problem.members_of_sets, finishing)


def may_be_long(analysis: ResamplingAnalysis, problem: Problem, samples: int) -> bool:
    """By a generous guess, so that an ordinary run need time nothing."""
    drawn = problem.rearrangements
    each = analysis.seconds_per_permutation(problem.family_size, samples)
    sets = _RANKING * problem.members_of_sets * drawn.joint().count
    return 10 * (each * drawn.count / (20 if drawn.rounds else 1) + sets) > TOO_LONG


class Forecast:
    """Of the steps that are still to run. `permpipe check` fills it in as it reads."""

    def __init__(self, plan: Plan, cores: int) -> None:
        self._plan, self._cores = plan, cores
        self._shapes: dict[str, tuple[int, int]] = {}
        self._seconds = self._bytes = 0.0

    def _pending(self, dataset: str, analysis: str) -> list[Step]:
        return [x for x in self._plan.steps_of(dataset, analysis) if not x.done]

    def add_dataset(self, name: str, samples: int, features: int) -> None:
        self._shapes[name], steps = (samples, features), self._pending(name, "")
        self._seconds += len(steps) * 2e-7 * samples * features
        stored = sum(x.rule in ("ingest", "normalize") for x in steps)
        self._bytes += stored * 8 * samples * features + (3e6 if steps else 0)

    def add_analysis(self, dataset: str, name: str, problem: Problem) -> list[Notice]:
        """Returns a warning if it would take very long."""
        steps, analysis = self._pending(dataset, name), self._plan.config.analyses[name]
        if all(x.rule == "adjust" for x in steps):
            return []
        (samples, features), share = self._shapes[dataset], 1.0
        if isinstance(analysis.features, Discoveries):
            share = min(1, (analysis.features.top or features / 10) / features)
        shards = sum(x.rule == "permute" for x in steps)
        cost = cost_of(analysis, problem, math.ceil(features * share), samples)
        cost = cost._replace(
            permuting=cost.permuting * share if shards else 0, sets=cost.sets * share
        )
        self._seconds += sum(cost) / self._cores
        self._bytes += problem.family_size * share * (500 + 12 * shards)
        return cost.warnings(problem, self._cores)

    def __str__(self) -> str:
        steps, estimates = self._plan.pending(), Estimates(self._plan, self._shapes)
        seconds = _START + self._seconds + _STEP * len(steps) / self._cores
        memory = max((estimates(step).megabytes for step in steps), default=0) * 1e6
        return (
            f"That takes about {time_in_words(seconds)} on {counted(self._cores, 'core')}, up "
            f"to {_size(memory)} of memory for a step, and about {_size(self._bytes)} of disk."
        )


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{math.ceil(size / 1e6):,} MB"
