"""What permpipe takes from Snakemake's private parts. Run these before raising its bound."""

import re
from operator import attrgetter
from pkgutil import resolve_name
from threading import Semaphore
from types import SimpleNamespace

import pytest
from snakemake.api import SnakemakeApi
from snakemake.scheduling.job_scheduler import JobScheduler
from snakemake.settings.types import ResourceSettings

from permpipe.workflow.snakemake_internals import Workflow
from tests.support import ROOT

NAMES = [
    "snakemake.cli:get_profile_dir",
    "snakemake.cli:main",
    "snakemake.logging:logger.addFilter",
    "snakemake.profiles:ProfileConfigFileParser.parse",
    "snakemake.scheduling.job_scheduler:JobScheduler._schedule_reevalutation",
    "snakemake.scheduling.job_scheduler:JobScheduler.job_selector",
    "snakemake.scheduling.job_scheduler:JobScheduler.schedule",
    "snakemake.scheduling.job_scheduler:JobScheduler.update_available_resources",
    "snakemake.settings.types:DeploymentMethod.CONDA",
    "snakemake.workflow:Workflow.executor_plugin",
    "snakemake.workflow:Workflow.local_exec",
]
OF_WORKFLOW = [
    "configfiles",
    "deployment_settings.deployment_method",
    "is_main_process",
    "output_settings.dryrun",
    "register_resource",
    "resource_settings.cores",
    "resource_settings.local_cores",
]


@pytest.fixture(scope="module")
def workflow(tmp_path_factory):
    """What a Snakefile knows by that name."""
    folder = tmp_path_factory.mktemp("workflow")
    (folder / "Snakefile").write_text("rule all:\n    input: []\n")
    with SnakemakeApi() as api:
        settings = ResourceSettings(cores=3, local_cores=2)
        yield api.workflow(settings, snakefile=folder / "Snakefile", workdir=folder)._workflow


@pytest.mark.parametrize("name", NAMES)
def test_snakemake_still_has(name):
    assert resolve_name(name) is not None


@pytest.mark.parametrize("name", OF_WORKFLOW)
def test_its_workflow_still_has(name, workflow):
    assert attrgetter(name)(workflow) is not None


def test_they_still_mean_the_same(workflow):
    ours = Workflow(workflow)
    assert (ours.is_main, ours.is_dry_run, ours.uses_conda()) == (True, False, False)
    assert ours.config_files == []


def test_the_scheduler_keeps_one_timer(workflow):
    Workflow(workflow).around_jobs(print, print)
    scheduler = SimpleNamespace(_open_jobs=Semaphore(0))
    for _ in range(2):
        for _ in range(5):
            JobScheduler._schedule_reevalutation(scheduler, 0.1)
        assert scheduler._open_jobs.acquire(timeout=10)
    assert not scheduler._open_jobs.acquire(timeout=0.1)


def test_one_module_reaches_into_snakemake():
    """`snakemake.io` has what Snakefiles are meant to use."""
    attributes = "|".join({name.partition(".")[0] for name in OF_WORKFLOW} | {"local_exec"})
    private = re.compile(rf"(from|import) snakemake\b(?!\.io )|\.({attributes})\b")
    paths = [ROOT / "Snakefile", *ROOT.glob("rules/*"), *ROOT.glob("permpipe/**/*.py")]
    assert [x.name for x in paths if private.search(x.read_text())] == ["snakemake_internals.py"]
