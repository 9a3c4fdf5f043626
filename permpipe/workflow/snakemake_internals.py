"""Every use of Snakemake's private parts. tests/workflow/test_snakemake_internals.py lists them."""

import threading
from pathlib import Path
from typing import Any

from permpipe.allowance import usable_cores
from permpipe.errors import InputError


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

    def runs_locally(self) -> bool:
        return bool(self._workflow.local_exec)

    def cores_here(self) -> int:
        settings = self._workflow.resource_settings
        return (settings.cores if self.runs_locally() else settings.local_cores) or usable_cores()

    def uses_conda(self) -> bool:
        return any(x.name == "CONDA" for x in self._workflow.deployment_settings.deployment_method)


def run_snakemake(arguments: list[str]) -> None:
    from snakemake.cli import main

    try:
        main(arguments)
    finally:
        # Snakemake's limit on the rate of jobs leaves timers, for which Python would wait a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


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
