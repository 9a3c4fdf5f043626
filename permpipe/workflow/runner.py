"""A whole run: lock the folder, plan, launch Snakemake, and record how it ended."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from permpipe.code_digest import with_imports
from permpipe.errors import InputError
from permpipe.workflow import engine, warm
from permpipe.workflow.config import Config, Slurm
from permpipe.workflow.files import now, read_json, require_known_format
from permpipe.workflow.job import FAILURE, PROGRESS, RULES
from permpipe.workflow.lock import lock
from permpipe.workflow.packaged import workflow_folder
from permpipe.workflow.plan import MANIFEST, STATE, Plan
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import profile_arguments
from permpipe.workflow.status import STATUS, Status, conclude, mark_running, write_status
from permpipe.workflow.yaml_text import read_yaml

LAUNCHED = "permpipe_launched"  # the key by which the Snakefile knows that the plan is made
_KEPT_LOG_BYTES = 10**7


@dataclass(frozen=True)
class Options:
    cores: int
    profile: str | None = None
    partition: str | None = None
    account: str | None = None
    snakemake: list[str] = field(default_factory=list)


def begin(plan: Plan) -> None:
    """Under the lock: forget damaged steps and old failures, and save the plan for the jobs."""
    for step in plan.pending():
        for name in (MANIFEST, FAILURE, PROGRESS):
            (plan.folder(step.id) / name).unlink(missing_ok=True)
    plan.save()


def run(
    path: Path, out: Path | None, options: Options, watch: Callable[[Plan], Callable[[], None]]
) -> tuple[Path, Status]:
    """`watch(plan)` returns a function that is called several times a second while jobs run."""
    try:
        config = Config.read(path)
        return _run(config, out or config.out, options, watch)
    except InputError as error:
        record_refusal(path, out, str(error))
        raise


def _run(
    config: Config, out: Path, options: Options, watch: Callable[[Plan], Callable[[], None]]
) -> tuple[Path, Status]:
    started, clock = now(), time.monotonic()
    slurm = Slurm(
        partition=options.partition or config.top.slurm.partition,
        account=options.account or config.top.slurm.account,
    )
    profile = profile_arguments(options.profile, slurm)
    with lock(out):
        planner = Planner(config, out)
        plan, unfinished, error_text = planner.plan, "failed", ""
        try:
            if plan.pending() or options.snakemake:
                begin(plan)
                mark_running(plan)
                error_text = _launch(plan, options, profile, watch(plan))
        except KeyboardInterrupt:
            unfinished, error_text = "interrupted", "Interrupted. The same command resumes."
        seconds = round(time.monotonic() - clock, 1)
        status = conclude(plan, unfinished, error_text, started=started, seconds=seconds)
        planner.digests.save()
    return out, status


def record_refusal(config: Path, out: Path | None, message: str) -> None:
    """Monitoring must hear of a broken config too, in the folder that this config last wrote."""
    with suppress(Exception):  # nothing here may hide the message itself
        if out is None:
            out = Path("results")
            with suppress(InputError, KeyError, TypeError):
                out = Path(read_yaml(config)[0]["out"]).expanduser()
        before = read_json(out / STATUS)
        if before["config"] == str(config.absolute()):
            require_known_format(before["format_version"], out)
            with lock(out):
                run = {"started": now(), "exit_status": 2, "steps_run": 0, "error": message}
                write_status(out, "failed", before["datasets"], config=before["config"], **run)


def _environment(state: Path) -> dict[str, str]:
    environment = dict(os.environ)
    # Snakemake and matplotlib want to write under the home folder, which cron may not have.
    for variable, default in (("XDG_CACHE_HOME", "~/.cache"), ("XDG_CONFIG_HOME", "~/.config")):
        folder = Path(os.path.expanduser(environment.get(variable) or default))  # noqa: PTH111
        with suppress(OSError):
            if folder.is_absolute():
                folder.mkdir(parents=True, exist_ok=True)
        if not (folder.is_absolute() and os.access(folder, os.W_OK)):
            cache = variable == "XDG_CACHE_HOME"
            environment.setdefault("MPLCONFIGDIR", str(state / "cache" / "matplotlib"))
            environment |= {variable: str(state / "cache")} if cache else {}
    return environment


def _modules_needed(plan: Plan) -> list[str]:
    """What the pending steps import, in the order of need."""
    modules = []
    for step in sorted(plan.pending(), key=lambda step: list(RULES).index(step.rule)):
        own = [f"permpipe.workflow.steps.{RULES[step.rule]}"]
        if step.analysis:
            own += [
                type(plan.config.analyses[step.analysis]).__module__,
                "permpipe.kernels.warm_up",
            ]
        elif step.rule == "ingest":
            own += [type(plan.config.sources[plan.datasets[step.dataset].parent]).__module__]
        modules.append((*own, *["statsmodels.stats.multitest"] * (step.rule == "adjust")))
    return [
        *dict.fromkeys(
            x for own in dict.fromkeys(modules) for x in with_imports(own, ("permpipe.plots",))
        )
    ]


def _launch(plan: Plan, options: Options, profile: list[str], tick: Callable[[], None]) -> str:
    """Run Snakemake. Returns what to say if it failed."""
    arguments = [
        *("--snakefile", str(workflow_folder() / "Snakefile"), "--directory", str(plan.out)),
        *("--config", f"{LAUNCHED}={'all' if options.snakemake else 'pending'}"),
        *(["--local-cores", str(options.cores)] if profile else []),
        *(["--cores", str(options.cores)] if options.profile != "slurm" else []),
        # The lock and the manifests do what these would, and need no one to reset them.
        *("--nolock", "--ignore-incomplete", "--rerun-triggers", "mtime", "--drop-metadata"),
        *("--keep-going", "--force-use-threads", "--scheduler", "greedy", "--nocolor"),
        *profile,
        *options.snakemake,
    ]
    path = plan.out / "logs" / "snakemake.log"
    path.parent.mkdir(exist_ok=True)
    if path.exists() and path.stat().st_size > _KEPT_LOG_BYTES:
        path.replace(path.with_suffix(".log.1"))
    shutil.rmtree(plan.out / ".snakemake" / "log", ignore_errors=True)  # copies of that log
    environment = _environment(plan.out / STATE)
    with path.open("ab") as log, TemporaryDirectory(prefix="permpipe-") as private:
        # A cluster's job must do its own work, inside its allocation.
        if sys.platform == "linux" and not profile and not options.snakemake:
            environment[warm.SOCKET] = str(Path(private, "jobs"))
            environment[warm.PRELOAD] = " ".join(_modules_needed(plan))
        offset = log.tell()
        with engine.snakemake(arguments, log, environment, 30 if profile else 1) as child:
            while child.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(0.1)
                tick()
    if child.returncode == 0:
        return ""
    if shutil.disk_usage(plan.out).free < 2**20:
        return f"The disk of {plan.out} is full. Free some space; the same command resumes."
    said = re.findall(
        r"^.*error.*$", path.read_bytes()[offset:].decode(errors="replace"), re.I | re.M
    )
    return f"Snakemake failed{f' ({said[0].strip():.200})' if said else ''}. See {path}"
