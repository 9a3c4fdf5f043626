"""How soon oversized input is refused."""

import gzip
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl

from benchmarks.harness import seconds
from validation.pages import Table, verdict

MEMORY = 2 * 10**9


def stray_cell(path: Path) -> None:
    """A sheet of 40,000 rows and 26 columns, and then one cell in the far corner."""
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(small := path.with_name("small.xlsx"))
    row = "".join(f'<c r="{chr(65 + i)}{{0}}"><v>{i}.5</v></c>' for i in range(26))
    rows = "".join(f'<row r="{i}">{row.format(i)}</row>' for i in range(1, 40_001)).encode()
    with zipfile.ZipFile(small) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<sheetData>", b"<sheetData>" + rows))


def refuse(config: Path, message: str) -> None:
    done = subprocess.run(
        [sys.executable, "-m", "permpipe", "check", config],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY)),
    )
    assert done.returncode == 2 and message in done.stdout + done.stderr, done.stderr


def run() -> list[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = ",".join(f"c{i}" for i in range(100))
        (folder / "a.csv").write_text(f"{header}\n" + ("1," * 99 + "1\n") * 510_000)
        stray_cell(folder / "a.xlsx")
        (folder / "a.gz").write_bytes(gzip.compress(b"1,1\n" * 2**22) * 1000)
        table = "datasets: {{d: {{table: a.{}}}}}".format
        cases = [
            ("A CSV of 51 million cells", table("csv"), "cells"),
            ("A workbook of a million cells, and one far away", table("xlsx"), "stray"),
            ("A gzip file of 16 MB that holds 16 GB", table("gz"), "expands"),
            ("A config of 1 MB with 520,000 values", f"seed: [{'1,' * 520_000}]", "values"),
        ]
        for title, config, message in cases:
            (path := folder / "config.yaml").write_text(config)
            taken = seconds(lambda path=path, text=message: refuse(path, text), 2, warm=False)
            rows.append([title, f"{taken:.1f}", verdict(taken <= 3)])
    method = "Seconds for the whole of `permpipe check`, with its memory capped at 2 GB."
    return [Table("Refusing oversized input", method, ["Input", "Seconds", "Within 3"], rows)]
