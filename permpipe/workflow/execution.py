"""One call of Snakemake for a saved plan: its arguments, environment and log."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from permpipe.code_digest import WORKFLOW, with_imports
from permpipe.workflow import launcher, slurm, warm
from permpipe.workflow.failures import killed_by, record_causes
from permpipe.workflow.files import no_room
from permpipe.workflow.plan import STATE, Plan
from permpipe.workflow.profiles import Profile
from permpipe.workflow.steps import RULES, module_of

LAUNCHED = "permpipe_launched"  # the key by which the Snakefile knows that the plan is made
_KEPT_LOG_BYTES = 10**7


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


def launch(plan: Plan, profile: Profile, settings: list[str], tick: Callable[[], None]) -> str:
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
    record_causes(plan)
    if child.returncode < 0:
        return f"Snakemake {killed_by(-child.returncode)}"
    said = re.findall(
        r"^.*error.*$", path.read_bytes()[offset:].decode(errors="replace"), re.I | re.M
    )
    return f"Snakemake failed{f' ({said[0].strip():.200})' if said else ''}. See {path}"
