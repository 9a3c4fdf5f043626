"""Ways to ruin a run. Each returns once the same command has resumed and finished."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from tests.support import Project


def subject(folder):
    """Eight shards, which take long enough to be caught in the middle."""
    return Project(folder).standard(
        2000, (10, 10, 10), {"permutations": 200_000}, shard_size=25_000
    )


def shards(project):
    """Finished shards, each with its inode, which a recomputed file would not keep."""
    manifests = project.out.glob(".permpipe/steps/d/permute-*/manifest.json")
    starts = {int(path.parent.name.split("-")[-3]) for path in manifests}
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


def wait_until_ended(children):
    deadline = time.monotonic() + 10
    while any(map(_alive, children)):
        assert time.monotonic() < deadline, "a child outlived the command"
        time.sleep(0.02)


def stopped(project, number, when):
    """Send the command alone a signal once `when()` holds. Returns its exit status."""
    with project.start() as run:
        while run.poll() is None and not when():
            time.sleep(0.02)
        children = []
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(run.pid).children(recursive=True)
        run.send_signal(number)
        said = run.communicate()[0]
    assert "Traceback" not in said, said
    wait_until_ended(children)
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


def full_disk(project, kilobytes):
    """Results go to a small tmpfs, which then grows. Returns the first exit status. Needs root."""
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
    if status := int((project.folder / "first.status").read_text()):
        assert "small" in said, said
        assert "Free some space" in said, said
    assert "Traceback" not in said, said
    return status


def most_at_once(project, run):
    """A shard has a folder from when it starts, and a manifest from just before it ends."""
    most = 0
    while run.poll() is None:
        folders = list(project.out.glob(".permpipe/steps/d/permute-*"))
        most = max(most, sum(not (x / "manifest.json").exists() for x in folders))
        time.sleep(0.005)
    assert run.returncode == 0, run.stdout.read()
    return most
