"""Results that released versions stored must open, and extend, in every later one."""

import json
import tarfile

import pandas as pd
import pyarrow.parquet as pq
import pytest

from permpipe import InputError, read_results
from permpipe.workflow.files import FORMAT_VERSION
from tests.inline import run_inline
from tests.support import DATA, Project, published


def unpacked(name, folder):
    with tarfile.open(DATA / f"results_{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    return Project(folder / "project")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return unpacked(f"format_{request.param}", tmp_path)


def results(project):
    return {
        path.parent.name: read_results(path) for path in project.out.glob("[!.]*/*/results.parquet")
    }


@pytest.mark.slow
def test_it_opens_verifies_and_extends(stored):
    old = results(stored)
    assert len(old) == 5
    assert all(result.method == name and len(result.table) for name, result in old.items())
    assert len(old["permutation"].tables["combined"]) == 1
    assert {"summary", "draws"} <= set(old["duration"].tables)
    assert {x.code for result in old.values() for x in result.notices} == {"uncoded"}
    stored.command("verify")
    longer = {"dataset": "arrays", "method": "null_f", "group": "group", "permutations": 900}
    new = results(stored.change("analyses", "longer", to=longer).analyse())
    stored.command("verify")
    assert new["longer"].info["permutations"] == 900
    del old["duration"]  # its draws may differ with the CPU and the sampler's version
    for name, result in old.items():
        pd.testing.assert_frame_equal(
            new[name].table[result.table.columns], result.table, rtol=1e-9
        )


@pytest.mark.slow
def test_a_result_that_a_rerun_had_spoilt_is_computed_again(tmp_path):
    """`spoilt` and `sound` are one analysis, but `spoilt` gained `combine` after its first run."""
    stored = unpacked("f70735a", tmp_path)
    old = results(stored)
    assert set(old) == {"spoilt", "sound", "survival"}
    effect = "feature == 'y2' and term.str.contains('arm')"
    assert old["sound"].table.query(effect)["p"].item() < 0.001
    assert old["spoilt"].table.query(effect)["p"].item() > 0.05
    stored.command("verify")

    stored.run()
    stored.command("verify")
    run_inline(stored.config, tmp_path / "fresh")
    assert published(stored.out, stored.config) == published(tmp_path / "fresh", stored.config)
    new = results(stored)
    assert new["spoilt"].table.query(effect)["p"].item() < 0.001
    for name in ("sound", "survival"):
        table = old[name].table
        pd.testing.assert_frame_equal(new[name].table[table.columns], table, rtol=1e-9)


def test_a_newer_format_is_refused_and_left_alone(stored):
    path = stored.out / "arrays/null_f/results.parquet"
    table = pq.read_table(path)
    record = json.loads(table.schema.metadata[b"permpipe"]) | {"format_version": FORMAT_VERSION + 1}
    pq.write_table(table.replace_schema_metadata({"permpipe": json.dumps(record)}), path)
    with pytest.raises(InputError, match="Upgrade permpipe"):
        read_results(path)
    manifest = stored.out / "arrays/manifest.json"
    manifest.write_text(
        json.dumps(json.loads(manifest.read_text()) | {"format_version": FORMAT_VERSION + 1})
    )
    before = path.read_bytes()
    assert "Upgrade permpipe" in stored.run(status=2).stderr
    assert path.read_bytes() == before
