"""Reading a large text matrix beside pandas, and RMA beside R's affy, on simulated files."""

import shutil
import subprocess
import tempfile
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.io import mmwrite
from scipy.sparse import coo_array, csr_matrix

from benchmarks.harness import peak_megabytes, seconds
from permpipe.data.sources import CelSource, MatrixSource
from tests.chips import Chip
from validation.pages import Table, verdict

FEATURES = 54_675
_AFFY = """
suppressMessages({library(affy); library(makecdfenv)})
layout <- make.cdf.env("Sim1.CDF", verbose = FALSE)
start <- proc.time()[["elapsed"]]
values <- exprs(justRMA(celfile.path = "cel", cdfname = "layout", verbose = FALSE))
cat(proc.time()[["elapsed"]] - start)
writeBin(as.vector(values[order(rownames(values)), ]), "affy.bin")
"""


def _write_matrix(path: Path, samples: int) -> None:
    rng = np.random.default_rng(samples)
    cells = np.array([f"{x:.4f}" for x in rng.normal(8, 2, 100_000)], object)
    with path.open("w") as file:
        file.write("\t".join(["probe", *(f"s{at}" for at in range(samples))]) + "\n")
        for at in range(FEATURES):
            row = cells[rng.integers(len(cells), size=samples)].tolist()
            file.write("\t".join([f"{at}_at", *row]) + "\n")


def _with_pandas(path: Path, threads: int) -> None:
    threaded = "max_threads" in dir(pd.options.mode)  # from pandas 3.1
    with pd.option_context("mode.max_threads", threads) if threaded else nullcontext():
        pd.read_csv(path, sep="\t", index_col=0)


def _row(samples: int, threads: int, ours: float, theirs: float) -> list[str]:
    target = f"no slower: {verdict(ours <= theirs)}" if samples == 500 else ""
    return [str(samples), str(threads), f"{ours:.2f}", f"{theirs:.2f}", target]


def _reading(folder: Path) -> list[Table]:
    rows, ours = [], {}
    for samples in (50, 100, 250, 500):
        path = folder / "matrix.tsv"
        _write_matrix(path, samples)
        source = MatrixSource(matrix=path)
        ours[samples] = seconds(partial(source.read, 1))
        theirs = seconds(partial(_with_pandas, path, 1), 3, warm=False)
        rows.append(_row(samples, 1, ours[samples], theirs))
    both = seconds(partial(source.read, 2)), seconds(partial(_with_pandas, path, 2))
    rows.append(_row(500, 2, *both))
    growth = ours[500] / ours[50]
    peak = peak_megabytes(
        "from permpipe.data.sources import MatrixSource\n"
        f"MatrixSource(matrix={str(path)!r}).read(1)"
    )
    on_disk, in_memory = path.stat().st_size / 1e6, FEATURES * 500 * 8 / 1e6
    ratio = peak / min(on_disk, in_memory)
    return [
        Table(
            "Reading a text matrix",
            f"Simulated TSV, {FEATURES:,} features, four decimals, best of three. "
            "permpipe's time includes detecting the format and checking every row.",
            ["Samples", "Threads", "permpipe, s", "pandas.read_csv, s", "Target"],
            rows,
        ),
        Table(
            "Memory and growth in reading",
            f"With 500 samples the file has {on_disk:.0f} MB and the values {in_memory:.0f} MB. "
            "The peak is that of the whole process, Python and its libraries included.",
            ["Measure", "Value", "Target"],
            [
                [
                    "Peak memory",
                    f"{peak:.0f} MB, {ratio:.1f} × the smaller size",
                    f"at most 3 ×: {verdict(ratio <= 3)}",
                ],
                [
                    "Time for 500 samples over time for 50",
                    f"{growth:.1f} ×",
                    f"in proportion, at most 11 ×: {verdict(growth <= 11)}",
                ],
            ],
        ),
    ]


