"""A user's folder for tests: inputs, a config, and the command run on them."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "permpipe"]


def require(condition, reason):
    """Skip in a user's clone; fail in CI, which must have everything."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_root():
    probe = ["unshare", "--net", "--mount", "true"]
    able = shutil.which("unshare") and not subprocess.run(probe, capture_output=True).returncode
    require(able, "needs root, for namespaces")


def let_children_hear_signals():
    """`nohup` and a shell's `&` leave signals ignored, and every child would inherit that.

    A handler that does nothing shields this process as well, and is not inherited.
    """
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def tables_in(out):
    """The published Parquet files of a results folder, by their paths in it."""
    paths = [*Path(out).glob("[!.]*/*.parquet"), *Path(out).glob("[!.]*/*/*.parquet")]
    return {str(path.relative_to(out)): pd.read_parquet(path) for path in sorted(paths)}


def assert_same_results(first, second):
    first, second = tables_in(first), tables_in(second)
    assert list(first) == list(second) != []
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, second[name], check_exact=True, obj=name)


def published(out, config):
    """Each table that a config has published, with its `info`, notes and warnings, for `==`.

    The provenance is left out: a reused step names its inputs as they were called when it ran.
    """
    settings, found = yaml.safe_load(Path(config).read_text()), {}
    folders = [*settings["datasets"]]
    for name, analysis in (settings.get("analyses") or {}).items():
        homes = name if "of" in analysis else analysis["dataset"]  # a summary has its own
        folders += [f"{home}/{name}" for home in np.atleast_1d(homes)]
    for folder in folders:
        paths = sorted(Path(out, folder).glob("*.parquet"))
        assert paths, f"nothing is published in {folder}"
        for path in paths:
            table = pq.read_table(path)
            record = json.loads(table.schema.metadata[b"permpipe"])
            about = record.get("result") or record.get("dataset") or {}
            # As text, which keeps every bit of a number, and in which NaN equals NaN.
            parts = {"types": table.schema.types, **table.to_pydict()}
            parts |= {f"({key})": value for key, value in about.items()}
            found |= {f"{folder}/{path.name}: {key}": repr(x) for key, x in parts.items()}
    return found


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.config = self.folder / "config.yaml"
        self.out = self.folder / "results"

    def configure(self, **config):
        """Write the config. Paths may be Path objects."""
        plain = json.loads(json.dumps(config, default=str))
        self.config.write_text(yaml.safe_dump(plain, sort_keys=False))
        return self

    def command(self, *arguments, status=0, **options):
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            **options,
        )
        done.output = done.stdout + done.stderr
        assert done.returncode == status, done.output
        return done

    def run(self, *arguments, status=0, **options):
        """`permpipe run`, through Snakemake. Seconds a call: prefer `analyse` where it serves."""
        return self.command("run", self.config, *arguments, status=status, **options)

    def start(self, *arguments, under=()):
        """`permpipe run`, without waiting for it. `under` is a command such as `nohup`."""
        command = [*under, *COMMAND, "run", self.config, *arguments]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, **options)

    def status(self):
        return json.loads((self.out / "status.json").read_text())

    def analyse(self):
        """The same steps as `run`, in this process. Bad input raises InputError."""
        from tests.inline import run_inline

        run_inline(self.config, self.out)
        return self

    def table(self, dataset, analysis, name="results"):
        return pd.read_parquet(self.out / dataset / analysis / f"{name}.parquet")

    def report(self, dataset):
        return (self.out / dataset / "report.html").read_text()

    def standard(self, features=40, sizes=(7, 7, 8), analysis=(), **config):
        """One simulated dataset `d` with one null-F analysis `a`."""
        own = {"dataset": "d", "method": "null_f", "group": "group", "permutations": 300}
        datasets = {"d": self.simulate(features, sizes)}
        return self.configure(datasets=datasets, analyses={"a": own | dict(analysis)}, **config)

    def change(self, *keys, to):
        """Set one value of the config."""
        config = inner = yaml.safe_load(self.config.read_text())
        for key in keys[:-1]:
            inner = inner[key]
        inner[keys[-1]] = to
        return self.configure(**config)

    def simulate(self, features=40, sizes=(5, 5, 6), seed=0, folder="."):
        """Write a simulated matrix and sheet, and return them as a dataset's settings."""
        rng = np.random.default_rng(seed)
        groups = np.repeat([chr(ord("a") + i) for i in range(len(sizes))], sizes)
        ids = [f"{i:05}" for i in range(len(groups))]
        values = rng.normal(8, 1, (features, len(ids)))
        values[:4] += 4 * (groups == "a")
        target = self.folder / folder
        target.mkdir(parents=True, exist_ok=True)
        index = pd.Index([f"g{i}" for i in range(features)], name="probe")
        pd.DataFrame(values.round(2), index, ids).to_csv(target / "matrix.tsv", sep="\t")
        sheet = pd.DataFrame(
            {"sample": ids, "group": groups, "age": rng.integers(20, 70, len(ids))}
        )
        sheet.to_csv(target / "samples.csv", index=False)
        return {"matrix": f"{folder}/matrix.tsv", "samples": f"{folder}/samples.csv"}
