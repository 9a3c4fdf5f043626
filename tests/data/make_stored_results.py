"""Pack a small simulated project with its results: python -m tests.data.make_stored_results."""

import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gamma

from permpipe import simulate_survey
from permpipe.methods.duration import survey_schedules
from permpipe.workflow.files import FORMAT_VERSION
from tests.support import DATA, Project


def make(folder):
    project, rng = Project(folder), np.random.default_rng(0)
    old = rng.normal(10, 2, 24)
    cohort = pd.DataFrame(
        {"status": ["yes", "no", "no"] * 8, "old": old, "new": rng.normal(old, 1)}
    )
    cohort.round(1).to_csv(folder / "cohort.csv", index=False)
    schedules = survey_schedules(300, gaps=[7], enrolment=7, days=100)
    simulate_survey(schedules, duration=gamma(3, scale=5), sensitivity=0.9).to_csv(
        folder / "tests.csv", index=False
    )
    datasets = {
        "arrays": project.simulate(sizes=(7, 7, 8)),
        "cohort": {"table": "cohort.csv"},
        "swabs": {"tests": "tests.csv"},
    }
    analyses = {
        "null_f": {"dataset": "arrays", "group": "group", "adjust": ["bh", "storey"]},
        "permutation": {
            "dataset": "arrays",
            "predictor": "group",
            "covariates": "age",
            "adjust": ["maxt", "minp"],
            "combine": "fisher",
        },
        "contamination": {
            "dataset": "cohort",
            "status": "status",
            "positive": "yes",
            "skewness_scan": True,
        },
        "concordance": {"dataset": "cohort", "x": "old", "y": "new", "null_value": [0, 0.5]},
    }
    analyses = {
        name: {"method": name, "permutations": 400, **own} for name, own in analyses.items()
    }
    analyses["duration"] = {
        "dataset": "swabs",
        "method": "duration",
        "window": [7, 70],
        "sensitivity": 0.9,
        "max_duration": 70,
        "draws": 100,
        "chains": 2,
    }
    project.configure(seed=1, shard_size=200, datasets=datasets, analyses=analyses).analyse()
    for path in (project.out / "status.json", project.out / "logs/history.jsonl"):
        path.write_text(path.read_text().replace(f"{folder}/", ""))


def _portable(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    # These hold the paths of the machine, and a run writes them anew.
    return None if Path(member.name).parent.name == ".permpipe" and member.isfile() else member


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch))
        with tarfile.open(DATA / f"results_format_{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
            archive.add(scratch, "project", filter=_portable)
