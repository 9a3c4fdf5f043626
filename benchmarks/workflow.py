"""What a user waits for: the example, a call with nothing to do, and a cluster's run."""

import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import seconds
from tests.support import COMMAND, Project
from validation.pages import Table, verdict

_QUEUE_SECONDS = 12  # for a stage on an idle Slurm


def _wall(project: Project, **variables: str) -> float:
    start = time.perf_counter()
    project.run(env=os.environ | variables)
    return time.perf_counter() - start


def _by_rule(project: Project) -> Counter[str]:
    taken: Counter[str] = Counter()
    for path in project.out.glob(".permpipe/steps/*/*/manifest.json"):
        taken[path.parent.name.split("-")[0]] += json.loads(path.read_text())["seconds"]
    return taken


def example(folder: Path) -> Table:
    rules = ["ingest", "normalize", "permute", "pool", "fit", "adjust", "report"]
    cache, rows = {"PERMPIPE_CACHE_DIR": str(folder / "cache")}, []
    for name in ("First time, compiling", "Second time, in a new folder"):
        subprocess.run([*COMMAND, "init", folder / name], check=True, capture_output=True)
        wall = _wall(project := Project(folder / name), **cache)
        rows.append([name, f"{wall:.1f}", *(f"{_by_rule(project)[rule]:.1f}" for rule in rules)])
    rows.append(
        [
            "Again, with nothing to do",
            f"{min(_wall(project) for _ in range(3)):.1f}",
            *[""] * len(rules),
        ]
    )
    method = (
        "Seconds from `permpipe run` to the reports, on all cores; and the seconds of each "
        "rule's jobs, which overlap."
    )
    return Table("The example", method, ["Run", "Whole", *rules], rows)


def idle_calls(folder: Path) -> Table:
    project, rng = Project(folder), np.random.default_rng(0)
    analysis = {"dataset": "in", "method": "permutation", "predictor": "arm", "permutations": 1000}
    project.configure(datasets={"in": {"table": "{batch}.csv"}}, analyses={"a": analysis})
    rows, costs = [], []
    for first, last in ((0, 20), (20, 200)):
        for batch in range(first, last):
            table = pd.DataFrame({"arm": list("ab") * 15, "crp": rng.normal(size=30)})
            table.to_csv(folder / f"{batch}.csv", index=False)
        each = _wall(project) / (last - first)
        costs.append(seconds(project.run))
        ratio = costs[-1] / costs[0]
        target = f"{ratio:.1f}×, at most 10×: {verdict(ratio <= 10)}" if first else ""
        rows.append([str(last), f"{each:.2f}", f"{costs[-1]:.2f}", target])
    method = (
        "Seconds, for small simulated tables with one analysis each. An idle call checks every "
        "input and checkpoint."
    )
    return Table(
        "Scheduled calls",
        method,
        ["Batches", "For each new batch", "A call with nothing to do", "Growth"],
        rows,
    )


def cluster_estimate(folder: Path) -> Table:
    rows = []
    for features, size in ((12_625, 10), (54_675, 40)):
        project = Project(folder / str(features)).standard(
            features, (size,) * 3, {"permutations": 100_000}
        )
        project.run(
            "--cores", 1, "--", "--quiet", "rules"
        )  # each job a new process, as on a cluster
        taken = _by_rule(project)
        rest = taken.total() - taken["permute"]
        estimate = taken["permute"] + rest + 3 * _QUEUE_SECONDS
        figures = taken["permute"], rest, estimate / 60, (100 * taken["permute"] + rest) / 60
        rows.append([f"{features:,} × {3 * size}", *(f"{x:.1f}" for x in figures)])
    method = (
        "**An estimate**, from one measured shard of 100,000 null-F permutations on one core. "
        "Ten million permutations are 100 such shards, one on each of 100 nodes. The estimate "
        f"adds the other steps, and {_QUEUE_SECONDS} s for each of three trips through an idle "
        "queue; a busy queue adds its own wait."
    )
    header = [
        "Features × samples",
        "A shard, s",
        "Other steps, s",
        "On 100 nodes, min",
        "On one core, min",
    ]
    return Table("Ten million permutations on 100 nodes", method, header, rows)


def run() -> list[Table]:
    tables = []
    for measure in (example, idle_calls, cluster_estimate):
        with tempfile.TemporaryDirectory() as folder:
            tables.append(measure(Path(folder)))
    return tables


if __name__ == "__main__":
    print(*run(), sep="\n")
