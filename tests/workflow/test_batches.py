import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from tests.support import ROOT, require


def incoming(project, names, **settings):
    for seed, name in enumerate(names):
        project.simulate(seed=seed, folder=f"incoming/{name}")
    files = {"matrix": "incoming/{batch}/matrix.tsv", "samples": "incoming/{batch}/samples.csv"}
    analysis = {"dataset": "in", "method": "null_f", "group": "group", "permutations": 100}
    return project.configure(
        datasets={"in": files | {"settle_seconds": 0} | settings}, analyses={"a": analysis}
    )


def states(project):
    return {name: x["state"] for name, x in project.status()["datasets"].items()}


def waiting(project):
    plan = Planner(Config.read(project.config), project.out).plan
    return {name: x.waiting for name, x in plan.datasets.items() if x.batch and x.waiting}


@pytest.mark.slow
def test_one_broken_batch_of_five(project):
    incoming(project, ["1", "2", "3", "week 4", "5 $(x) é"])
    broken = project.folder / "incoming/3/matrix.tsv"
    good = broken.read_text()
    broken.write_text(good.replace("g7\t", "g7\tabc", 1))
    assert re.match("Error: dataset in-3: matrix.tsv, line 9.*abc", project.run(status=2).stderr)
    assert states(project) == {
        "in-1": "done",
        "in-2": "done",
        "in-3": "failed",
        "in-5 __x_ é": "done",
        "in-week 4": "done",
    }
    assert 'class="state failed"' in (project.out / "index.html").read_text()
    broken.write_text(good)
    assert set(re.findall(r"^\[.*?\] \w+ (in-\w+)", project.run().output, re.M)) == {"in-3"}
    assert "Nothing to compute" in project.run().output
    history = map(json.loads, (project.out / "logs/history.jsonl").read_text().splitlines())
    assert [(run["exit_status"], run["steps_run"]) for run in history] == [(2, 30), (0, 9), (0, 0)]
    shutil.rmtree(project.folder / "incoming/1")
    project.run()
    assert states(project)["in-1"] == "removed"
    project.command("verify")
    (project.folder / "incoming").rename(project.folder / "unmounted")
    assert "cannot read" in project.run(status=2).stderr


def test_a_batch_waits_while_it_arrives(project):
    incoming(project, "abc")
    (project.folder / "incoming/a/samples.csv").unlink()
    with (project.folder / "incoming/b/matrix.tsv").open("a"):
        reasons = waiting(project)
    assert "has not arrived" in reasons.pop("in-a")
    assert list(reasons) == (["in-b"] if sys.platform == "linux" else [])
    assert len(waiting(project.change("datasets", "in", "settle_seconds", to=600))) == 3
    project.run()
    assert set(states(project).values()) == {"waiting"}


def test_a_batch_that_grows_during_the_pause_waits(project, monkeypatch):
    incoming(project, "ab", settle_seconds=5)
    monkeypatch.setattr(
        "time.sleep", lambda _: (project.folder / "incoming/b/matrix.tsv").write_text("probe")
    )
    assert list(waiting(project)) == ["in-b"]


def test_a_ready_marker(project):
    incoming(project, "ab", ready="incoming/{batch}/done")
    (project.folder / "incoming/a/done").touch()
    assert list(waiting(project)) == ["in-b"]


@pytest.mark.slow
def test_the_cron_and_systemd_examples(project):
    incoming(project, "a")
    places = {
        "/srv/arrays": str(project.folder),
        "/opt/permpipe/bin": str(Path(sys.executable).parent),
    }
    for example in (ROOT / "config" / "schedules").iterdir():
        text = re.sub("|".join(places), lambda match: places[match[0]], example.read_text())
        (project.folder / example.name).write_text(text)
    line = (project.folder / "crontab").read_text().splitlines()[-1]
    bare = {"env": {"PATH": "/usr/bin:/bin"}, "cwd": "/", "capture_output": True, "text": True}
    done = subprocess.run(["/bin/sh", "-c", line.split(maxsplit=5)[5]], **bare)
    assert (done.returncode, done.stderr) == (0, "")
    assert states(project) == {"in-a": "done"}
    (project.folder / "incoming/a/matrix.tsv").write_text("probe\n")
    cron = [subprocess.run(["/bin/sh", "-c", line.split(maxsplit=5)[5]], **bare) for _ in "12"]
    assert cron[0].stderr.startswith("Failed: in-a. ")
    assert (cron[1].returncode, cron[1].stdout, cron[1].stderr) == (0, "", "")
    service = (project.folder / "permpipe.service").read_text()
    done = subprocess.run(shlex.split(re.search("^ExecStart=(.*)", service, re.M)[1]), **bare)
    assert (done.returncode, done.stdout, done.stderr) == (2, "Nothing to compute.\n", "")
    assert "SuccessExitStatus=2 75" in service
    require(shutil.which("systemd-analyze") and shutil.which("crontab"), "no systemd or cron")
    for check in (
        ["crontab", "-n", "crontab"],
        ["systemd-analyze", "verify", "./permpipe.timer", "./permpipe.service"],
    ):
        subprocess.run(check, cwd=project.folder, check=True, capture_output=True)
