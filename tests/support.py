"""A user's folder for tests: inputs, a config, and the command run on them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "permpipe"]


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

    def analyse(self):
        """The same steps as `run`, in this process. Bad input raises InputError."""
        from tests.inline import run_inline

        run_inline(self.config, self.out)
        return self

    def table(self, dataset, analysis, name="results"):
        return pd.read_parquet(self.out / dataset / analysis / f"{name}.parquet")

    def report(self, dataset):
        return (self.out / dataset / "report.html").read_text()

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
