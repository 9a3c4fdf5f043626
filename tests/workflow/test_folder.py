"""A results folder: the user's own files, other machines' runs, and what is left behind."""

import errno
import os
import shutil
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from permpipe import InputError, cli
from permpipe.terminal import summarise
from permpipe.workflow import lock
from permpipe.workflow.config import Config
from permpipe.workflow.files import disk_full
from permpipe.workflow.job import Job
from permpipe.workflow.lock import BusyError, Lock
from permpipe.workflow.planner import Planner
from permpipe.workflow.status import conclude
from permpipe.workflow.stored import verify
from tests.inline import run_inline, run_unattended


@pytest.mark.parametrize(
    "name", ["index.html", "status.json", "d/report.html", "d/manifest.json", "d/a/results.tsv"]
)
def test_a_users_file_is_never_replaced(name, project):
    (path := project.out / name).parent.mkdir(parents=True)
    path.write_text('{"mine": "<p>permpipe</p>"}')
    with pytest.raises(InputError, match=f"{name} is not permpipe's"):
        project.standard().analyse()
    assert [x for x in project.out.rglob("*") if x.is_file()] == [path]
    assert "mine" in path.read_text()


@pytest.mark.parametrize(
    "pattern", ["ingest-*/raw.parquet", "permute-*/*.parquet", "adjust-*/*.tsv"]
)
def test_damage_before_a_step_ends_is_not_certified(pattern, project, monkeypatch):
    finish = Job.finish

    def damaging(job, files, **facts):
        for path in (x for x in files if x.match(pattern)):
            os.truncate(path, 50)
        finish(job, files, **facts)

    with monkeypatch.context() as patch, suppress(InputError):
        patch.setattr(Job, "finish", damaging)
        project.standard().analyse()
    assert pattern.split("-")[0] in {x.rule for x in run_inline(project.config, project.out)}
    assert len((project.out / "d/a/results.tsv").read_text()) > 50


def test_our_own_files_are_known_though_damaged_and_the_users_stay(project):
    project.standard().analyse()
    own = [project.out / x for x in (".draft.tmp", "d/notes.txt", "d/a/top.parquet")]
    for path in own:
        path.write_text("mine")
    for name in ("index.html", "status.json", "d/manifest.json"):
        (project.out / name).write_bytes((project.out / name).read_bytes()[:40])
    with Lock(project.out):
        project.analyse()
    assert list(verify(project.out)) == [("d", [])]
    assert all(path.read_text() == "mine" for path in own)
    (project.out / "index.html").write_text("<html>mine</html>")
    with pytest.raises(InputError, match="not permpipe's"):
        project.analyse()


def test_a_renamed_dataset_is_named_and_cleaned_up(project):
    dataset = project.simulate()
    project.configure(datasets={"old": dataset}).analyse()
    project.configure(datasets={"new": dataset}).analyse()
    assert project.status()["datasets"]["old"]["reason"] == "Its files are now those of new."

    def clean(*more):
        done = CliRunner().invoke(
            cli.app, ["clean", str(project.config), "--out", str(project.out), *more]
        )
        return done.output

    assert "Removed the checkpoints of old" in clean()
    assert dict(verify(project.out)) == {"new": [], "old": []}
    assert clean() == "Nothing to remove.\n"
    (project.out / "old" / "notes.txt").write_text("mine")
    assert "Removed the results of old" in clean("--results")
    assert [x.name for x in project.out.glob("**/old/*")] == ["notes.txt"]
    assert list(project.status()["datasets"]) == ["new"]
    assert run_inline(project.config, project.out) == []


def test_another_machines_run_is_seen_where_locks_are_local(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "on_network", lambda _: True)
    monkeypatch.setattr(lock.fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "one")
    with Lock(tmp_path):
        (sign,) = tmp_path.glob(".permpipe/alive-*")
        shutil.copy(sign, tmp_path / "kept")
        monkeypatch.setattr(lock.socket, "gethostname", lambda: "two")
        with pytest.raises(BusyError, match="on one"):
            Lock(tmp_path)
    Lock(tmp_path).close()
    (tmp_path / "kept").rename(sign)  # as a killed run leaves it
    os.utime(sign, (0, 0))
    Lock(tmp_path).close()
    assert not list(tmp_path.glob(".permpipe/alive-*"))


def test_a_held_lock_on_smb_is_a_busy_folder(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(lock.fcntl, "flock", refuse)
    with pytest.raises(BusyError):
        Lock(tmp_path)


def test_a_full_disk_is_named(tmp_path):
    elsewhere = OSError(errno.EDQUOT, "", "/scratch/me/x")
    assert "quota of /scratch/me is full" in disk_full(elsewhere, tmp_path)
    assert str(tmp_path) in disk_full(OSError(f"Error: {os.strerror(errno.ENOSPC)}"), tmp_path)
    assert disk_full(OSError(errno.EIO, ""), tmp_path) is None


@pytest.mark.parametrize("spoilt", ["", '"lerel"'], ids=["cut", "one bit"])
def test_a_manifest_that_is_damaged_as_the_run_ends(project, spoilt):
    project.standard().analyse()
    plan = Planner(Config.read(project.config), project.out).plan
    path = project.out / "d/manifest.json"
    path.write_text(spoilt and path.read_text().replace('"level"', spoilt))
    status = conclude(plan, "failed", "", started="")
    summarise(project.out, status, passed=False)
    assert status["exit_status"] == 1
    assert "missing or damaged" in status["datasets"]["d"]["errors"][0]
    assert run_unattended(project) == (0, [])
    assert project.status()["datasets"]["d"]["headline"]
