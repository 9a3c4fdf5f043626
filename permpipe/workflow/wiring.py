"""The plan as the Snakefile needs it: targets, inputs and resources."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from permpipe.allowance import usable_megabytes
from permpipe.code_digest import WORKFLOW
from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.estimates import Estimates
from permpipe.workflow.execution import LAUNCHED
from permpipe.workflow.failures import note_cause, record_causes
from permpipe.workflow.files import digest_of, now, read_json
from permpipe.workflow.lock import BusyError, Lock
from permpipe.workflow.notify import tell
from permpipe.workflow.plan import MANIFEST, STATE, Plan, Step, slug
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import begin, record_refusal
from permpipe.workflow.slurm import end_jobs, keep_run_name, require_plain_paths
from permpipe.workflow.snakemake_internals import Workflow, overhear
from permpipe.workflow.states import Status
from permpipe.workflow.status import STATUS, conclude, errors_in, mark_running
from permpipe.workflow.yaml_text import read_yaml, retyped

_WHOLE = 1_000_000  # this machine's cores, in the unit of `local_share`


def _config(given: dict[str, Any], files: list[Path]) -> Config:
    """Snakemake has parsed and merged the config. Go back to the file for its own spelling."""
    if "configfile" in given:
        files = [Path(given["configfile"])]
    elif "datasets" not in given and not files:
        files = [WORKFLOW / "config" / "config.yaml"]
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
        self._workflow = Workflow(workflow)
        self._launched = config.get(LAUNCHED)
        self._lock: Lock | None = None
        self._concluded, self._started = False, now()
        self._files = [Path(config["configfile"])] if "configfile" in config else []
        self._small: dict[str, bool] = {}
        try:
            self.out, self.plan = self._planned(config)
            self._estimates = Estimates(self.plan)
            self._workflow.limit(local_share=_WHOLE, local_megabytes=usable_megabytes())
            self._by_key = {(slug(x.dataset), x.key): x for x in self.plan.steps.values()}
            overhear(self._hear)
            self._workflow.around_jobs(self._before_jobs, self._after_jobs)
            if self._lock and not self.plan.pending():  # no job will run to write the index
                self._concluded = True
                self.write_index()
        except (InputError, BusyError) as error:
            print(f"Error: {error}", file=sys.stderr)
            if self._lock:
                self._lock.close()
            if isinstance(error, BusyError):
                sys.exit(75)
            if not (self._concluded or self._workflow.is_dry_run):
                example = WORKFLOW / "config" / "config.yaml"
                path = config.get("configfile") or [example, *self._workflow.config_files][-1]
                record_refusal(
                    Path(path), Path(config["out"]) if "out" in config else None, str(error)
                )
            sys.exit(2)

    def _planned(self, given: dict[str, Any]) -> tuple[Path, Plan]:
        if self._launched:
            return Path(), Plan.load(Path())
        config = _config(given, self._workflow.config_files)
        out = config.out
        if not self._workflow.is_main:
            return out, Plan.load(out)
        if not self._workflow.is_dry_run:
            self._lock = Lock(out)
            end_jobs(out)
        planner = Planner(config, out)
        plan = planner.plan
        if self._lock:
            begin(plan)
            planner.digests.save()
        else:  # a dry run leaves damaged steps in place, where Snakemake takes them for done
            for step in filter(plan.is_finished, plan.pending()):
                print(f"Damaged, and would run again: {step}", file=sys.stderr)
            for error in filter(None, (planned.error for planned in plan.datasets.values())):
                raise InputError(error)
        return out, plan

    def _hear(self, said: str, is_error: bool) -> None:
        if is_error:
            note_cause(self.plan, said)
        elif self._launched and self._workflow.is_main:
            keep_run_name(said)

    def _before_jobs(self) -> None:
        if not self._lock:
            return
        if self._workflow.uses_slurm():
            try:
                require_plain_paths(self.out, Path(), *self._files, *self._workflow.config_files)
            except InputError as error:
                print(f"Error: {error}", file=sys.stderr)
                self._conclude(str(error))
                self._lock.close()
                self._lock = None
                sys.exit(2)
        if self.plan.pending():
            mark_running(self.plan)

    def _after_jobs(self, succeeded: bool) -> None:
        """The rule `index` has not run after a failure, with --touch, or for another target."""
        if not self._lock:
            return
        # A module's user has rules too, whose failure is none of ours.
        failed = not (succeeded or all(map(self.plan.is_finished, self.plan.steps.values())))
        if failed or read_json(self.out / STATUS).get("state") == "running":
            record_causes(self.plan)
            status = self._conclude("Snakemake failed." if failed else "")
            for message in errors_in(status):
                print(f"Error: {message}", file=sys.stderr)

    def write_index(self) -> None:
        """What the command does at its end, for a run of plain Snakemake."""
        if self._launched:
            return
        if (status := self._conclude(""))["exit_status"]:
            raise InputError(" ".join(errors_in(status)))

    def _conclude(self, error: str) -> Status:
        status = conclude(self.plan, "not run", error)
        if trouble := tell(self.plan.config, self.out, status | {"started": self._started}, None):
            print(f"Warning: {trouble}", file=sys.stderr)
        return status

    def stored(self, pattern: str) -> str:
        return str(self.out / STATE / "steps" / pattern)

    def logged(self, pattern: str) -> str:
        return str(self.out / "logs" / pattern)

    def _manifest(self, step_id: str) -> str:
        return self.stored(f"{step_id}/{MANIFEST}")

    def _step(self, wildcards: Any) -> Step:
        return self._by_key[wildcards.dataset, wildcards.get("key") or wildcards.shard]

    def planned(self, pattern: str) -> Callable[[Any], list[str]]:
        """An input function: `pattern`, for each of the job's earlier steps that it matches.

        Snakemake cannot fill these wildcards itself, because every step has its own digest. The
        files count as ancient: a step's name, not a date, says whether it is current.
        """
        from snakemake.io import ancient

        folder, file = pattern.rsplit("/", 1)
        rule = re.findall(r"/(\w+)-[^/]*$", folder)[0]

        def files(wildcards: Any) -> list[str]:
            step = self._step(wildcards)
            needs = [self.plan.steps[need] for need in step.needs]
            # Snakemake would repeat a finished step after one before it has been made again.
            if step.done and (self._launched == "pending" or not all(x.done for x in needs)):
                return []
            return [ancient(self.stored(f"{x.id}/{file}")) for x in needs if x.rule == rule]

        return files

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

    def command(self, wildcards: Any) -> str:
        """Rules run their script through the shell: `script:` does not quote Python's path."""
        python = "python" if self._workflow.uses_conda() else sys.executable
        script = WORKFLOW / "scripts" / "run_step.py"
        return shlex.join([python, str(script), str(self.out), self._step(wildcards).id])

    def is_small(self, rule: str) -> bool:
        """Whether the rule's jobs should run where Snakemake does, and skip a cluster's queue."""
        if rule not in self._small:
            steps = (x for x in self.plan.pending() if x.rule == rule)
            small = (self._estimates(x).small for x in steps)
            self._small[rule] = self._workflow.is_main and all(small)
        return self._small[rule]

    def _is_local(self, step: Step) -> bool:
        on_cluster = step.rule in ("permute", "sweep") or not self.is_small(step.rule)
        return self._workflow.is_main and (self._workflow.runs_locally() or not on_cluster)

    def threads(self, wildcards: Any) -> int:
        step = self._step(wildcards)
        wanted = self._estimates(step).threads
        return min(wanted, self._workflow.cores_here()) if self._is_local(step) else wanted

    def local_share(self, wildcards: Any, threads: int) -> int:
        """A share, because the executor, and so the number of cores, is known only by now."""
        step = self._step(wildcards)
        return _WHOLE * threads // self._workflow.cores_here() if self._is_local(step) else 0

    def local_megabytes(self, wildcards: Any, input: Any) -> int:
        step = self._step(wildcards)
        return self._estimates(step).memory(1) if self._is_local(step) else 0

    # Naming `input` makes Snakemake ask only when the inputs exist, and the true size is known.
    def memory(self, wildcards: Any, input: Any, attempt: int) -> int:
        return self._estimates(self._step(wildcards)).memory(attempt)

    def minutes(self, wildcards: Any, input: Any, attempt: int) -> int:
        return self._estimates(self._step(wildcards)).minutes(attempt)
