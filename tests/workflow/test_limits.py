"""A run keeps to the cores and memory that it was given, and to the user's profile."""

import pytest

from permpipe import InputError, allowance
from permpipe.workflow import profiles
from permpipe.workflow.config import Slurm
from permpipe.workflow.profiles import Options, Profile
from tests.workflow.crashes import most_at_once


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    monkeypatch.setattr(allowance.os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(allowance, "_CGROUPS", tmp_path)
    monkeypatch.setattr(allowance, "_MEMBERSHIP", tmp_path / "self")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"self": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}
        | {"a/b/memory.max": "524288000", "a/memory.max": "max"},
        {"self": "4:memory:/gone\n2:cpu,cpuacct:/", "memory/memory.limit_in_bytes": "524288000"}
        | {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"},
    ],
)
def test_a_containers_limits(files, cgroups):
    assert allowance.usable_cores() == 64
    cgroups(files)
    assert (allowance.usable_cores(), allowance.usable_megabytes()) == (3, 500)


def test_a_slurm_jobs_limits(cgroups, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (allowance.usable_cores(), allowance.usable_megabytes()) == (4, 400)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["cores", "memory"])
def test_shards_take_turns(limit, project, monkeypatch):
    """Snakemake itself forgets `cores` once `jobs` is set."""
    project.standard(shard_size=100)
    if limit == "memory":
        monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    else:
        (project.folder / "config.v9+.yaml").write_text("cores: 1\njobs: 3\n")
        monkeypatch.setenv("SNAKEMAKE_PROFILE", str(project.folder))
    with project.start() as run:
        assert most_at_once(project, run) == 1


def arguments(tmp_path, text, slurm=None, **options):
    (tmp_path / "config.yaml").write_text(text)
    profile = Profile.of(Options(profile=str(tmp_path), **options))
    return " ".join(profile.arguments(Slurm(**slurm or {}))[2:])


def test_a_profile_wins_over_our_defaults_and_loses_to_the_command_line(tmp_path):
    assert arguments(tmp_path, "cores: 1\nkeep-going: false\nscheduler: ilp") == ""
    assert arguments(tmp_path, "jobs: 1").startswith("--keep-going")
    assert arguments(tmp_path, "cores: 1", cores=2).startswith("--cores 2")
    with pytest.raises(InputError, match="no Snakemake profile 'absent'"):
        Profile.of(Options(profile="absent"))


def test_partition_and_account_join_a_users_slurm_profile(tmp_path, monkeypatch):
    monkeypatch.setattr(profiles.shutil, "which", str)
    monkeypatch.setattr(profiles, "ask", lambda *_: "")
    text = "executor: slurm\ndefault-resources: {slurm_partition: own, qos: low}"
    config = {"partition": "other", "account": "lab"}
    found = arguments(tmp_path, text, config)
    assert found.endswith("slurm_partition=own qos=low slurm_account='lab'")
    assert "slurm_partition='given' qos=low" in arguments(tmp_path, text, partition="given")
    assert "had no effect" in Profile.of(Options(partition="given")).unused()[0]


def test_a_profile_from_the_environment_keeps_jobs_out_of_the_warm_process(tmp_path, monkeypatch):
    (tmp_path / "config.yaml").write_text("executor: slurm")
    assert Profile.of(Options()).is_plain
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(tmp_path))
    assert not Profile.of(Options()).is_plain
    assert Profile.of(Options()).executor == "slurm"
    assert Profile.of(Options(profile="none")).is_plain
