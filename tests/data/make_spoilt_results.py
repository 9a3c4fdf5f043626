"""Pack results of commit f70735a, of which a rerun has spoilt one. The data are simulated.

    PYTHONPATH=CHECKOUT_OF_F70735A python -P tests/data/make_spoilt_results.py ARCHIVE

That commit reused shards whose rows were in another order, once `combine` was added.
"""

import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.data.make_stored_results import _portable
from tests.support import Project


def make(folder):
    project, rng = Project(folder), np.random.default_rng(0)
    person = np.arange(60) // 2
    visits = pd.DataFrame(rng.normal(size=(60, 3)).round(2), columns=["y1", "y2", "y3"])
    visits["y2"] += 3 * (person % 2)
    visits = visits.assign(
        person=[f"p{x}" for x in person],
        arm=np.array(["placebo", "drug"])[person % 2],
        sex=np.array(["F", "M"])[person // 2 % 2],
        months=rng.integers(1, 60, 30)[person],
        fate=rng.choice(["died", "alive"], 30)[person],
    )
    visits.to_csv(folder / "visits.csv", index=False)
    shared = {"dataset": "visits", "subject": "person", "features": ["y1", "y2", "y3"]}
    shared["permutations"] = {"auto": True, "most": 4000}
    terms = {"method": "permutation", "formula": "~ arm + sex", "test": ["arm", "sex"]}
    survival = {"method": "survival", "time": "months", "status": "fate", "event": "died"}
    analyses = {"spoilt": shared | terms, "sound": shared | terms, "survival": shared | survival}
    project.configure(datasets={"visits": {"table": "visits.csv"}}, analyses=analyses).analyse()
    project.change("analyses", "spoilt", "combine", to="fisher").analyse()
    for path in (project.out / "status.json", project.out / "logs/history.jsonl"):
        path.write_text(path.read_text().replace(f"{folder}/", ""))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch))
        with tarfile.open(sys.argv[1], "x:xz") as archive:
            archive.add(scratch, "project", filter=_portable)
