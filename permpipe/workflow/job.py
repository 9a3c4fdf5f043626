"""One step as a job runs it: its settings and provenance, and the record of what it wrote."""

import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from permpipe import __version__
from permpipe.errors import InputError, Unsupported
from permpipe.progress import reported_to
from permpipe.workflow.files import TEMPORARY, Digests, digest_as_written, write_json
from permpipe.workflow.plan import MANIFEST, NOTICE, PROGRESS, Plan, Step

if TYPE_CHECKING:
    from permpipe.data.sources import Source
    from permpipe.methods.analysis import Analysis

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
        planned = self.plan.datasets[self.step.dataset]
        parts: dict[str, Any] = {"dataset": self.source} if planned.kind == "dataset" else {}
        if self.step.analysis:
            parts["analysis"] = self.analysis
        paths = [path for part in parts.values() for path in part.files()]
        inputs = [(x.name, planned.inputs[str(x)]) for x in paths if str(x) in planned.inputs]
        for member in planned.members if planned.kind != "dataset" else ():
            own = self.plan.datasets[member].inputs.items()
            inputs += [(f"{member}: {Path(path).name}", digest) for path, digest in own]
        return {
            "step": self.step.rule,
            "settings": {key: part.portable(lambda path: path.name) for key, part in parts.items()},
            "seed": self.analysis.seed if self.step.analysis else self.plan.config.top.seed,
            "inputs": [{"file": name, "sha256": digest} for name, digest in inputs],
            "code": self.step.code,
            "versions": versions(),
        }

    def require_unchanged(self, paths: list[Path]) -> None:
        """A result must not be filed under the digest of a file other than the one it read."""
        inputs = self.plan.datasets[self.step.dataset].inputs
        for path in paths:
            if str(path) in inputs and not Digests().match(Path(), {str(path): inputs[str(path)]}):
                raise InputError(f"{path} changed during the run. Run again once it is complete.")

    def _report_progress(self, share: float) -> None:
        with suppress(OSError):
            (self.folder / PROGRESS).write_text(f"{share:.6f}")

    def tell(self, warnings: Sequence[str]) -> None:
        """The terminal shows them at once. They are no part of a result."""
        with suppress(OSError):
            (self.folder / NOTICE).write_text(" ".join(warnings), encoding="utf-8")

    def finish(self, files: list[Path], **facts: Any) -> None:
        recorded = {str(x.relative_to(self.plan.out)): digest_as_written(x) for x in files}
        seconds = round(time.monotonic() - self._began, 2)
        write_json(self.folder / MANIFEST, {"files": recorded, "seconds": seconds, **facts})

    def run(self, work: Callable[["Job"], None]) -> None:
        self._began = time.monotonic()
        self.folder.mkdir(parents=True, exist_ok=True)
        for leftover in self.folder.glob(TEMPORARY):
            leftover.unlink(missing_ok=True)
        try:
            blame = blamed_on(self.plan, self.step.dataset, self.step.analysis)
            with blame, reported_to(self._report_progress):
                work(self)
        finally:
            (self.folder / PROGRESS).unlink(missing_ok=True)


@contextmanager
def blamed_on(plan: Plan, dataset: str, analysis: str) -> Iterator[None]:
    """Begin the message of a mistake with its analysis, and its dataset if there are several."""
    try:
        yield
    except InputError as error:
        places = [plan.config.at_fault(analysis, error.key)] if analysis else []
        datasets = [name for name, x in plan.datasets.items() if x.kind == "dataset"]
        if len(datasets) > 1 and dataset in datasets:
            places.append(f"dataset {dataset}")
        text = f"{', '.join(places)}: {error}" if places else str(error)
        kind = type(error) if isinstance(error, Unsupported) else InputError
        raise kind(text, error.key) from None
