"""Hold the checkout to an earlier commit, bit for bit.

    python -m tests.compatibility.compare COMMIT [FOLDER]

Both run the example, `every_option` and `random_calls`. What the earlier commit made is kept in
FOLDER, if one is given, for the next comparison. Every difference is printed; new columns and keys
are none. Nor is advice, in warnings or `info["remedy"]`: its sentences that have come and gone are
listed.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from permpipe import read_results
from tests.compatibility import every_option, random_calls
from tests.support import COMMAND, ROOT, tables_in


def run_with(code, folder, example):
    def call(*command, cwd=folder):
        variables = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run(command, cwd=cwd, env=variables, check=True, stdout=subprocess.DEVNULL)

    (folder / "options").mkdir(parents=True)
    every_option.write_project(folder / "options")
    shutil.copytree(example, folder / "example")
    call(sys.executable, every_option.__file__, "python.pickle")
    call(sys.executable, random_calls.__file__, "random.pickle")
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
        if not same and key != "remedy":
            yield f"{key}: {value} became {new[1].get(key)}"


def changed_warnings(before, after):
    """How many results have gained or lost each sentence, whatever its numbers."""

    def sentences(result):
        if isinstance(result, str):
            return set()
        text = " ".join([*result[2], result[1].get("remedy", "")]).strip()
        return set(re.split(r"(?<=\.) ", re.sub(r"\d[\d,.]*\b", "N", text))) - {""}

    changes = Counter()
    for name in before.keys() & after.keys():
        old, new = sentences(before[name]), sentences(after[name])
        changes.update([*(f"gained: {x}" for x in new - old), *(f"lost: {x}" for x in old - new)])
    return [f"{count:,} {change}" for change, count in sorted(changes.items())]


def results_in(folder):
    found = {}
    for path in folder.glob("*.pickle"):
        found |= pickle.loads(path.read_bytes())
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
        found = [
            f"{name}: {text}"
            for name, result in before.items()
            for text in result_differences(result, after.get(name, "no result"))
        ]
        # The earlier commit's results must also verify, and rerun to the same tables.
        again = shutil.copytree(old / "options", Path(scratch, "again"))
        for command in ("verify", "run", "verify"):
            subprocess.run([*COMMAND, command], cwd=again, check=True, stdout=subprocess.DEVNULL)
        found += table_differences(before["options"][0], tables_in(again / "results"))
    print(*changed_warnings(before, after), sep="\n")
    print(*found, f"{len(before):,} results compared, {len(found):,} differences", sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