def _shapes(folder: Path, features: int) -> dict[str, MatrixSource]:
    """Simulated counts of 24 samples, in each layout."""
    folder.mkdir()
    counts = np.random.default_rng(0).poisson(50, (features, 24))
    frame = pd.DataFrame(counts).rename(index="g{}".format, columns="s{}".format)
    frame.add_prefix("LFQ intensity ").rename_axis("Protein IDs").to_csv(folder / "export.csv")
    frame.rename_axis("gene").reset_index().melt("gene").to_csv(folder / "long.csv", index=False)
    frame.rename_axis("gene").to_stata(folder / "stata.dta")
    mmwrite(folder / "matrix.mtx", coo_array(counts))
    (folder / "features.tsv").write_text("\n".join(frame.index))
    (folder / "barcodes.tsv").write_text("\n".join(frame.columns))
    (folder / "each").mkdir()
    for name, column in frame.items():
        column.to_csv(folder / "each" / f"{name}.counts", sep="\t", header=False)
    above = [",,Group," + ",".join("ab" * 12), ",,Plate," + ",".join("1" * 24), ""]
    described = frame.rename_axis("gene").reset_index().assign(name="x", note="y")
    body = described[["gene", "name", "note", *frame.columns]].to_csv(index=False)
    (folder / "margins.csv").write_text("\n".join(above) + body)
    with pd.option_context("future.infer_string", False):  # older anndata cannot write Arrow's text
        AnnData(csr_matrix(counts.T.astype(float))).write_h5ad(folder / "study.h5ad")
    long = {"sample": "variable", "feature": "gene", "value": "value"}
    return {
        "Several columns for each sample": MatrixSource(matrix=folder / "export.csv"),
        "Long table": MatrixSource(matrix=folder / "long.csv", long=long),
        "Described margins": MatrixSource(matrix=folder / "margins.csv"),
        "AnnData, sparse": MatrixSource(matrix=folder / "study.h5ad"),
        "Stata": MatrixSource(matrix=folder / "stata.dta"),
        "Matrix Market": MatrixSource(matrix=folder / "matrix.mtx"),
        "A file for each sample": MatrixSource(matrix=folder / "each"),
    }


def _growth(folder: Path) -> Table:
    def cpu_seconds(source: MatrixSource) -> float:
        start = time.process_time()
        source.read(1)
        return time.process_time() - start

    small, large = (_shapes(folder / str(size), size) for size in (5_000, 50_000))
    rows = []
    for name, source in small.items():
        few, many = min(cpu_seconds(source), cpu_seconds(source)), cpu_seconds(large[name])
        rows.append([name, f"{few:.2f}", f"{many:.2f}", f"{many / few:.0f}"])
    return Table(
        "Other layouts at ten times the size",
        "CPU seconds to read simulated counts of 24 samples.",
        ["Layout", "5,000 features", "50,000 features", "Ratio"],
        rows,
    )


def _rma(folder: Path, arrays: int = 50) -> Table:
    chip = Chip(rows=1164, columns=1164, sizes=[11] * FEATURES)
    (folder / "Sim1.CDF").write_bytes(chip.binary_cdf())
    (folder / "cel").mkdir()
    for at in range(arrays):
        (folder / "cel" / f"a{at:02}.CEL").write_bytes(chip.xda(chip.scan(at)))
    source = CelSource(cel=folder / "cel", cdf=folder / "Sim1.CDF")
    rows = []
    for threads in (1, 2):
        start = time.perf_counter()
        values = source.read(threads).values.to_numpy()
        rows.append([f"permpipe, threads: {threads}", f"{time.perf_counter() - start:.1f}", ""])
    done = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-"], input=_AFFY, cwd=folder, capture_output=True, text=True
    )
    if done and done.returncode == 0:
        gap = np.abs(np.fromfile(folder / "affy.bin").reshape(values.shape) - values).max()
        agreement = f"{gap:.0e} (at most 1e-06: {verdict(gap <= 1e-6)})"
        rows.append(["R affy `justRMA`", f"{float(done.stdout.split()[-1]):.1f}", agreement])
    else:
        rows.append(["R affy `justRMA`", "not run: needs R with affy and makecdfenv", ""])
    return Table(
        "RMA",
        f"{arrays} simulated XDA files of 1164 × 1164 cells, {FEATURES:,} probe sets of 11 probes, "
        "from files to values. permpipe's time includes reading the CDF; R's does not.",
        ["Program", "Seconds", "Largest difference from permpipe"],
        rows,
    )


def run() -> list[Table]:
    with tempfile.TemporaryDirectory() as folder:
        return [*_reading(Path(folder)), _growth(Path(folder)), _rma(Path(folder))]


if __name__ == "__main__":
    print(*run(), sep="\n")
