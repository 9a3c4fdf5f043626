"""Ways to ruin a run. Each returns once the same command has resumed and finished.

`python -m tests.workflow.crashes` tries all of them, with 30 kills at random moments.
"""

import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support import Project, assert_same_results


def subject(folder):
    """Eight shards, which take long enough to be caught in the middle."""
    return Project(folder).standard(
        2000, (10, 10, 10), {"permutations": 200_000}, shard_size=25_000
    )


def shards(project):
    """Finished shards, each with its inode, which a recomputed file would not keep."""
    manifests = project.out.glob(".permpipe/steps/d/permute-*/manifest.json")
    starts = {int(path.parent.name.split("-")[-2]) for path in manifests}
    paths = project.out.glob("d/a/shards/*.parquet")
    return {path: path.stat().st_ino for path in paths if int(path.name[:12]) in starts}


def wait_for(condition, run):
    while not condition():
        assert run.poll() is None, run.stdout.read()
        time.sleep(0.02)


def _alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def stopped(project, number, when):
    """Send the command alone a signal once `when()` holds. Returns its exit status."""
    with project.start() as run:
        while run.poll() is None and not when():
            time.sleep(0.02)
        children = []
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(number)
        assert "Traceback" not in run.communicate()[0]
    deadline = time.monotonic() + 10
    while any(map(_alive, children)):
        assert time.monotonic() < deadline, "a child outlived the command"
        time.sleep(0.02)
    kept = shards(project)
    project.run()
    assert kept.items() <= shards(project).items(), "a finished shard was computed again"
    return run.returncode


def overlapped(project):
    with project.start() as first:
        wait_for((project.out / "status.json").exists, first)
        assert "Another run" in project.run(status=75).stderr
        first.communicate()
    assert first.returncode == 0


def truncated(project):
    project.run()
    kept = shards(project)
    damaged = min(kept)
    damaged.write_bytes(damaged.read_bytes()[:500])
    project.run()
    assert project.status()["steps_run"] == 2  # the shard, and the record of it


def full_disk(project, kilobytes):
    """Results go to a small tmpfs, which grows after the run has failed. Needs root."""
    script = """
        mkdir -p small && mount -t tmpfs -o size=$1k tmpfs small || exit 9
        "$2" -m permpipe run config.yaml --out small/results >first.txt 2>&1; echo $? >first.status
        mount -o remount,size=100m small
        "$2" -m permpipe run config.yaml --out small/results && cp -r small/results results
    """
    command = ["unshare", "--mount", "sh", "-c", script, "sh", str(kilobytes), sys.executable]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    said = (project.folder / "first.txt").read_text()
    assert (project.folder / "first.status").read_text() == "1\n", said
    assert "space" in said, said
    assert "Traceback" not in said, said


def main(kills=30):
    with tempfile.TemporaryDirectory() as folder:
        subject(Path(folder, "compile")).run()
        clean, began = subject(Path(folder, "clean")), time.monotonic()
        clean.run()
        whole, rng = time.monotonic() - began, random.Random(0)

        def kill(project, delay):
            due = time.monotonic() + delay
            if status := stopped(project, signal.SIGKILL, lambda: time.monotonic() > due):
                return status
            shutil.rmtree(project.out)  # the run ended first, so this was no kill
            return kill(project, delay / 2)

        trials = [(kill, rng.uniform(0, whole)) for _ in range(kills)]
        trials += [(full_disk, size) for size in (8, 60, 400, 900, 1200, 1600)]
        for number, (ruin, *how) in enumerate([*trials, (truncated,), (overlapped,)]):
            project = subject(Path(folder, str(number)))
            status = ruin(project, *how)
            assert_same_results(project.out, clean.out)
            assert not list(project.out.rglob("*.tmp"))
            print(
                ruin.__name__,
                *(f"{x:.4g}" for x in how),
                f"(status {status})" * bool(status),
                "equal",
                flush=True,
            )


if __name__ == "__main__":
    main()
