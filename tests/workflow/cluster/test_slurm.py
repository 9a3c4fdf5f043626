import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.inline import run_inline
from tests.support import COMMAND, assert_same_results, require, require_root
from tests.workflow.crashes import wait_until_ended

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


def require_slurm():
    require_root()
    fix = "tests/workflow/cluster/with_slurm.sh --install installs it"
    require(shutil.which("slurmctld"), f"no Slurm; {fix}")


def test_the_example_on_slurm_equals_a_local_run_though_a_shard_is_cancelled(project, example):
    require_slurm()
    quick = [
        "--seconds-between-status-checks",
        "1",
        "--slurm-init-seconds-before-status-checks",
        "1",
    ]
    run = [*COMMAND, "run", example.config, "--out", project.out, "--profile", "slurm"]
    run += ["--partition", "other", "--account", "lab-7", "--", *quick]
    command = [HERE / "with_slurm.sh", sys.executable, HERE / "cancel_a_shard.py", *run]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, (
        done.stderr + (project.out / "logs/snakemake.log").read_text()[-5000:]
    )
    jobs = json.loads(done.stdout)
    (cancelled,) = (job for job in jobs if job["state"] == "CANCELLED")
    (retried,) = (x for x in jobs if x["comment"] == cancelled["comment"] and x is not cancelled)
    assert int(retried["memory"][:-1]) == 2 * int(cancelled["memory"][:-1])
    assert {(job["partition"], job["account"]) for job in jobs} == {("other", "lab-7")}
    assert not any(
        rule in job["comment"] for job in jobs for rule in ("adjust", "report", "publish")
    )
    assert_same_results(project.out, example.out)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_daemons_end_with_the_script(number):
    require_slurm()
    command = [HERE / "with_slurm.sh", "sh", "-c", "echo ready; sleep 60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as script:
        assert script.stdout.readline() == b"ready\n"
        started = psutil.Process(script.pid).children(recursive=True)
        names = {process.name() for process in started}
        script.send_signal(number)
    assert {"munged", "slurmctld", "slurmd"} <= names
    wait_until_ended(started)


def test_another_profile_is_passed_to_snakemake(project):
    (project.folder / "mine").mkdir()
    (project.folder / "mine/config.yaml").write_text("printshellcmds: true\n")
    project.configure(datasets={"d": project.simulate()}).run("--profile", "mine")
    assert "Shell command:" in (project.out / "logs/snakemake.log").read_text()


def test_no_signal_leaves_jobs_behind_and_no_run_races_with_orphans(project):
    require_slurm()
    project.standard(shard_size=5)
    run_inline(project.config, project.out, rules=["ingest", "normalize"])
    run = [*COMMAND, "run", project.config, "--out", project.out, "--profile", "slurm"]
    command = [HERE / "with_slurm.sh", sys.executable, HERE / "stop_runs.py", *run]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["SIGKILL"]["left"] >= 3
    assert seen["SIGHUP"] == seen["SIGTERM"] == {"raced": 0, "left": 0, "status": 1}
    assert seen["foreign"]


def test_odd_names_stay_text_and_a_refused_job_is_named(project):
    require_slurm()
    name, out = "$(touch RAN) `touch RAN`;%j'", project.folder / "it's {a}; touch RAN"
    datasets = {"d": project.simulate(folder=name)}
    analyses = {"a": {"dataset": "d", "method": "null_f", "group": "group", "permutations": 100}}
    project.config = project.folder / f"{name}.yaml"
    project.configure(datasets=datasets, analyses=analyses)
    run = [HERE / "with_slurm.sh", *COMMAND, "run", project.config, "--out", out, "--profile=slurm"]
    quick = ["--", "--seconds-between-status-checks=1", "--retries=0"]
    options = {"cwd": project.folder, "capture_output": True, "text": True, "timeout": 200}
    refused = subprocess.run([*run, "--partition=absent", *quick], **options)
    assert "`permute d/a 0 to 100` was refused by Slurm (invalid partition" in refused.stderr
    done = subprocess.run([*run, *quick], **options)
    assert done.returncode == 0, done.stderr
    assert not list(project.folder.rglob("RAN"))
