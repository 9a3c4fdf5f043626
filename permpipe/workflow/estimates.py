"""What a step will need, from the size of its problem. Guesses err on the generous side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from permpipe.engine.rounds import JOINT_DRAWS
from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.methods.options import Discoveries
from permpipe.workflow.files import files_in
from permpipe.workflow.plan import Plan, Step

_INTERPRETER_MB = 700  # with numba compiling
_COPIES = 12  # of the matrix that a job may hold at once
_MOST_THREADS = 8
_WATCHED = 3000  # features that the page across batches keeps, whose module loads numerics


@dataclass(frozen=True)
class Estimate:
    seconds: float  # on one thread
    megabytes: float
    divisible: bool = False

    @property
    def threads(self) -> int:
        return min(_MOST_THREADS, math.ceil(self.seconds / 3)) if self.divisible else 1

    @property
    def small(self) -> bool:
        """Not worth a wait in a cluster's queue."""
        return self.seconds < 60 and self.megabytes < 2000

    def minutes(self, attempt: int) -> int:
        return math.ceil(5 + 3 * self.seconds / self.threads / 60) * 2 ** (attempt - 1)

    def memory(self, attempt: int) -> int:
        return math.ceil(self.megabytes) * 2 ** (attempt - 1)


class Estimates:
    """`shapes` are those of the datasets that the caller has read."""

    def __init__(self, plan: Plan, shapes: Mapping[str, tuple[int, int]] | None = None) -> None:
        self._plan, self._guessed = plan, dict(shapes or {})

    def _shape(self, dataset: str) -> tuple[int, int]:
        """Samples and features: as ingested, or until then from the size of the files."""
        planned = self._plan.datasets[dataset]
        if planned.kind != "dataset":
            samples, features = zip(*map(self._shape, planned.members), strict=True)
            if planned.kind == "summary":  # which reads a result of each, and no samples
                return len(samples), max(features)
            return sum(samples), min(max(features), _WATCHED)
        shape = self._plan.manifest(self._plan.find("ingest", dataset).id).get("shape")
        if shape and min(shape):
            return shape[0], shape[1]
        if dataset not in self._guessed:
            paths = map(Path, self._plan.datasets[dataset].inputs)
            files = [file for path in paths for file in files_in(path) if file.exists()]
            packed = (".gz", ".xlsx", ".ods", ".parquet", ".h5ad", ".rds", ".rda", ".RData", ".mtx")
            cells = sum(file.stat().st_size / (2 if file.suffix in packed else 6) for file in files)
            rows = max(30, round(cells / 20_000))
            self._guessed[dataset] = rows, max(1, round(cells / rows))
        return self._guessed[dataset]

    def __call__(self, step: Step) -> Estimate:
        samples, features = self._shape(step.dataset)
        cells = samples * features
        seconds, megabytes = 1 + cells * 2e-7, _INTERPRETER_MB + _COPIES * 8e-6 * cells
        if step.rule == "publish":
            return Estimate(0.1, 100)
        if step.rule in ("report", "drift"):
            analyses = len(self._plan.datasets[step.dataset].analyses)
            return Estimate(seconds * (2 + analyses) + 1e-9 * cells * samples, megabytes)
        if step.rule in ("permute", "sweep", "pool", "fit"):
            analysis = self._plan.config.analyses[step.analysis]
            if isinstance(analysis.features, Discoveries):
                features = analysis.features.top or math.ceil(features / 10)
            work, memory = analysis.finishing_cost(features, samples)
            if step.rule == "sweep":
                work /= step.detail["of"]
            elif swept := sum(self._plan.steps[x].rule == "sweep" for x in step.needs):
                work /= swept  # what is left is mostly less than one sweep
                memory += 5e-5 * swept * getattr(analysis, "shared_permutations", 0)
            if step.rule == "permute" and isinstance(analysis, ResamplingAnalysis):
                count = step.detail["stop"] - step.detail["start"]
                if analysis.auto and analysis.in_rounds():  # suppose that a fifth go on to the end
                    count = math.ceil(count / 5)
                elif analysis.auto:
                    count = min(count, JOINT_DRAWS)
                work, memory = count * analysis.seconds_per_permutation(features, samples), 0
            # A short fit's chains mostly wait on each other, so other jobs use the cores better.
            divisible = step.rule != "fit" or work > 600
            return Estimate(seconds + work, megabytes + memory, divisible)
        return Estimate(seconds, megabytes, divisible=step.rule == "ingest")
