"""With no one watching, a run still ends with a true status, and says what stopped it."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from permpipe import InputError, __main__, cli
from permpipe.formats.readers import workbook
from permpipe.formats.readers.arrays import reported_as_damage
from permpipe.formats.registry import read_table
from permpipe.workflow import profiles, slurm, steps
from permpipe.workflow.config import Config, Slurm
from permpipe.workflow.failures import note_cause, record_causes
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import begin
from permpipe.workflow.status import conclude, errors_in
from tests.inline import run_inline
from tests.support import ROOT


@pytest.fixture
def plan(project):
    made = Planner(Config.read(project.standard().config), project.out).plan
    begin(made)
    return made


def errors_after(plan, *said):
    for text in said:
        note_cause(plan, f"{text}\nlogs/{plan.find('ingest', 'd').id}.log")
    record_causes(plan)
    return " ".join(errors_in(conclude(plan, "failed", "Snakemake failed.")))


KILLED = "Command 'x' returned non-zero exit status 137."


@pytest.mark.parametrize(
    ("said", "told"),
    [
        ([KILLED], "was killed, perhaps for want of memory"),
        (["Command 'x' died with <Signals.SIGKILL: 9>."], "was killed, perhaps for want of memory"),
        (["Command 'x' returned non-zero exit status 139."], "was killed by signal 11"),
        (["Command 'x' returned non-zero exit status 1."], "failed with exit status 1"),
        ([KILLED, "SLURM-job '4711' failed, SLURM status is: 'FAILED'."], "was killed, perhaps"),
        ([KILLED, "SLURM-job '4711' failed, SLURM status is: 'TIMEOUT'."], "ran out of time"),
        (["SLURM-job '4711' failed, SLURM status is: 'OUT_OF_MEMORY'."], "ran out of memory"),
        (["SLURM-job '4711' failed, SLURM status is: 'BOOT_FAIL'."], "ended in Slurm's state BOOT"),
        (
            ["SLURM sbatch failed. The error message was 'sbatch: error: No.'.\n sbatch -J 4711"],
            "was refused by Slurm (No.)",
        ),
    ],
)
def test_a_step_that_could_not_speak_is_named(said, told, plan):
    message, _, log = errors_after(plan, *said).partition(" See ")
    assert message.startswith(f"`ingest d` {told}")
    assert "4711" not in message
    assert said[-1] in Path(log).read_text()


def test_ctrl_c_is_no_failure_of_a_step(plan):
    assert errors_after(plan, "returned non-zero exit status 130.") == "Snakemake failed."


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("error", [MemoryError("6.71 GiB"), OSError(errno.ENOMEM, "6.71 GiB")])
def test_a_step_out_of_memory_says_so_whatever_a_reader_made_of_it(error, plan, monkeypatch):
    def read(_):
        with reported_as_damage("m.mtx", "a matrix"):
            raise error

    monkeypatch.setattr(steps, "run", read)
    assert steps.run_job(plan.out, plan.find("ingest", "d").id, 1) == 1
    message = errors_after(plan, "returned non-zero exit status 1.")
    assert message.startswith("`ingest d` ran out of memory.")
    assert "GiB" not in message


def test_no_reader_calls_want_of_memory_damage(tmp_path, monkeypatch):
    with pytest.raises(MemoryError), reported_as_damage("m.mtx", "a matrix"):
        raise MemoryError
    pq.write_table(pa.table({"a": [1]}), tmp_path / "t.parquet")
    monkeypatch.setattr(pq.ParquetFile, "read", raising(pa.ArrowMemoryError()))
    with pytest.raises(MemoryError):
        read_table(tmp_path / "t.parquet")
    pa.table({"a": [1], "b": [2]}).to_pandas().to_excel(tmp_path / "t.xlsx")
    monkeypatch.setattr(workbook, "_fill_merged", raising(MemoryError()))
    with pytest.raises(MemoryError):
        read_table(tmp_path / "t.xlsx")


def test_the_command_out_of_memory_has_one_message(monkeypatch):
    monkeypatch.setattr(__main__, "_guard_streams", lambda: None)
    monkeypatch.setattr(cli, "main", raising(MemoryError()))
    with pytest.raises(SystemExit, match="need more memory"):
        __main__.main()


def test_windows_has_one_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with pytest.raises(SystemExit, match=r"Linux or macOS.*WSL"):
        __main__.main()


@pytest.mark.parametrize("streams", [">/dev/full 2>&1", "<&- >&- 2>&-", "2>&1 | true"])
def test_output_that_cannot_be_written_ends_nothing(streams):
    code = "import sys; from permpipe.__main__ import _guard_streams; _guard_streams()"
    code += "\nfor x in [sys.stdout, sys.stderr] * 50: print('x' * 999, file=x)"
    command = ["bash", "-o", "pipefail", "-c", f'"$0" -c "$1" {streams}', sys.executable, code]
    assert subprocess.run(command, cwd=ROOT).returncode == 0


@pytest.mark.parametrize("name", ["$(id)", "`id`", "$HOME", 'a"b', "a\\b", "%j", "a\nb", "a\xa0b"])
def test_slurm_is_given_no_path_that_would_not_stay_text(name, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    (tmp_path / "link").symlink_to(name)
    for paths in ([tmp_path / name], [tmp_path / "link/out"], [tmp_path, tmp_path / name]):
        with pytest.raises(InputError, match="cannot be used with Slurm"):
            slurm.require_plain_paths(*paths)
    monkeypatch.setattr(slurm, "WORKFLOW", tmp_path / name)
    with pytest.raises(InputError, match="Install permpipe in another folder"):
        slurm.require_plain_paths(tmp_path)


def test_other_paths_pass_unless_they_go_unquoted(tmp_path, monkeypatch):
    slurm.require_plain_paths(tmp_path / "it's {5%}; é")
    monkeypatch.setattr(slurm.metadata, "version", lambda _: "2.0.1")
    with pytest.raises(InputError, match="results folder"):
        slurm.require_plain_paths(tmp_path / "it's")
    monkeypatch.setattr(sys, "executable", "/a;b/python")
    with pytest.raises(InputError, match="Python's path"):
        slurm.require_plain_paths(tmp_path)


@pytest.mark.parametrize("key", ["partition", "account"])
@pytest.mark.parametrize("name", ["$(id)", "a;b", "a'b", "a\n", "{x}"])
def test_nor_such_a_partition_or_account(key, name, monkeypatch):
    monkeypatch.setattr(profiles.shutil, "which", str)
    with pytest.raises(InputError, match=f"the {key} .* cannot be used with Slurm"):
        profiles.Profile.of(profiles.Options(profile="slurm")).arguments(Slurm(**{key: name}))


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "asker", "cold job"])
def test_a_killed_shard_is_named(victim, project):
    # Smaller groups are enumerated, and may finish before there is anything to kill.
    project.standard(2000, (20, 20, 20), {"permutations": 10**8}, shard_size=10**8)
    run_inline(project.config, project.out, rules=["ingest", "normalize"])

    def is_victim(process):
        with suppress(OSError, psutil.Error):
            working = "permute-" in os.readlink(f"/proc/{process.pid}/fd/1")  # noqa: PTH115
            return working and ("run_step" in str(process.cmdline())) == (victim != "worker")

    with project.start(*(["--", "--quiet", "all"] if victim == "cold job" else [])) as run:
        while run.poll() is None and not any(project.out.glob(".permpipe/steps/d/*/progress")):
            time.sleep(0.05)
        next(filter(is_victim, psutil.Process(run.pid).children(recursive=True))).kill()
        output = run.communicate(timeout=60)[0]
    (error,) = project.status()["datasets"]["d"]["analyses"]["a"]["errors"]
    assert error.startswith("`permute d/a 0 to 100,000,000` was killed, perhaps for want of memory")
    assert error in output
    assert run.returncode == 1


MODULE = f"""
onsuccess:
    shell("touch own_hook")

