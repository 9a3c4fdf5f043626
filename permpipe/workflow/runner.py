"""A whole run: lock the folder, plan, launch Snakemake, and record how it ended."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from permpipe.code_digest import WORKFLOW, with_imports
from permpipe.errors import InputError
from permpipe.workflow import launcher, slurm, warm
from permpipe.workflow.config import Config
from permpipe.workflow.files import no_room, now, read_json, require_known_format
from permpipe.workflow.lock import Lock
from permpipe.workflow.ownership import require_free
from permpipe.workflow.plan import STATE, Plan
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import Options, Profile
from permpipe.workflow.status import STATUS, Status, conclude, mark_running, write_status
from permpipe.workflow.steps import RULES, module_of
from permpipe.workflow.yaml_text import read_yaml

LAUNCHED = "permpipe_launched"  # the key by which the Snakefile knows that the plan is made
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_KEPT_LOG_BYTES = 10**7


def begin(plan: Plan) -> None:
    """Under the lock: forget damaged steps and old failures, and save the plan for the jobs."""
    require_free(plan)
    for step in plan.pending():
        shutil.rmtree(plan.folder(step.id), ignore_errors=True)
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
    profile = Profile.of(options)
    arguments = profile.arguments(config.top.slurm)
    with Lock(out):
        slurm.end_jobs(out)  # of a run that was killed, which would race with this one's
        planner = Planner(config, out)
        plan, unfinished, error_text = planner.plan, "failed", ""
        try:
            if not (plan.pending() or options.snakemake):
                require_free(plan)
            else:
                begin(plan)
                mark_running(plan)
                error_text = _launch(plan, profile, arguments, watch(plan))
        except KeyboardInterrupt:
            unfinished, error_text = "interrupted", "Interrupted. The same command resumes."
        finally:
            with _undisturbed():
                slurm.end_jobs(out)
        seconds = round(time.monotonic() - clock, 1)
        unused = profile.unused()
        status = conclude(plan, unfinished, error_text, unused, started=started, seconds=seconds)
        planner.digests.save()
    return out, status


@contextmanager
def _undisturbed() -> Iterator[None]:
    """A second Ctrl-C must not leave jobs in the queue."""
    main = threading.current_thread() is threading.main_thread()
    before = {x: signal.signal(x, signal.SIG_IGN) for x in (STOPPING if main else ())}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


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
            with Lock(out):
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
    modules: dict[str, None] = {}
    for step in sorted(plan.pending(), key=lambda step: list(RULES).index(step.rule)):
        own = [module_of(step.rule)]
        if step.analysis:
            own += [type(plan.config.analyses[step.analysis]).__module__, "permpipe.engine.warm_up"]
        elif step.rule == "ingest":
            own += [plan.config.sources[plan.datasets[step.dataset].parent].reader]
        if new := [name for name in own if name not in modules]:
            modules |= dict.fromkeys(with_imports(new, ("permpipe.figures",)))
        if step.rule == "report":
            modules["scipy.cluster.hierarchy"] = None
    return list(modules)


def _launch(plan: Plan, profile: Profile, settings: list[str], tick: Callable[[], None]) -> str:
    """Run Snakemake. Returns what to say if it failed."""
    options = profile.options
    arguments = [
        *("--snakefile", str(WORKFLOW / "Snakefile"), "--directory", str(plan.out)),
        *("--config", f"{LAUNCHED}={'all' if options.snakemake else 'pending'}"),
        # The lock and the manifests do what these would, and need no one to reset them.
        *("--nolock", "--ignore-incomplete", "--rerun-triggers", "mtime", "--drop-metadata"),
        *("--force-use-threads", "--nocolor"),
        *settings,
        *options.snakemake,
    ]
    path = plan.out / slurm.LOG
    path.parent.mkdir(exist_ok=True)
    if path.exists() and path.stat().st_size > _KEPT_LOG_BYTES:
        path.replace(path.with_suffix(".log.1"))
    for copy in (plan.out / ".snakemake" / "log").glob("*.snakemake.log"):
        with suppress(OSError):
            if f"{LAUNCHED}=".encode() in copy.read_bytes()[:20_000]:  # of an earlier run of ours
                copy.unlink()
    environment = _environment(plan.out / STATE)
    with path.open("ab") as log, TemporaryDirectory(prefix="permpipe-") as private:
        # A cluster's job must do its own work, inside its allocation.
        if sys.platform == "linux" and profile.is_plain:
            environment[warm.SOCKET] = str(Path(private, "jobs"))
            environment[warm.PRELOAD] = " ".join(_modules_needed(plan))
        offset = log.tell()
        if profile.executor == "slurm":
            slurm.mark(plan.out, offset)
        # Other executors need the time to cancel their jobs themselves.
        grace = 1 if profile.executor in ("local", "slurm") else 30
        with launcher.snakemake(arguments, log, environment, grace) as child:
            while child.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(0.1)
                tick()
    if child.returncode == 0:
        return ""
    if shutil.disk_usage(plan.out).free < 2**20:
        return no_room(plan.out)
    said = re.findall(
        r"^.*error.*$", path.read_bytes()[offset:].decode(errors="replace"), re.I | re.M
    )
    return f"Snakemake failed{f' ({said[0].strip():.200})' if said else ''}. See {path}"
