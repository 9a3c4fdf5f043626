import os
import signal
import subprocess
import sys

import pytest

from permpipe.workflow import warm
from tests.support import ROOT, assert_same_results, require_root
from tests.workflow import crashes, random_faults

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return crashes.subject(tmp_path_factory.mktemp("clean")).analyse()


@pytest.fixture
def project(tmp_path, clean):
    ruined = crashes.subject(tmp_path)
    yield ruined
    assert_same_results(ruined.out, clean.out)


@pytest.mark.parametrize(
    ("number", "status"),
    [(signal.SIGKILL, -9), (signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGHUP, 1)],
)
def test_a_signal_leaves_no_child_and_loses_no_shard(project, number, status):
    assert crashes.stopped(project, number, lambda: len(crashes.shards(project)) >= 2) == status


def test_a_run_under_nohup_outlives_its_terminal(project):
    with project.start(under=["nohup"]) as run:
        crashes.wait_for(lambda: crashes.shards(project), run)
        run.send_signal(signal.SIGHUP)
        said = run.communicate()[0]
    assert run.returncode == 0, said


def test_these_tests_can_send_their_signals_under_nohup():
    code = (
        "import os, signal, tests.support as s; s.let_children_hear_signals();"
        "os.kill(os.getpid(), signal.SIGHUP); print(os.system('kill -HUP $$'))"
    )
    done = subprocess.run(["nohup", sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (done.returncode, int(done.stdout)) == (0, signal.SIGHUP)


def test_ctrl_c_while_the_command_loads(tmp_path):
    (tmp_path / "typer.py").write_text("raise KeyboardInterrupt")
    command = [sys.executable, "-m", "permpipe", "run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "Interrupted.\n")


def test_the_warm_process_ends_though_snakemake_ended_first(tmp_path):
    variables = os.environ | {warm.SOCKET: str(tmp_path / "s"), warm.PRELOAD: ""}
    command = [sys.executable, "-c", "from permpipe.workflow import warm; warm.start_server()"]
    # Its output stays open for as long as the server lives, so this call waits for that.
    options = {"input": b"", "capture_output": True, "start_new_session": True, "timeout": 60}
    assert subprocess.run(command, env=variables, **options).stderr == b""


def test_a_second_run_exits_with_75(project):
    crashes.overlapped(project)
    assert project.status()["state"] == "done"


def test_a_full_disk(project):
    require_root()
    assert crashes.full_disk(project, 1200) == 1
    assert project.status()["state"] == "done"


@pytest.mark.parametrize("number", [0, 5, 10, 15])
def test_a_sample_of_the_random_faults(number, tmp_path):
    """One of each kind, each in another method."""
    require_root()
    clean = random_faults.Clean.of(tmp_path / "clean", random_faults.case(number)[0])
    random_faults.trial(tmp_path / "ruined", number, clean)
