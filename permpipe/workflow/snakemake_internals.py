"""Every use of Snakemake's private parts. tests/workflow/test_snakemake_internals.py lists them."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from permpipe.allowance import usable_cores
from permpipe.errors import InputError

_WATCHERS = "_permpipe_watchers"


class Workflow:
    """The Snakefile's `workflow`. The executor is known only once the Snakefile has been read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_main: bool = workflow.is_main_process  # and not a job on a cluster
        self.is_dry_run: bool = workflow.output_settings.dryrun
        self.config_files = [Path(path) for path in workflow.configfiles]

    def limit(self, **resources: int) -> None:
        """Snakemake stops counting cores once `jobs` is set, as it is for every cluster, and never
        applies `--local-cores`. It does keep to resources of the workflow's own."""
        for name, most in resources.items() if self.is_main else ():
            self._workflow.register_resource(name, most)

    def around_jobs(self, before: Callable[[], None], after: Callable[[bool], None]) -> None:
        """Unlike `onstart` and `onsuccess`, this works in a module, and leaves those to its user.
        `after` hears whether all jobs succeeded."""
        _mend_scheduler()
        vars(self._workflow).setdefault(_WATCHERS, []).append((before, after))

    def uses_slurm(self) -> bool:
        return bool(self._workflow.executor_plugin.name == "slurm")

    def runs_locally(self) -> bool:
        return bool(self._workflow.local_exec)

    def cores_here(self) -> int:
        settings = self._workflow.resource_settings
        return (settings.cores if self.runs_locally() else settings.local_cores) or usable_cores()

    def uses_conda(self) -> bool:
        return any(x.name == "CONDA" for x in self._workflow.deployment_settings.deployment_method)


@cache
def _mend_scheduler() -> None:
    from snakemake.scheduling.job_scheduler import JobScheduler

    schedule, select = JobScheduler.schedule, JobScheduler.job_selector

    def watched(self: Any) -> Any:
        watchers, succeeded = vars(self.workflow).get(_WATCHERS, []), False
        try:
            for before, _ in watchers:
                before()
            succeeded = schedule(self)
        finally:
            for _, after in watchers:
                after(succeeded)
        return succeeded

    def charged(self: Any, jobs: Any) -> Any:
        """Older versions, such as 9.15, take no resources for a lone job but free them after it."""
        before = dict(self.resources)
        chosen = select(self, jobs)
        if all(self.resources[x] == before[x] for x in before.keys() - {"_job_count"}):
            self.update_available_resources(chosen)
        return chosen

    def wake_once(self: Any, delay: float) -> None:
        """Each pass sets a timer for another, so that passes would multiply with every job."""
        waiting = vars(self).setdefault("_permpipe_timers", set())

        def wake() -> None:
            waiting.discard(delay)
            self._open_jobs.release()

        if delay not in waiting:
            waiting.add(delay)
            timer = threading.Timer(delay, wake)
            timer.daemon = True  # or Python would wait for it at the end
            timer.start()

    JobScheduler.schedule = watched
    JobScheduler.job_selector = charged
    JobScheduler._schedule_reevalutation = wake_once


def overhear(hear: Callable[[str, bool], None]) -> None:
    """Pass on each of Snakemake's messages, however quiet it is, and whether it is an error."""
    from snakemake.logging import logger

    def pass_on(record: logging.LogRecord) -> bool:
        fields = vars(record)  # a failed job's has the executor's words, and the job's logs
        parts = [record.getMessage(), fields.get("rule_msg") or "", *(fields.get("log") or ())]
        hear("\n".join(map(str, parts)).strip(), record.levelno >= logging.ERROR)
        return True

    logger.addFilter(pass_on)


def run_snakemake(arguments: list[str]) -> None:
    from snakemake.cli import main

    main(arguments)


def read_profile(name: str) -> dict[str, Any]:
    """Found and parsed by Snakemake's own code."""
    from snakemake.cli import get_profile_dir
    from snakemake.profiles import ProfileConfigFileParser

    if (found := get_profile_dir(name)) is None:
        raise InputError(
            f"there is no Snakemake profile {name!r}. Give --profile the folder that holds its "
            "config.yaml, or check SNAKEMAKE_PROFILE."
        )
    try:
        with found[1].open(encoding="utf-8") as file:
            return dict(ProfileConfigFileParser().parse(file))
    except Exception as error:
        raise InputError(f"{found[1]}: this profile cannot be read ({error!s:.200}).") from None
