"""Real installs, outside the checkout. They download packages, so `make installs` runs them."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.report.pages import Page, offline_browser
from tests.support import ROOT, Project, assert_same_results, require
from tests.workflow.crashes import most_at_once

pytestmark = pytest.mark.installs
UV = ROOT / ".venv-lint/bin/uv"
PINS = ("--constraint", ROOT / "envs/requirements.txt")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, *what):
    """Into a new environment. Returns its command."""
    call(UV, "venv", "--python", sys.executable, folder)
    call(UV, "pip", "install", "--python", folder / "bin/python", *what)
    return folder / "bin/permpipe"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def small_study(folder):
    return Project(folder).standard(analysis={"moderate": True, "permutations": "auto"})


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_and_its_report_answers(source, wheel, tmp_path):
    what = wheel if source == "wheel" else f"permpipe @ git+{ROOT.as_uri()}"
    command, study = install(tmp_path / "env", *PINS, what), small_study(tmp_path / "study")
    call(command, "run", cwd=study.folder)
    assert_same_results(study.out, small_study(tmp_path / "here").analyse().out)
    with offline_browser() as browser:
        page = Page(browser, study.out / "d/report.html").visit()
        page.type(".explorer [name=search]", "g39")
        page.until(lambda: [x["feature"] for x in page.rows(".explorer")] == ["g39"])
        page.draw_all()
        page.assert_quiet()


def test_the_lowest_allowed_versions_give_the_same_answers(wheel, tmp_path):
    lowest = ("--resolution", "lowest-direct", "--requirements", ROOT / "pyproject.toml")
    extras = [f"--extra={name}" for name in ("duration", "formats", "slurm")]
    command = install(tmp_path / "env", *lowest, *extras, wheel)
    old, new = small_study(tmp_path / "old"), small_study(tmp_path / "new").analyse()
    call(command, "run", cwd=old.folder)
    shards = Project(tmp_path / "shards").standard(shard_size=100)
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([command, "run", "--cores", "1"], cwd=shards.folder, **output) as run:
        assert most_at_once(shards, run) == 1
    # pandas 2 and 3 store text under different types, with different blanks.
    first, second = (x.table("d", "a").fillna({"note": ""}) for x in (old, new))
    pd.testing.assert_frame_equal(first, second, check_dtype=False, rtol=1e-8)


def test_conda_deployment_from_a_checkout_and_from_a_wheel(wheel, tmp_path):
    require(shutil.which("micromamba"), "no micromamba on the PATH, to install conda with")
    call("micromamba", "create", "--yes", "-p", tmp_path / "conda", "-c", "conda-forge", "conda")
    variables = os.environ | {"PATH": f"{tmp_path}/conda/condabin:{os.environ['PATH']}"}
    deployed = ("--", "--sdm", "conda", "--conda-prefix", tmp_path / "envs")
    here = small_study(tmp_path / "here").analyse()
    commands = [sys.executable, "-m", "permpipe"], [install(tmp_path / "env", *PINS, wheel)]
    for number, command in enumerate(commands):
        study = small_study(tmp_path / str(number))
        call(*command, "run", *deployed, cwd=study.folder, env=variables)
        assert "Activating conda environment" in (study.out / "logs/snakemake.log").read_text()
        assert_same_results(study.out, here.out)
