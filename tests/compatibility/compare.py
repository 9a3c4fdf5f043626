"""Hold the checkout to an earlier commit, bit for bit.

    python -m tests.compatibility.compare COMMIT [FOLDER]

Both run the example and `every_option`. What the earlier commit made is kept in FOLDER, if one is
given, for the next comparison. Every difference is printed; new columns and keys are none.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from permpipe import read_results
from tests.compatibility import every_option
from tests.support import COMMAND, ROOT, tables_in


def run_with(code, folder, example):
    def call(*command, cwd=folder):
        variables = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run(command, cwd=cwd, env=variables, check=True, stdout=subprocess.DEVNULL)

    (folder / "options").mkdir(parents=True)
    every_option.write_project(folder / "options")
    shutil.copytree(example, folder / "example")
    call(sys.executable, every_option.__file__, "python.pickle")
    for name in ("options", "example"):
        call(*COMMAND, "run", cwd=folder / name)


def table_differences(old, new):
    for name, table in old.items():
        for column in table:
            if column not in new.get(name, ()) or not table[column].equals(new[name][column]):
                yield f"{name}, column {column}"


def result_differences(old, new):
    if isinstance(old, str) or isinstance(new, str):
        if type(old) is not type(new) or old != new:
            yield f"{old!r:.300} became {new!r:.300}"
        return
    yield from table_differences(old[0], new[0])
    for key, value in old[1].items():
        same = set(value) == set(new[1][key]) if key == "notes" else new[1].get(key) == value
        if not same:
            yield f"{key}: {value} became {new[1].get(key)}"
    if old[2] != new[2]:
        yield f"warnings {old[2]} became {new[2]}"


def results_in(folder):
    found = pickle.loads((folder / "python.pickle").read_bytes())
    for path in folder.glob("*/results/*/*/results.parquet"):
        result = read_results(path)
        found[str(path.relative_to(folder))] = {}, result.info, result.warnings
    return found | {x: (tables_in(folder / x / "results"), {}, ()) for x in ("options", "example")}


def main(commit, kept=None):
    with tempfile.TemporaryDirectory() as scratch:
        base, new = Path(kept or scratch), Path(scratch, "new")
        code, old = base / "code", base / "old"
        if not old.exists():
            code.mkdir(parents=True)
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
            run_with(code, old, code / "config")
        run_with(ROOT, new, code / "config")
        before, after = results_in(old), results_in(new)
        found = [f"{x}: {text}" for x in before for text in result_differences(before[x], after[x])]
        # The earlier commit's results must also verify, and rerun to the same tables.
        again = shutil.copytree(old / "options", Path(scratch, "again"))
        for command in ("verify", "run", "verify"):
            subprocess.run([*COMMAND, command], cwd=again, check=True, stdout=subprocess.DEVNULL)
        found += table_differences(before["options"][0], tables_in(again / "results"))
    print(*found, f"{len(before):,} results compared, {len(found):,} differences", sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
