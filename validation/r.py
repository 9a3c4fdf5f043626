"""R as the peer: its data sets, and any analysis of them. Neither is stored in the project."""

import json
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd


def _in_r(code: str, folder: str) -> None:
    Path(folder, "script.R").write_text(code)
    done = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"R failed: {done.stderr}")


@cache
def _dataset(package: str, name: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        _in_r(f'write.csv({package}::{name}, "data.csv", row.names = FALSE)', folder)
        return pd.read_csv(Path(folder, "data.csv"))


def dataset(package: str, name: str) -> pd.DataFrame:
    """With factors as text."""
    return _dataset(package, name).copy()


def evaluate(code: str, **frames: pd.DataFrame) -> Any:
    """The value of `code`, through JSON. Each of `frames` is a data frame of that name there."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f'{name} <- read.csv("{name}.csv", stringsAsFactors = TRUE)' for name in frames]
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False, na_rep="NA")
        lines.append(f"value <- local({{\n{code}\n}})")
        lines.append(
            'jsonlite::write_json(value, "value.json", digits = NA, auto_unbox = TRUE, na = "null")'
        )
        _in_r("\n".join(lines), folder)
        return json.loads(Path(folder, "value.json").read_text())
