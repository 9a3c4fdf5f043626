"""Runs of every method meet a fault at a random moment, and must resume to a clean run's bytes.

`python -m tests.workflow.random_faults [RUNS]` tries 300 by default. It needs root, for the small
disk. A run's number decides its method, its kind of fault and its random choices.
"""

import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from permpipe.allowance import usable_cores
from permpipe.methods.duration import simulate_survey
from tests.support import Project, let_children_hear_signals
from tests.workflow import crashes

AUTO = {"permutations": {"auto": True, "most": 20_000}}
ANALYSES = {
    "null_f": {"group": "assay", "moderate": True, **AUTO},
    "permutation": {"predictor": "assay", "covariates": ["age"], "adjust": ["bh", "maxt"], **AUTO},
    "survival": {"time": "age", "status": "died", "event": 1, **AUTO},
    "contamination": {"status": "assay", "positive": "new", "percentages": [5, 15]}
    | {"direction": "both", **AUTO},
    "concordance": {"rater": "assay", "subject": "who", "x": "old", "y": "new", **AUTO},
    "duration": {"window": [100, 199], "sensitivity": 0.8, "max_duration": 20}
    | {"draws": 30, "chains": 1},
    "meta": {"of": "each"},
}


def study(folder, method):
    """A small simulated study, whose permutations fill several shards."""
    folder.mkdir(parents=True)
    if method == "meta":
        return batches(Project(folder))
    if method == "duration":
        tests = simulate_survey(1500, duration=np.full(20, 0.05), sensitivity=0.8, seed=0)
        tests.to_csv(folder / "tests.csv", index=False)
        dataset = {"tests": "tests.csv"}
    else:
        rng, ids = np.random.default_rng(0), [f"s{i:02}" for i in range(40)]
        age = rng.integers(20, 70, 40)
        values = np.tile(rng.normal(8, 1, (100, 20)), 2) + rng.normal(0, 0.6, (100, 40))
        values[:3, 20:] += 3
        values[3:6] += age / 5
        names = pd.Index([f"g{i}" for i in range(100)], name="id")
        pd.DataFrame(values.round(2), names, ids).to_csv(folder / "matrix.csv")
        sheet = {"sample": ids, "assay": np.repeat(["old", "new"], 20), "age": age}
        sheet |= {"who": [f"p{i % 20}" for i in range(40)], "died": (rng.random(40) < 0.8) * 1}
        pd.DataFrame(sheet).to_csv(folder / "samples.csv", index=False)
        dataset = {"matrix": "matrix.csv", "samples": "samples.csv"}
    analysis = {"dataset": "d", "method": method, **ANALYSES[method]}
    return Project(folder).configure(
        shard_size=8000, datasets={"d": dataset}, analyses={"a": analysis}
    )


def batches(project):
    """Three batches and their summary. The last has one group, and skips the analysis."""
    for seed, sizes in enumerate([(4, 4), (4, 4), (6,)]):
        project.simulate(60, sizes, seed, f"in/{seed}")
    files = {"matrix": "in/{batch}/matrix.tsv", "samples": "in/{batch}/samples.csv"}
    each = {"dataset": "d", "method": "null_f", "group": "group", "scheme": "signs"}
    analyses = {"each": each, "digest": {"method": "meta", **ANALYSES["meta"]}}
    return project.configure(datasets={"d": files | {"settle_seconds": 0}}, analyses=analyses)


def published(project):
    """The tables and the shards. Pages and manifests also hold times and paths."""
    paths = (x for x in project.out.glob("d*/**/*") if x.suffix in (".parquet", ".tsv"))
    return {str(path.relative_to(project.out)): path.read_bytes() for path in paths}


@dataclass(frozen=True)
class Clean:
    files: dict
    seconds: float
    kilobytes: int

    @classmethod
    def of(cls, folder, method):
        project, began = study(folder, method), time.monotonic()
        project.run()
        sizes = {x.stat().st_ino: x.stat().st_blocks // 2 for x in project.out.rglob("*.*")}
        return cls(published(project), time.monotonic() - began, sum(sizes.values()))


def after(seconds):
    due = time.monotonic() + seconds
    return lambda: time.monotonic() > due


# Each fault comes when `share` of a clean run is over, and returns whether it came in time.


def kill(project, clean, share, rng):
    return crashes.stopped(project, signal.SIGKILL, after(share * clean.seconds)) != 0


def interrupt(project, clean, share, rng):
    number = rng.choice([signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
    return crashes.stopped(project, number, after(share * clean.seconds)) != 0


def fill_disk(project, clean, share, rng):
    return crashes.full_disk(project, 4 + round(share * clean.kilobytes)) != 0


def damage(project, clean, share, rng):
    """Cut, delete or change one bit of any file but a log, while the run goes on."""
    due, done = after(share * clean.seconds), False
    with project.start() as run:
        while not done:
            time.sleep(0.02)
            over = run.poll() is not None
            if over or due():
                with suppress(FileNotFoundError):  # the run renamed it first
                    done = spoil(project, rng)
                assert done or not over, run.stdout.read()
        said = run.communicate()[0]
    assert "Traceback" not in said, said
    project.run()
    return True


def spoil(project, rng):
    paths = [*project.out.glob(".permpipe/steps/**/*.*"), *project.out.glob("d*/**/*.*")]
    if not (paths := [x for x in sorted(paths) if x.is_file() and x.stat().st_size]):
        return False
    path, how = rng.choice(paths), rng.choice(["cut", "delete", "flip"])
    place = rng.randrange(path.stat().st_size)
    (project.folder / "damage.txt").write_text(f"{how} {path} at {place}")
    with path.open("r+b") as file:
        if how == "cut":
            file.truncate(place)
        elif how == "flip":
            byte = file.read()[place] ^ 1
            file.seek(place)
            file.write(bytes([byte]))
        else:
            path.unlink()
    return True


FAULTS = (kill, interrupt, fill_disk, damage)


def case(number):
    return list(ANALYSES)[number // len(FAULTS) % len(ANALYSES)], FAULTS[number % len(FAULTS)]


def trial(folder, number, clean):
    (method, fault), rng = case(number), random.Random(number)
    project, share = study(folder, method), rng.random()
    while not fault(project, clean, share, rng):
        shutil.rmtree(project.out)
        share *= 0.7
    found = published(project)
    assert [x for x in found | clean.files if found.get(x) != clean.files.get(x)] == []
    pages = [path.read_text() for path in project.out.glob("d*/*.html")]
    assert pages and all("</html>" in text for text in pages)
    assert not list(project.out.rglob("*.tmp"))
    project.command("verify")


def main(runs=300):
    folder = Path(tempfile.mkdtemp())
    for method in ANALYSES:
        study(folder / "compile" / method, method).run()

    def attempt(number):
        method, fault = case(number)
        try:
            trial(folder / str(number), number, cleans[method])
        except AssertionError as error:
            print(number, method, fault.__name__, "FAILED", error, flush=True)
            return "failed"
        print(number, method, fault.__name__, "equal", flush=True)
        shutil.rmtree(folder / str(number))
        return "equal"

    with ThreadPoolExecutor(usable_cores()) as pool:
        made = pool.map(lambda method: Clean.of(folder / "clean" / method, method), ANALYSES)
        cleans = dict(zip(ANALYSES, made, strict=True))
        outcomes = Counter(pool.map(attempt, range(runs)))
    print(f"{outcomes['equal']} of {runs} runs resumed to the clean run's bytes.")
    if outcomes["failed"]:
        sys.exit(f"The others are kept in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    let_children_hear_signals()
    main(*map(int, sys.argv[1:]))
