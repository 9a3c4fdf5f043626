"""The wheel, used as from a locked-down server."""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pandas as pd
import pytest
import yaml

from permpipe.init import example as scaffold
from permpipe.workflow.config import Config
from tests.support import ROOT, Project, require_root


@pytest.mark.slow
def test_the_wheel_works_read_only_with_no_home_in_an_awkward_folder(tmp_path, example):
    require_root()
    home = tmp_path / "données 1"
    venv.create(home / "env", symlinks=True)
    python = home / "env/bin/python"
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        wheel,
    ]
    subprocess.run(install, check=True, capture_output=True)
    # The dependencies are borrowed, but not the checkout: their own path files are not read.
    (site,) = home.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    script = """
        set -e
        mount --bind -o ro env env
        env/bin/permpipe init study
        sed -i '/^  bcr_abl:/,$d; /simulated_swabs:/,/positive:/d' study/config.yaml
        cd study && ../env/bin/permpipe run
    """
    bare = {
        "PATH": os.environ["PATH"],
        "HOME": str(home / "env"),
        "TMPDIR": str(tmp_path),
        "LC_ALL": "C",
    }
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script],
        cwd=home,
        env=bare,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert str(ROOT) + "/rules" not in (home / "study/results/logs/snakemake.log").read_text()
    pd.testing.assert_frame_equal(
        Project(home / "study").table("leukaemia", "subtypes"),
        example.table("leukaemia", "subtypes"),
    )
    profile = "config/profiles/slurm/config.yaml"
    assert (site / "permpipe/pipeline" / profile).read_text() == (ROOT / profile).read_text()


def test_the_conda_environment_has_the_same_pins_and_no_test_tools():
    listed = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1]["pip"]
    pins = (ROOT / "envs/requirements.txt").read_text().splitlines()
    assert set(listed) <= {pin.split(" ;")[0] for pin in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]

    def names(requirements):
        return {re.match(r"[\w-]+", x)[0] for x in requirements}

    assert names(project["dependencies"] + extras["duration"] + extras["formats"]) <= names(listed)
    assert names(extras["test"]) & names(listed) == {"psutil", "xarray"}  # others need these


def test_the_example_needs_no_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(scaffold, "find_spec", lambda name: None)
    config = Config.read(scaffold.write_example(tmp_path))
    assert list(config.sources) == ["leukaemia"]
    assert {x.method for x in config.analyses.values()} == {
        "null_f",
        "permutation",
        "contamination",
    }
