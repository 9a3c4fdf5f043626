"""A change reruns what depends on it, and nothing else."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from permpipe.code_digest import PACKAGE
from permpipe.errors import InputError
from permpipe.methods.permutation.analysis import Permutation
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from tests.inline import run_inline
from tests.support import Project, assert_same_results

FINISH = ["pool d/a", "adjust d/a", "report d", "publish d"]


def pending(project):
    return [str(step) for step in Planner(Config.read(project.config), project.out).plan.pending()]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished")).standard(shard_size=200)
    other = {"dataset": "d", "method": "permutation", "predictor": "group", "permutations": 100}
    return project.change("analyses", "b", to=other | {"adjust": ["bh", "maxt"]}).analyse()


@pytest.fixture
def project(finished, tmp_path):
    """A moved copy, which by itself must need no work."""
    return Project(shutil.copytree(finished.folder, tmp_path / "moved"))


def test_moved_touched_and_renamed_inputs_rerun_nothing(project):
    (project.folder / "matrix.tsv").rename(project.folder / "other.txt")
    (project.folder / "samples.csv").touch()
    assert (
        pending(
            project.change("datasets", "d", "matrix", to="other.txt").change("shard_size", to=7)
        )
        == []
    )
    project.run()
    project.command("verify")


def test_a_replaced_input_reruns_even_with_its_old_date_and_size(project, monkeypatch):
    monkeypatch.setattr("permpipe.workflow.files._CLOCK_GRAIN_NS", 0)
    Planner(Config.read(project.config), project.out).digests.save()
    path = project.folder / "samples.csv"
    before = path.stat()
    path.write_text(path.read_text().replace("00000,a", "00000,b"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert pending(project)[:2] == ["ingest d", "normalize d"]
    assert "samples.csv has changed" in project.command("verify", status=1).output


@pytest.mark.parametrize(
    ("keys", "value", "steps"),
    [
        (("a", "adjust"), ["holm"], FINISH),
        (("a", "permutations"), 500, ["permute d/a 300 to 400", "permute d/a 400 to 500", *FINISH]),
        (("a", "permutations"), 200, FINISH),
        (("a", "seed"), 1, ["permute d/a 0 to 200", "permute d/a 200 to 300", *FINISH]),
        (("b", "adjust"), ["minp"], ["pool d/b", "adjust d/b", *FINISH[2:]]),
        (("b", "combine"), "fisher", ["pool d/b", "adjust d/b", *FINISH[2:]]),
    ],
)
def test_a_changed_setting(project, keys, value, steps):
    assert pending(project.change("analyses", *keys, to=value)) == steps


def test_a_changed_normalisation_reads_nothing_again(project):
    project.change("datasets", "d", "normalize", to={"method": "median"})
    assert pending(project)[0] == "normalize d"


SHARDS = ["permute d/a 0 to 200", "permute d/a 200 to 300"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "old", "new", "steps"),
    [
        ("methods/null_f/kernel", "RUN = 32", "RUN = 16", [*SHARDS, *FINISH]),
        ("methods/null_f/report", "A bar marks", "A line marks", FINISH[2:]),
        ("methods/concordance/kernel", "1e-100", "1e-99", []),
    ],
)
def test_changed_code(project, module, old, new, steps):
    assert pending_after_edit(project, module, old, new) == steps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("engine/rearrangements", "{seed} {stream}", "{seed}  {stream}"),
        ("formats/*/exports", r"(\w+)[ .].", r"(\d+)[ .]."),  # a pattern that looks like a sentence
    ],
)
def test_code_that_can_change_a_count_reruns_every_shard(project, module, old, new):
    assert {*SHARDS, "permute d/b 0 to 100"} < set(pending_after_edit(project, module, old, new))


def pending_after_edit(project, module, old, new):
    """The steps that a copy of the package, with one edit, would run."""
    copy = shutil.copytree(PACKAGE, project.folder / "code" / "permpipe")
    (path,) = copy.glob(f"{module}.py")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    listed = project.run("--dry-run", env=os.environ | {"PYTHONPATH": str(copy.parent)}).stdout
    return [line.strip() for line in listed.splitlines()[1:]]


@pytest.mark.parametrize("counts", [(100, 450), (100, 700), (700, 5000), (700, 100)])
def test_extended_work_equals_a_fresh_run_also_across_the_switch_to_enumeration(tmp_path, counts):
    extended, fresh = (
        Project(tmp_path / x).standard(sizes=(4, 5, 5), shard_size=250) for x in "xy"
    )
    rules = ("ingest", "normalize", "permute", "sweep", "pool", "adjust")
    for project, count in ((extended, counts[0]), (extended, counts[1]), (fresh, counts[1])):
        project.change("analyses", "a", "permutations", to=count)
        last = run_inline(project.config, project.out, rules)[-1]
        project.found = (project.out / ".permpipe/steps" / last.id / "results.tsv").read_text()
    assert extended.found == fresh.found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "steps"),
    [
        ("a/shards/000000000200*", 2),
        ("a/results.tsv", 1),
        ("report.html", 1),
        ("normalized.parquet", 1),
    ],
)
def test_a_damaged_file_is_found_and_made_again(project, finished, path, steps):
    (damaged,) = (project.out / "d").glob(path)
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert "has changed" in project.command("verify", status=1).output
    assert len(run_inline(project.config, project.out)) == steps
    project.command("verify")
    assert_same_results(project.out, finished.out)


@pytest.mark.slow
def test_a_shard_of_an_earlier_run_that_is_made_again_verifies(project):
    project.change("analyses", "a", "permutations", to=400).analyse()
    min(project.out.glob("d/a/shards/*")).unlink()
    assert "d: verified" in project.analyse().command("verify").output


def test_files_of_earlier_settings_go_and_a_removed_analysis_stays(project):
    project.change("analyses", "b", "combine", to="fisher").analyse()
    project.change("analyses", "b", "combine", to=[]).change(
        "analyses", "b", "seed", to=4
    ).analyse()
    assert not (project.out / "d/b/combined.parquet").exists()
    assert len(list(project.out.glob("d/b/shards/*"))) == 1
    project.change("analyses", to=None).analyse()
    assert project.status()["datasets"]["d"]["analyses"]["a"]["state"] == "removed"
    assert len(project.table("d", "a")) == 40


def with_two_terms_of_subjects(folder, **keys):
    """Simulated: 24 subjects with two visits each. Only y2 differs by arm."""
    rng, ids = np.random.default_rng(0), np.arange(24).repeat(2)
    table = pd.DataFrame({"id": ids, "arm": np.where(ids % 2, "new", "old")})
    table["sex"] = np.where(ids // 2 % 2, "f", "m")
    table[["y1", "y2", "y3"]] = rng.normal(size=(48, 3)) + np.outer(ids % 2, [0, 5, 0])
    project = Project(folder)
    folder.mkdir(exist_ok=True)
    table.to_csv(project.folder / "visits.csv", index=False)
    design = {"formula": "~ arm + sex", "test": ["arm", "sex"], "subject": "id"}
    analysis = {"dataset": "d", "method": "permutation", "features": ["y1", "y2", "y3"]}
    config = {
        "datasets": {"d": {"table": "visits.csv"}},
        "analyses": {"a": analysis | design | keys},
    }
    project.config.write_text(json.dumps(config))
    return project


@pytest.mark.parametrize("permutations", [500, {"auto": True, "most": 4000}])
@pytest.mark.parametrize(
    ("before", "after"),
    [({}, {"combine": "fisher"}), ({}, {"adjust": "minp"}), ({"adjust": "maxt"}, {})],
)
def test_a_joint_null_changes_the_rows_of_subjects(tmp_path, permutations, before, after):
    for name, keys in [("rerun", before), ("rerun", after), ("fresh", after)]:
        project = with_two_terms_of_subjects(tmp_path / name, permutations=permutations, **keys)
        run_inline(project.config, project.out)
    assert_same_results(tmp_path / "rerun/results", project.out)
    found = project.table("d", "a").query("p < 0.005")
    assert [(x.feature, x.term[:3]) for x in found.itertuples()] == [("y2", "arm")]


def test_counts_of_other_rows_are_refused_and_then_counted_anew(tmp_path, monkeypatch):
    """As if the planner had guessed wrongly that the shards still serve."""
    monkeypatch.setattr(Permutation, "settings_of_counts", lambda self, settings: {})
    keys = {"permutations": {"auto": True, "most": 4000}}
    project = with_two_terms_of_subjects(tmp_path / "rerun", **keys)
    run_inline(project.config, project.out)
    published = project.table("d", "a")
    keys["features"] = ["y3", "y1"]
    with_two_terms_of_subjects(project.folder, **keys)
    with pytest.raises(InputError, match="counts of other rows"):
        run_inline(project.config, project.out)
    assert project.table("d", "a").equals(published)
    run_inline(project.config, project.out)
    fresh = with_two_terms_of_subjects(tmp_path / "fresh", **keys)
    run_inline(fresh.config, fresh.out)
    assert_same_results(project.out, fresh.out)


@pytest.mark.parametrize(
    ("key", "mapping", "design"),
    [
        ("contrasts", {"up": "b - a", "flat": "c - a"}, {"predictor": "group", "features": "y"}),
        ("differences", {"rise": ["x", "y"], "none": ["x", "z"]}, {}),
        ("sets", {"one": ["x", "y"], "two": ["z"]}, {"predictor": "group"}),
    ],
)
def test_the_order_of_a_mapping_is_a_setting(tmp_path, key, mapping, design):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["x", "y", "z"])
    table["group"] = [*"abc"] * 10
    table["y"] += 4 * (table["group"] == "b")
    reversed_ = {key: dict(reversed(mapping.items()))}
    for name, keys in [("x", {key: mapping}), ("x", reversed_), ("y", reversed_)]:
        (project := Project(tmp_path / name)).folder.mkdir(exist_ok=True)
        table.to_csv(project.folder / "table.csv", index=False)
        analysis = {"dataset": "d", "method": "permutation", "permutations": 200} | design | keys
        project.configure(datasets={"d": {"table": "table.csv"}}, analyses={"a": analysis})
        project.analyse()
    assert_same_results(tmp_path / "x/results", project.out)


def test_a_name_that_decides_how_a_file_is_read_is_a_setting(project):
    """These cells could be GMT or GMX."""
    rows = ["up\tother\tthird", "curated\tKEGG\tGO", *(f"g{i}\tg1{i}\tg2{i}" for i in range(3))]
    for name in ("sets.txt", "sets.gmx"):
        (project.folder / name).write_text("\n".join(rows))
        project.change("analyses", "b", "sets", to=name).analyse()
    assert project.table("d", "b", "combined")["set"].tolist() == ["up", "other", "third"]
