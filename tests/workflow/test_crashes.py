import signal

import pytest

from tests.support import assert_same_results, require_root
from tests.workflow import crashes


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return crashes.subject(tmp_path_factory.mktemp("clean")).analyse()


@pytest.fixture
def project(tmp_path, clean):
    ruined = crashes.subject(tmp_path)
    yield ruined
    assert_same_results(ruined.out, clean.out)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 1), (signal.SIGINT, 1)]
)
def test_a_signal_leaves_no_child_and_loses_no_shard(project, number, status):
    assert crashes.stopped(project, number, lambda: len(crashes.shards(project)) >= 2) == status


def test_a_second_run_exits_with_75(project):
    crashes.overlapped(project)
    assert project.status()["state"] == "done"


def test_a_full_disk(project):
    require_root()
    crashes.full_disk(project, 1200)
    assert project.status()["state"] == "done"
