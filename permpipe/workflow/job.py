"""One step as a job runs it: its settings and provenance, and the record of how it ended."""

import platform
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from permpipe import __version__
from permpipe.errors import InputError
from permpipe.workflow.files import TEMPORARY, Digests, write_json
from permpipe.workflow.plan import MANIFEST, Plan, Step

if TYPE_CHECKING:
    from permpipe.workflow.analyses.base import Analysis
    from permpipe.workflow.sources.base import Source

FAILURE = "failure.json"
PROGRESS = "progress"
# Each rule is the function of its name in one of the modules of `steps`.
RULES = {
    "ingest": "data",
    "normalize": "data",
    "permute": "analysis",
    "pool": "analysis",
    "fit": "analysis",
    "adjust": "adjust",
    "report": "report",
    "publish": "publish",
}
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "statsmodels", "snakemake", "nutpie")


@cache
def versions() -> dict[str, str]:
    found = {"permpipe": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


@dataclass
class Job:
    plan: Plan
    step: Step
    threads: int

    @property
    def folder(self) -> Path:
        return self.plan.folder(self.step.id)

    def output_of(self, rule: str, analysis: str = "", dataset: str = "") -> Path:
        return self.plan.folder(self.plan.find(rule, dataset or self.step.dataset, analysis).id)

    @cached_property
    def source(self) -> "Source":
        planned = self.plan.datasets[self.step.dataset]
        return self.plan.config.source(planned.parent, planned.settings)

    @cached_property
    def analysis(self) -> "Analysis":
        return self.plan.config.analysis(self.step.analysis)

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """Nothing here depends on the time, the machine or where the files lie."""
        inputs = self.plan.datasets[self.step.dataset].inputs
        parts: dict[str, Any] = {"dataset": self.source}
        if self.step.analysis:
            parts["analysis"] = self.analysis
        files = [path for part in parts.values() for path in part.files() if str(path) in inputs]
        return {
            "step": self.step.rule,
            "settings": {key: part.portable(lambda path: path.name) for key, part in parts.items()},
            "seed": self.analysis.seed if self.step.analysis else self.plan.config.top.seed,
            "inputs": [{"file": path.name, "sha256": inputs[str(path)]} for path in files],
            "code": self.step.code,
            "versions": versions(),
        }

    def require_unchanged(self, paths: list[Path]) -> None:
        """A result must not be filed under the digest of a file other than the one it read."""
        inputs = self.plan.datasets[self.step.dataset].inputs
        for path in paths:
            if str(path) in inputs and not Digests().match(Path(), {str(path): inputs[str(path)]}):
                raise InputError(f"{path} changed during the run. Run again once it is complete.")

    def report_progress(self, share: float) -> None:
        with suppress(OSError):
            (self.folder / PROGRESS).write_text(f"{share:.3f}")

    def finish(self, files: list[Path], **facts: Any) -> None:
        digests = Digests()
        recorded = {str(path.relative_to(self.plan.out)): digests(path) for path in files}
        seconds = round(time.monotonic() - self._began, 2)
        write_json(self.folder / MANIFEST, {"files": recorded, "seconds": seconds, **facts})

    def run(self) -> None:
        self._began = time.monotonic()
        self.folder.mkdir(parents=True, exist_ok=True)
        for leftover in self.folder.glob(TEMPORARY):
            leftover.unlink(missing_ok=True)
        module = import_module(f"permpipe.workflow.steps.{RULES[self.step.rule]}")
        try:
            with blamed_on(self.plan, self.step.dataset, self.step.analysis):
                getattr(module, self.step.rule)(self)
        finally:
            (self.folder / PROGRESS).unlink(missing_ok=True)


@contextmanager
def blamed_on(plan: Plan, dataset: str, analysis: str) -> Iterator[None]:
    """Begin the message of a mistake with its analysis, and its dataset if there are several."""
    try:
        yield
    except InputError as error:
        places = [plan.config.at("analyses", analysis)] if analysis else []
        places += [f"dataset {dataset}"] * (len(plan.datasets) > 1)
        raise InputError(f"{', '.join(places)}: {error}" if places else str(error)) from None


def run_job(out: Path, step_id: str, threads: int) -> int:
    """Run a step of the saved plan, and return the exit status."""
    plan = Plan.load(out)
    job = Job(plan, plan.steps[step_id], threads)
    try:
        job.run()
    except Exception as error:
        mistake = isinstance(error, InputError)
        cause = "".join(traceback.format_exception_only(error)).strip()
        message = str(error) if mistake else f"`{job.step}` failed: {cause:.300}"
        with suppress(OSError):
            write_json(job.folder / FAILURE, {"message": message, "mistake": mistake})
        print(message if mistake else traceback.format_exc(), flush=True)
        return 2 if mistake else 1
    (job.folder / FAILURE).unlink(missing_ok=True)
    return 0
