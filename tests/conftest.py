import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import validation.r
from permpipe.data.sources import MatrixSource
from permpipe.formats.grid import value_reader
from tests.support import ROOT, Project, let_children_hear_signals, require


@pytest.fixture(scope="session")
def shared():
    """The folder of public data that is not ours to ship."""
    folder = Path(os.environ.get("PERMPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    reason = f"no public test data in {folder}; set PERMPIPE_TEST_DATA"
    require((folder / "SOURCES.md").is_file(), reason)
    return folder.resolve()


@pytest.fixture(scope="session")
def r():
    """`r.dataset` and `r.evaluate`, with the packages that the oracles need."""
    packages = 'for (x in c("jsonlite", "MASS", "nlme", "survival", "cmprsk")) loadNamespace(x)'
    command = ["Rscript", "-e", packages]
    able = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    require(able, "needs R with jsonlite, MASS, nlme, survival and cmprsk")
    return validation.r


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def save(tmp_path):
    def write(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example after `permpipe init` and `permpipe run`, shared by all test processes."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    made = Project(base / "example")
    with (base / "example.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not made.config.exists():
            Project(base).command("init", "example")
        if not (base / "example.txt").exists():
            (base / "example.txt").write_text(made.command("run").output)
    made.output = (base / "example.txt").read_text()
    return made


def pytest_configure():
    let_children_hear_signals()
    pytest.register_assert_rewrite("tests.manual_examples")


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time at which they were made, and test processes must agree on ids."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses by the marks
def pytest_collection_modifyitems(items):
    # Small simulated studies rightly draw this advice. The tests of it ask for it by name.
    small = "DiscoveriesOnFloor", "TooFewRearrangements", "PoolHoldsEffects", "ModerationWouldHelp"
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        for advice in (
            *small,
            "ModerationIdle",
            "PooledNullWide",
            "SkewedValues",
            "SkewedDifferences",
            "CountDependsOnFamily",
        ):
            category = f"permpipe.warnings.{advice}Warning"
            item.add_marker(pytest.mark.filterwarnings(f"ignore::{category}"))


@pytest.fixture
def read(save):
    """The dataset of a matrix and a sheet that are given as text."""

    def dataset(matrix, sheet=None, **settings):
        samples = sheet and save(sheet, "sheet.csv")
        return MatrixSource(matrix=save(matrix, "matrix.csv"), samples=samples, **settings).read(2)

    return dataset


@pytest.fixture(params=["cell by cell", "kernel"])
def either_parser(request, monkeypatch):
    if request.param == "kernel":
        monkeypatch.setattr(value_reader, "_KERNEL_CELLS", 0)
