"""The steps of a run, as the planner hands them to Snakemake and to each job.

A step is named by a digest of all that decides its result: settings, inputs and code. It is done
when its manifest, which it writes last, lists files that still have their digests.
"""

import os
import re
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from permpipe.workflow.config import Config
from permpipe.workflow.files import Digests, digest_of, read_json, write_json

STATE = ".permpipe"  # the working folder inside the results
PLAN, ARRIVALS = Path(STATE, "plan.json"), Path(STATE, "arrivals.json")
MANIFEST = "manifest.json"
FAILURE = "failure.json"
PROGRESS = "progress"
NOTICE = "notice"  # what the user should hear before the step has finished


def slug(name: str) -> str:
    """A name that is safe in a shell, a wildcard and a Slurm job."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain[:40]}_{digest_of(name)[:8]}"


@dataclass
class Step:
    rule: str
    dataset: str
    analysis: str  # empty for a step of the whole dataset
    key: str  # the digest; a shard's has its range in front
    needs: list[str]  # ids
    code: str
    method: str = ""  # of the analysis
    detail: dict[str, Any] = field(default_factory=dict)
    done: bool = False

    @property
    def id(self) -> str:
        """The step's folder, in the form that the rules' file patterns have."""
        analysis = f"{slug(self.analysis)}-{self.method}-" if self.analysis else ""
        return f"{slug(self.dataset)}/{self.rule}-{analysis}{self.key}"

    def __str__(self) -> str:
        span = " {start:,} to {stop:,}".format(**self.detail) if self.rule == "permute" else ""
        if self.rule == "sweep":
            span = f" {self.detail['number'] + 1} of {self.detail['of']}"
        return f"{self.rule} {self.dataset}{'/' if self.analysis else ''}{self.analysis}{span}"


@dataclass
class Planned:
    """A folder of results: a dataset's, that of the page across its `batches`, or a `summary`'s.

    It has `steps` unless it must wait or its files cannot be read.
    """

    parent: str  # its name in the config
    settings: dict[str, Any]
    analyses: list[str]
    inputs: dict[str, str] = field(default_factory=dict)  # path: digest
    steps: list[str] = field(default_factory=list)  # the last is `publish`
    spare_shards: list[str] = field(default_factory=list)  # unused now, but kept
    waiting: str = ""
    error: str = ""
    kind: Literal["dataset", "batches", "summary"] = "dataset"
    batch: str = ""  # what stands for `{batch}`
    members: list[str] = field(default_factory=list)  # the datasets that it joins or compares


@dataclass
class Plan:
    out: Path
    origin: dict[str, Any]  # the config: its tree, folder, label and lines
    datasets: dict[str, Planned] = field(default_factory=dict)
    steps: dict[str, Step] = field(default_factory=dict)
    # Datasets that had batches and have none now, as when their share is not mounted.
    vanished: list[str] = field(default_factory=list)

    @cached_property
    def config(self) -> Config:
        origin = self.origin
        lines = {tuple(place): line for place, line in origin["lines"]}
        return Config(origin["tree"], Path(origin["folder"]), origin["label"], lines)

    def folder(self, step_id: str) -> Path:
        return self.out / STATE / "steps" / step_id

    def manifest(self, step_id: str) -> dict[str, Any]:
        return read_json(self.folder(step_id) / MANIFEST)

    def is_finished(self, step: Step) -> bool:
        return (self.folder(step.id) / MANIFEST).exists()

    def steps_of(self, dataset: str, analysis: str | None = None) -> list[Step]:
        """All of a dataset's, or those of one analysis; "" for those that are of none."""
        steps = (self.steps[step_id] for step_id in self.datasets[dataset].steps)
        return [step for step in steps if analysis in (None, step.analysis)]

    def find(self, rule: str, dataset: str, analysis: str = "") -> Step:
        return next(step for step in self.steps_of(dataset, analysis) if step.rule == rule)

    def inputs(self, dataset: str) -> dict[str, str]:
        """Digests by path from the results folder, which holds when a whole project moves."""
        return {
            os.path.relpath(path, self.out): x for path, x in self.datasets[dataset].inputs.items()
        }

    def failure(self, step: Step) -> dict[str, Any]:
        """Its `message`, and whether it was the user's `mistake`; empty if it has not failed."""
        return {} if self.is_finished(step) else read_json(self.folder(step.id) / FAILURE)

    def has_damaged_record(self, dataset: str) -> bool:
        """Whether its published manifest is no longer the one that its last step wrote."""
        path, steps = f"{dataset}/{MANIFEST}", self.datasets[dataset].steps
        files = self.manifest(steps[-1]).get("files", {}) if steps else {}
        return path in files and not Digests().match(self.out, {path: files[path]})

    def leading_to(self, step: Step) -> list[Step]:
        """The step, and all that it comes after."""
        found, left = {}, [step.id]
        while left:
            own = self.steps[left.pop()]
            found[own.id] = own
            left += [x for x in own.needs if x not in found]
        return list(found.values())

    def pending(self) -> list[Step]:
        return [step for step in self.steps.values() if not step.done]

    def with_only(self, pending: list[Step]) -> "Plan":
        """A plan that takes all other steps for done."""
        steps = {key: replace(x, done=x not in pending) for key, x in self.steps.items()}
        return replace(self, steps=steps)

    def save(self) -> None:
        """For the jobs, which must all see the plan as it was when the run began."""
        content = {
            "origin": self.origin,
            "datasets": {name: asdict(planned) for name, planned in self.datasets.items()},
            "steps": {step_id: asdict(step) for step_id, step in self.steps.items()},
        }
        write_json(self.out / PLAN, content, indent=None)

    @classmethod
    def load(cls, out: Path) -> "Plan":
        content = read_json(out / PLAN)
        datasets = {name: Planned(**planned) for name, planned in content["datasets"].items()}
        steps = {step_id: Step(**step) for step_id, step in content["steps"].items()}
        return cls(out.absolute(), content["origin"], datasets, steps)
