"""The plan as the Snakefile needs it: targets, inputs and resources."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import yaml

from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.estimates import Estimate, Estimates
from permpipe.workflow.files import digest_of
from permpipe.workflow.lock import BusyError, lock
from permpipe.workflow.packaged import workflow_folder
from permpipe.workflow.plan import MANIFEST, STATE, Plan, Step
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import LAUNCHED, begin, record_refusal
from permpipe.workflow.status import conclude, errors_in, is_finished, mark_running
from permpipe.workflow.yaml_text import read_yaml, retyped


def _config(given: dict[str, Any], files: list[Path]) -> Config:
    """Snakemake has parsed and merged the config. Go back to the file for its own spelling."""
    if "configfile" in given:
        files = [Path(given["configfile"])]
    elif "datasets" not in given and not files:
        files = [workflow_folder() / "config" / "config.yaml"]
    overrides = {key: value for key, value in given.items() if key != "configfile"}
    for path in reversed(files):
        if "datasets" not in given:
            base = Config.read(path)
            return Config(base.tree | overrides, base.folder, base.label, base.lines).checked()
        text, lines = read_yaml(path)
        typed = yaml.safe_load(path.read_bytes())
        for key in [None, *(typed if isinstance(typed, dict) else ())]:  # a module's own section
            inner = typed if key is None else typed[key]
            if isinstance(inner, dict) and "datasets" in inner:
                tree = retyped(overrides, inner, text if key is None else text.get(key))
                own_lines = lines if key is None else {}
                return Config(tree, path.absolute().parent, str(path), own_lines).checked()
    return Config(overrides, Path.cwd(), "config").checked()


class Wiring:
    def __init__(self, config: dict[str, Any], workflow: Any) -> None:
        self._workflow = workflow
        self._launched = config.get(LAUNCHED)
        self._lock: IO[bytes] | None = None
        self._concluded = False
        try:
            self.out, self.plan = self._planned(config)
            self._estimates = Estimates(self.plan)
            if self._lock and not self.plan.pending():  # no job will run to write the index
                self._concluded = True
                self.write_index(failed=False)
        except (InputError, BusyError) as error:
            print(f"Error: {error}", file=sys.stderr)
            if self._lock:
                self._lock.close()
            if isinstance(error, BusyError):
                sys.exit(75)
            if not (self._concluded or workflow.output_settings.dryrun):
                example = workflow_folder() / "config" / "config.yaml"
                path = config.get("configfile") or [example, *workflow.configfiles][-1]
                record_refusal(
                    Path(path), Path(config["out"]) if "out" in config else None, str(error)
                )
            sys.exit(2)

    def _planned(self, given: dict[str, Any]) -> tuple[Path, Plan]:
        if self._launched:
            return Path(), Plan.load(Path())
        workflow = self._workflow
        config = _config(given, [Path(path) for path in workflow.configfiles])
        out = config.out
        if not workflow.is_main_process:
            return out, Plan.load(out)
        if not workflow.output_settings.dryrun:
            self._lock = lock(out)
        planner = Planner(config, out)
        plan = planner.plan
        if self._lock:
            begin(plan)
            planner.digests.save()
        else:  # a dry run leaves damaged steps in place, where Snakemake takes them for done
            for step in filter(lambda step: is_finished(plan, step), plan.pending()):
                print(f"Damaged, and would run again: {step}", file=sys.stderr)
            for error in filter(None, (planned.error for planned in plan.datasets.values())):
                raise InputError(error)
        return out, plan

    def mark_running(self) -> None:
        if self._lock:
            mark_running(self.plan)

    def write_index(self, *, failed: bool) -> None:
        """What the command does at its end, for a run of plain Snakemake."""
        if self._launched:
            return
        status = conclude(self.plan, "not run", "Snakemake failed." * failed)
        if status["exit_status"] and not failed:
            raise InputError(" ".join(errors_in(status)))
        for message in errors_in(status):
            print(f"Error: {message}", file=sys.stderr)

    def _manifest(self, step_id: str) -> str:
        return str(self.out / STATE / "steps" / step_id / MANIFEST)

    def output(self, rule: str) -> str:
        return self._manifest(f"{{dataset}}/{rule}-{{key}}")

    def log(self, rule: str) -> str:
        return str(self.out / "logs" / "{dataset}" / f"{rule}-{{key}}.log")

    def _step(self, rule: str, wildcards: Any) -> Step:
        return self.plan.steps[f"{wildcards.dataset}/{rule}-{wildcards.key}"]

    def needs(self, rule: str) -> Callable[[Any], list[str]]:
        """Inputs count as ancient: a step's name, not a date, says whether it is current."""
        from snakemake.io import ancient

        def manifests(wildcards: Any) -> list[str]:
            step = self._step(rule, wildcards)
            # Snakemake would repeat a finished step after mending a damaged one before it.
            settled = step.done and self._launched == "pending"
            return [] if settled else [ancient(self._manifest(need)) for need in step.needs]

        return manifests

    def targets(self) -> list[str]:
        steps = self.plan.pending() if self._launched == "pending" else self.plan.steps.values()
        return [self._manifest(step.id) for step in steps]

    def final(self) -> list[str]:
        """The command writes the index itself, whatever fails."""
        return [] if self._launched or self._concluded else [str(self.out / "index.html")]

    def state(self) -> str:
        """Changes when the index must."""
        return digest_of([[x.steps[-1:], x.waiting, x.error] for x in self.plan.datasets.values()])

    def dataset_pattern(self) -> str:
        names = (re.escape(name) for name, planned in self.plan.datasets.items() if planned.steps)
        return "|".join(names) or "(?!)"

    def published(self, wildcards: Any) -> str:
        return self._manifest(self.plan.datasets[wildcards.name].steps[-1])

    def command(self, rule: str) -> Callable[[Any], str]:
        """Rules run their script through the shell: `script:` does not quote Python's path."""

        def words(wildcards: Any) -> str:
            methods = self._workflow.deployment_settings.deployment_method
            python = "python" if any(x.name == "CONDA" for x in methods) else sys.executable
            script = workflow_folder() / "scripts" / "run_step.py"
            return shlex.join([python, str(script), str(self.out), self._step(rule, wildcards).id])

        return words

    def is_small(self, rule: str) -> bool:
        """Whether the rule's jobs should run where Snakemake does, and skip a cluster's queue."""
        if not self._workflow.is_main_process:
            return False
        return all(self._estimates(x).small for x in self.plan.pending() if x.rule == rule)

    def _estimate(self, rule: str, wildcards: Any) -> Estimate:
        return self._estimates(self._step(rule, wildcards))

    def threads(self, rule: str) -> Callable[[Any], int]:
        return lambda wildcards: self._estimate(rule, wildcards).threads

    # Naming `input` makes Snakemake ask only when the inputs exist, and the true size is known.
    def memory(self, rule: str) -> Callable[..., int]:
        return lambda wildcards, input, attempt: self._estimate(rule, wildcards).memory(attempt)

    def minutes(self, rule: str) -> Callable[..., int]:
        return lambda wildcards, input, attempt: self._estimate(rule, wildcards).minutes(attempt)