module permpipe:
    snakefile: "{ROOT}/Snakefile"
    config: {{"configfile": "config.yaml"}}

use rule * from permpipe as permpipe_*

rule figure:
    input: "results/d/a/results.parquet"
    output: touch("figure.txt")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "state"),
    [(["figure.txt"], "done"), (["--touch", "permpipe_all"], "not run")],
)
def test_a_module_records_its_end_once(arguments, state, project):
    run_inline(project.standard().config, project.out, rules=steps.RULES.keys() - {"publish"})
    (project.out / "logs/history.jsonl").unlink()
    (project.folder / "Snakefile").write_text(MODULE)
    command = [sys.executable, "-m", "snakemake", "--cores=1", *arguments]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (project.status()["state"], project.status()["datasets"]["d"]["state"]) == (
        "done",
        state,
    )
    assert json.loads((project.out / "logs/history.jsonl").read_text())["state"] == "done"
    assert (project.folder / "own_hook").exists()


@pytest.mark.slow
def test_a_quiet_run_that_is_killed_has_its_jobs_cancelled(project, monkeypatch):
    queue, tools = project.folder / "queue", project.folder / "bin"
    stubs = dict.fromkeys(["sacct", "sacctmgr", "scontrol", "sinfo", "srun", "sshare"], "")
    stubs |= {"sbatch": f"echo 7 | tee {queue}", "squeue": f"cat {queue}", "scancel": f":>{queue}"}
    tools.mkdir()
    for name, body in stubs.items():
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")
    (tools / "config.yaml").write_text("executor: slurm\njobs: 2\nquiet: all\n")
    run_inline(project.standard().config, project.out, rules=["ingest", "normalize"])
    with project.start("--profile", tools) as run:
        while not (queue.exists() and queue.read_text()):
            assert run.poll() is None, run.stdout.read()
            time.sleep(0.05)
        run.send_signal(signal.SIGKILL)
    slurm.end_jobs(project.out)
    assert not queue.read_text()
