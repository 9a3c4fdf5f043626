"""A whole run: lock the folder, plan, launch Snakemake, and record how it ended."""

import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from permpipe.errors import InputError
from permpipe.notices import warning
from permpipe.workflow import slurm
from permpipe.workflow.batches import note_arrivals
from permpipe.workflow.config import Config
from permpipe.workflow.execution import launch
from permpipe.workflow.files import explained, now, read_json, require_known_format
from permpipe.workflow.lock import Lock
from permpipe.workflow.notify import tell
from permpipe.workflow.ownership import require_free
from permpipe.workflow.plan import MANIFEST, Plan
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import Options, Profile
from permpipe.workflow.states import Status
from permpipe.workflow.status import (
    STATUS,
    conclude,
    folders_in,
    mark_running,
    with_notice,
    write_status,
)
from permpipe.workflow.yaml_text import own_section

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def begin(plan: Plan) -> None:
    """Under the lock: forget damaged steps and old failures, and save the plan for the jobs."""
    require_free(plan)
    for step in plan.pending():
        if step.rule == "publish" and plan.has_damaged_record(step.dataset):
            (plan.out / step.dataset / MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(plan.folder(step.id), ignore_errors=True)
    plan.save()
    note_arrivals(plan)


def run(
    path: Path,
    out: Path | None,
    options: Options,
    watch: Callable[[Plan], Callable[[], None]],
    show_news: Callable[[str], None] | None = None,
) -> tuple[Path, Status]:
    """`watch(plan)` returns a function that is called several times a second while jobs run."""
    try:
        config = Config.read(path)
        return _run(config, out or config.out, options, watch, show_news)
    except InputError as error:
        record_refusal(path, out, str(error), show_news)
        raise
    except OSError as error:
        failure = {"error": explained(error), "exit_status": 1, "state": "failed"}
        tell(path, out or _out_of(path), failure, show_news)
        raise


def _run(
    config: Config,
    out: Path,
    options: Options,
    watch: Callable[[Plan], Callable[[], None]],
    show_news: Callable[[str], None] | None,
) -> tuple[Path, Status]:
    started, clock = now(), time.monotonic()
    profile = Profile.of(options)
    arguments = profile.arguments(config.top.slurm)
    if profile.executor == "slurm":
        slurm.require_plain_paths(out.absolute())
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
                if error_text and (left := planner.leave_out_failed()):
                    begin(rest := plan.with_only(left))
                    launch(rest, profile, arguments, lambda: None)
        except KeyboardInterrupt:
            unfinished, error_text = "interrupted", "Interrupted. The same command resumes."
        finally:
            with _undisturbed():
                slurm.end_jobs(out)
        seconds = round(time.monotonic() - clock, 1)
        unused = profile.unused()
        status = conclude(plan, unfinished, error_text, unused, started=started, seconds=seconds)
        planner.digests.save()
        if trouble := tell(config, out, status, show_news):
            status = with_notice(out, status, warning("notify-failed", trouble))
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


def _out_of(config: Path) -> Path:
    """The results folder of a config that may be broken."""
    with suppress(InputError, KeyError, TypeError):
        return Path(own_section(config, "out")).expanduser()
    return Path("results")


def record_refusal(
    config: Path, out: Path | None, message: str, show_news: Callable[[str], None] | None = None
) -> None:
    """Monitoring must hear of a broken config too, in the folder that this config last wrote."""
    out = out or _out_of(config)
    run: Status = {"started": now(), "exit_status": 2, "steps_run": 0, "error": message}
    with suppress(Exception):  # nothing here may hide the message itself
        before = read_json(out / STATUS)
        if before["config"] == str(config.absolute()):
            require_known_format(before["format_version"], out)
            with Lock(out):
                write_status(out, "failed", folders_in(before), config=before["config"], **run)
    tell(config, out, run | {"state": "failed"}, show_news)
