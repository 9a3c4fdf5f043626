"""Reading and verifying a results folder."""

from collections.abc import Iterator
from os import PathLike
from os.path import normpath
from pathlib import Path
from pkgutil import resolve_name

from permpipe.errors import InputError
from permpipe.methods import analysis_class
from permpipe.result import Result
from permpipe.workflow.checkpoints import read_result
from permpipe.workflow.files import Digests, read_json, require_known_format
from permpipe.workflow.ownership import STATUS
from permpipe.workflow.plan import MANIFEST
from permpipe.workflow.status import LAST_SEEN, folders_in


def read_results(path: str | PathLike[str]) -> Result:
    """Open an analysis's folder, `results/<dataset>/<analysis>`, or its `results.parquet`.

    The other Parquet files of the folder are in `.tables`. A file from a newer permpipe with
    another format is refused.
    """
    path = Path(path)
    result = read_result(path.parent if path.name == "results.parquet" else path)
    method = analysis_class(result.method)  # None if its package is not installed here
    return resolve_name(method.result_class)(**vars(result)) if method else result


def _difference(path: Path, digest: str) -> str:
    if not path.exists():
        return "is missing"
    return "" if Digests().match(Path(), {str(path): digest}) else "has changed"


def _located(relative: str, homes: list[Path]) -> Path:
    """Beside the results as they lie now, or else as they lay when they were made."""
    paths = [Path(normpath(Path(home, relative))) for home in homes]
    return next((path for path in paths if path.exists()), paths[0])


def verify(out: Path) -> Iterator[tuple[str, list[str]]]:
    """For each dataset, how its files and inputs differ from the digests that were recorded."""
    states = folders_in(read_json(out / STATUS))
    names = sorted({*states, *(path.parent.name for path in out.glob("*/report.html"))})
    if not names:
        raise InputError(f"{out} holds no results. Name the folder that `permpipe run` wrote.")
    # Inputs that have moved since they were read are found where the last run saw them.
    seen = read_json(out / LAST_SEEN)
    homes = [out.absolute(), seen.get("out", out)]
    for name in names:
        record = read_json(out / name / MANIFEST)
        require_known_format(record.get("format_version"), out / name / MANIFEST)
        state = states.get(name, {}).get("state", "done")
        if "files" not in record and state == "waiting":
            continue
        if "files" not in record:
            damaged = f"{MANIFEST} is missing or damaged"
            yield name, [damaged if state == "done" else f"no finished results ({state})"]
            continue
        files = {
            out / name / file: x for file, x in {**record["files"], **record["shards"]}.items()
        }
        recorded = seen.get("inputs", {}).get(name, record["inputs"])
        recorded = {} if state == "removed" else recorded  # its inputs may have been archived
        inputs = {_located(path, homes): digest for path, digest in recorded.items()}
        faults = [f"{path} {how}" for path, x in files.items() if (how := _difference(path, x))]
        faults += [
            f"input {path} {how}" for path, x in inputs.items() if (how := _difference(path, x))
        ]
        if state not in ("done", "removed") and states[name]["out_of_date"]:
            faults.append(f"the results are out of date: the last run left it as {state}")
        yield name, faults
