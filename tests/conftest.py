import os
from pathlib import Path

import pytest

from tests.support import ROOT, Project


@pytest.fixture(scope="session")
def shared():
    """The folder of public data that is not ours to ship."""
    folder = Path(os.environ.get("PERMPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "SOURCES.md").is_file():
        reason = f"no public test data in {folder}; set PERMPIPE_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)
