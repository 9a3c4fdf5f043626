"""A new use of the null is one short file, and then serves every method and design."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import InputError, permutation_test, survival_test
from permpipe.engine.rearrangements import Shuffles
from permpipe.methods import METHODS
from permpipe.methods.permutation.analysis import Permutation
from permpipe.multiplicity.uses import USES
from permpipe.multiplicity.uses.base import Use
from tests.methods.survival import plain
from tests.multiplicity import toy_use
from tests.support import Project

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
AUTO = {"auto": True, "most": 4000}
FEATURES = ["y0", "y1", "y2"]


@pytest.fixture(autouse=True)
def _installed(monkeypatch):
    monkeypatch.setitem(USES, "one_step", toy_use.OneStep)


def simulated():
    """30 subjects with two visits each. y0 goes with the arm and with the time to the event."""
    rng, ids = np.random.default_rng(0), np.arange(30).repeat(2)
    table = pd.DataFrame({"id": ids, "arm": np.where(ids % 2, "new", "old")})
    table["sex"] = np.where(ids // 2 % 2, "f", "m")
    table[FEATURES] = rng.normal(size=(60, 3)).round(2) + np.outer(ids % 2, [1, 0, 0])
    table["site"] = rng.choice(["a", "b", "c"], 60)
    table["days"] = np.ceil(rng.exponential(40 - 30 * (np.arange(30) % 2)))[ids]
    table["died"] = (rng.random(30) < 0.8)[ids] * 1
    return table


def by_definition(observed, null):
    """Where all rows have one distribution, the smallest p is that of the largest statistic."""
    largest = np.abs(null).max(axis=1)
    return [(1 + np.sum(largest >= abs(x) * (1 - 1e-9))) / (1 + len(null)) for x in observed]


def test_it_is_short():
    assert len(Path(toy_use.__file__).read_text().splitlines()) < 80


@pytest.mark.parametrize("permutations", [499, AUTO])
@pytest.mark.parametrize("statistic", ["t", "sum", "wilcoxon"])
def test_permutation(permutations, statistic):
    table = simulated()
    y = table[FEATURES] / table[FEATURES].std()
    y = y.rank(method="first") if statistic == "wilcoxon" else y
    keys = {"statistic": statistic, "permutations": permutations, "keep_null": True}
    result = permutation_test(y, table["arm"], adjust="one_step", **keys)
    stepped = permutation_test(y, table["arm"], adjust="maxt", **keys).table["p_maxt"]
    assert result.table["p_one_step"].min() == stepped.min()
    assert (result.table["p_one_step"] >= stepped).all()
    if statistic != "wilcoxon":  # whose null is kept on another scale
        expected = by_definition(result.table["statistic"], result.null)
        assert_allclose(result.table["p_one_step"], expected)


def test_it_is_one_family_with_subjects_and_two_terms():
    table = simulated()
    keys = {"formula": "~ arm + sex", "test": ["arm", "sex"], "subject": table["id"]}
    keys |= {"permutations": 499}
    found = permutation_test(table[FEATURES], table, adjust="one_step", **keys).table
    kept = permutation_test(table[FEATURES], table, keep_null=True, **keys)
    assert len(found) == 6
    assert_allclose(found["p_one_step"], by_definition(kept.table["statistic"], kept.null))


@pytest.mark.parametrize("permutations", [199, {"auto": True, "most": 199}])
def test_survival(permutations):
    table = simulated()[::2].reset_index()
    time, event = table["days"].to_numpy(), table["died"].to_numpy(bool)
    orders = [np.arange(30), *Shuffles(np.arange(30), permutations=199, seed=0).draw(0, 199)]
    null = np.array([plain.null(table[name], time, event, orders) for name in FEATURES])
    found = survival_test(
        table[FEATURES], time, event, adjust="one_step", permutations=permutations
    )
    assert_allclose(found.table["p_one_step"], by_definition(null[:, 0], null[:, 1:].T))


def test_a_mixed_table_gives_each_kind_its_share():
    table = simulated()
    found = permutation_test(table[["y0", "site"]], table["arm"], adjust="one_step").table
    assert_allclose(found["p_one_step"], 1 - (1 - found["p"]) ** 2, rtol=0.35)
    assert (found["p_one_step"] >= found["p"]).all()


BY_ARM = {"method": "permutation", "predictor": "arm"}
TWO_TERMS = {"method": "permutation", "formula": "~ arm + sex", "test": ["arm", "sex"]}
SURVIVAL = {"method": "survival", "time": "days", "status": "died", "event": 1}
ANALYSES = {
    "mixed": BY_ARM | {"features": [*FEATURES, "site"]},
    "subjects": TWO_TERMS | {"subject": "id", "features": FEATURES},
    "survival": SURVIVAL | {"subject": "id", "features": FEATURES},
}


def configured(folder, shard_size, **keys):
    folder.mkdir(exist_ok=True)
    simulated().to_csv(folder / "visits.csv", index=False)
    analyses = {name: {"dataset": "d"} | own | keys for name, own in ANALYSES.items()}
    datasets = {"d": {"table": "visits.csv"}}
    return Project(folder).configure(datasets=datasets, analyses=analyses, shard_size=shard_size)


@pytest.mark.parametrize("permutations", [900, AUTO])
def test_added_to_finished_shards_it_equals_one_fresh_job(tmp_path, permutations):
    configured(tmp_path / "shards", 250, permutations=permutations).analyse()
    keys = {"permutations": permutations, "adjust": ["one_step", "maxt"]}
    sharded = configured(tmp_path / "shards", 250, **keys).analyse()
    whole = configured(tmp_path / "whole", 10_000, **keys).analyse()
    for name in ANALYSES:
        assert len(list(sharded.out.glob(f"d/{name}/shards/*"))) > 3
        assert sharded.table("d", name).equals(whole.table("d", name))
        assert whole.table("d", name)["p_one_step"].between(0, 1, inclusive="right").all()


def test_an_entry_point_brings_it_to_the_command_and_an_edit_counts_again(tmp_path):
    (record := tmp_path / "site" / "toy-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[permpipe.uses]\none_step = toy_use:OneStep\n")
    module = Path(shutil.copy(toy_use.__file__, record.parent))
    paths = [str(record.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    installed = {"env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}
    keys = {"permutations": 300, "adjust": "one_step"}
    project = configured(tmp_path / "outside", 300, **keys)
    project.run(**installed)
    inside = configured(tmp_path / "inside", 300, **keys).analyse()
    for name in ANALYSES:
        assert project.table("d", name).equals(inside.table("d", name))
    assert "adjusted with the single-step minP method." in project.report("d")
    module.write_text(module.read_text().replace("<=", "<"))
    assert "permute d/mixed" in project.run("--dry-run", **installed).output
    assert "cannot be 'one_step'" in project.run(status=2).stderr


@dataclass(eq=False)
class Exceeding(Use):
    """No adjustment: how many rows a rearrangement gives a p below `exceeding`."""

    exceeding: float

    def tally(self, block):
        below = (self.null.null_p(np.arange(len(block)), block) <= self.exceeding).sum(axis=0)
        return np.bincount(below, minlength=len(block) + 1)

    def finish(self, counts, out, threads):
        out.tables["exceeding"] = pd.DataFrame({"rearrangements": counts[self.key]})


class WithExceeding(Permutation):
    finish_only = Permutation.finish_only | {"exceeding"}
    exceeding: float | None = None


@pytest.mark.parametrize("permutations", [900, AUTO])
def test_a_use_with_a_key_of_its_own_gives_a_table(tmp_path, monkeypatch, permutations):
    monkeypatch.setitem(USES, "exceeding", Exceeding)
    monkeypatch.setitem(METHODS, "permutation", f"{__name__}:WithExceeding")
    project = configured(tmp_path, 250, permutations=permutations)
    project.change("analyses", to={"a": {"dataset": "d", **ANALYSES["subjects"]}})
    project.change("analyses", "a", "permutations", to=permutations)
    for level in (0.05, 0.3):  # the second must not take the first's counts
        found = project.change("analyses", "a", "exceeding", to=level).analyse()
        counts = found.table("d", "a", "exceeding")["rearrangements"]
        assert np.average(counts.index, weights=counts) == pytest.approx(6 * level, rel=0.25)
    with pytest.raises(InputError, match="`adjust` cannot be 'exceeding'"):
        project.change("analyses", "a", "adjust", to="exceeding").analyse()
