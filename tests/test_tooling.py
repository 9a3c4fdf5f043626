"""The code around the package: tests, validation and benchmarks."""

import re

import pytest

from tests.support import ROOT

# Each may import only those before it. Tests share the validation's simulations.
FOLDERS = ["permpipe", "validation", "tests", "benchmarks"]


@pytest.mark.parametrize("folder", FOLDERS[:-1])
def test_the_folders_import_in_no_circle(folder):
    later = "|".join(FOLDERS[FOLDERS.index(folder) + 1 :])
    forbidden = re.compile(rf"^\s*(from|import) ({later})\b", re.MULTILINE)
    assert [x for x in (ROOT / folder).rglob("*.py") if forbidden.search(x.read_text())] == []
