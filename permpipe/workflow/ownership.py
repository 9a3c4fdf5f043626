"""Telling permpipe's files from the user's own, which it never replaces or deletes."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from permpipe.errors import InputError
from permpipe.workflow.files import read_json
from permpipe.workflow.plan import MANIFEST, PLAN, Plan

INDEX, STATUS = "index.html", "status.json"
_OF_A_DATASET = (MANIFEST, "report.html", "normalized.parquet", "samples.parquet")
_OF_AN_ANALYSIS = ("results.parquet", "results.tsv")


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path} is not permpipe's, and the run would replace it. Move it, or choose another "
        "folder for the results with --out."
    )


def is_foreign(out: Path, name: str) -> bool:
    """For the index and the status file. After an earlier run, a wreck is taken for ours."""
    try:
        content = (out / name).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True
    if name == STATUS:
        with suppress(ValueError):
            status = json.loads(content)
            return not (isinstance(status, dict) and {"format_version", "datasets"} <= set(status))
    elif b"<title>permpipe results</title>" in content:
        return False
    cut_short = b"<!doctype html>\n<html".startswith(content[:21]) and b"</html>" not in content
    wreck = name == STATUS or cut_short or b"\0" in content
    return not (wreck and (out / PLAN).exists())


def _is_our_table(path: Path) -> bool:
    """By the key that each of our Parquet files has in its footer."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(-8, 2)
        length = int.from_bytes(file.read(4), "little")
        file.seek(-8 - length, 2)
        return b"\x08permpipe" in file.read(length)
    return False


def require_ours(home: Path, names: Iterable[str]) -> None:
    """`names` are paths in a dataset's folder, which are about to be written.

    The manifest lists ours. But it is written last and may be lost, so our tables also count, and
    the other files beside them.
    """
    listed = read_json(home / MANIFEST).get("files")
    listed = {*listed, MANIFEST} if isinstance(listed, dict) else set()
    for path in (home / name for name in names if name not in listed):
        if path.exists():
            tables = [path] if path.suffix == ".parquet" else path.parent.glob("*.parquet")
            if not any(map(_is_our_table, tables)):
                raise _refusal(path)


def require_free(plan: Plan) -> None:
    """Before any work."""
    for name in (INDEX, STATUS):
        if is_foreign(plan.out, name):
            raise _refusal(plan.out / name)
    for dataset in {step.dataset for step in plan.pending()}:
        own = [f"{x}/{name}" for x in plan.datasets[dataset].analyses for name in _OF_AN_ANALYSIS]
        own += ["overlap.parquet"] * (len(plan.datasets[dataset].analyses) > 1)
        require_ours(plan.out / dataset, [*_OF_A_DATASET, *own])
