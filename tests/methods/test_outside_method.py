"""Another package adds a method through an entry point."""

import os
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

TOY = Path(__file__).with_name("toy_method.py")


def test_a_toy_method_runs_from_a_config_to_a_report(project):
    assert len(TOY.read_text().splitlines()) < 100
    site = project.folder / "site"
    (record := site / "toy-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[permpipe.methods]\nrange = toy_method:Range\n")
    module = Path(shutil.copy(TOY, site))
    installed = {"env": os.environ | {"PYTHONPATH": str(site)}}

    project.standard(5, (4, 6), {"method": "range"}, shard_size=150).run(**installed)
    y = pd.read_csv(project.folder / "matrix.tsv", sep="\t", index_col=0).to_numpy()
    splits = [np.isin(range(10), x) for x in combinations(range(10), 4)]
    gaps = np.array([abs(np.ptp(y[:, x], axis=1) - np.ptp(y[:, ~x], axis=1)) for x in splits])
    assert_allclose(project.table("d", "a")["p"], (gaps >= gaps[0] - 1e-9).mean(axis=0))
    assert len(list(project.out.glob("d/a/shards/*"))) == 2
    for words in ("differ in range by group", "Ranges were compared.", "All 210 distinct"):
        assert words in project.report("d")
    assert "method=range" in (project.out / "logs/snakemake.log").read_text()

    module.write_text(module.read_text().replace("1e-9", "1e-8"))
    assert "permute d/a" in project.run("--dry-run", **installed).output
    assert "unknown method 'range'" in project.run(status=2).stderr
