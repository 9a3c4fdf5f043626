"""What datasets that have left the config still keep on the disk."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from permpipe.workflow.changes import changes_path
from permpipe.workflow.files import read_json
from permpipe.workflow.plan import MANIFEST, STATE, Plan, slug


def orphaned_checkpoints(plan: Plan) -> list[Path]:
    """The folders of steps, for whole datasets."""
    known, steps = set(map(slug, plan.datasets)), plan.out / STATE / "steps"
    return sorted(path for path in steps.glob("*") if path.name not in known)


def renamed_to(plan: Plan, record: dict[str, dict[str, str]]) -> str | None:
    """The dataset that now has the very files of a removed one's manifest."""
    before = sorted(record.get("inputs", {}).values())
    same = (name for name, x in plan.datasets.items() if sorted(x.inputs.values()) == before)
    return next(same, None) if before else None


def _remove(path: Path) -> int:
    """Returns the bytes that this frees. A file that is also published stays on the disk."""
    files = [path] if path.is_file() else [x for x in path.rglob("*") if x.is_file()]
    freed = sum(status.st_size for status in map(os.stat, files) if status.st_nlink == 1)
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    return freed


def _remove_listed(home: Path, names: list[str]) -> int:
    """Then the folders that this has emptied. The user's own files keep theirs."""
    paths = [home / name for name in names if ".." not in Path(name).parts and name[:1] != "/"]
    freed = sum(_remove(path) for path in paths if path.is_file())
    folders = {x for path in paths for x in path.parents if x.is_relative_to(home)}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()
    return freed


def _made_by(plan: Plan, steps: list[Path], home: Path) -> list[str]:
    """The shards that some steps have put in a dataset's folder."""
    made = (plan.out / x for step in steps for x in read_json(step / MANIFEST).get("files", ()))
    return [str(x.relative_to(home)) for x in made if x.is_relative_to(home)]


def clean(plan: Plan, results: bool) -> Iterator[tuple[str, int]]:
    """Says what it removes, and how many bytes that frees. Without `results`, those all stay."""
    for path in sorted(plan.out.glob(f"*/{MANIFEST}")) if results else ():
        home, record = path.parent, read_json(path)
        if home.name not in plan.datasets and "format_version" in record and "files" in record:
            steps = list(plan.folder(slug(home.name)).glob("permute-*"))
            names = [*record["files"], *record["shards"], *_made_by(plan, steps, home)]
            changes_path(plan.out, home.name).unlink(missing_ok=True)
            yield f"the results of {home.name}", _remove_listed(home, [*names, MANIFEST])
    for folder in orphaned_checkpoints(plan):
        logs = [f"{step.name}.log" for step in folder.iterdir()] if folder.is_dir() else []
        freed = _remove_listed(plan.out / "logs" / folder.name, logs) + _remove(folder)
        yield f"the checkpoints of {folder.name}", freed
