"""A whole run: lock the folder, plan, launch Snakemake, and record how it ended."""

import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from permpipe.errors import InputError
from permpipe.workflow import slurm
from permpipe.workflow.config import Config
from permpipe.workflow.execution import launch
from permpipe.workflow.files import now, read_json, require_known_format
from permpipe.workflow.lock import Lock
from permpipe.workflow.ownership import require_free
from permpipe.workflow.plan import Plan
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import Options, Profile
from permpipe.workflow.status import STATUS, Status, conclude, mark_running, write_status
from permpipe.workflow.yaml_text import read_yaml

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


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
                error_text = launch(plan, profile, arguments, watch(plan))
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
