"""The example, copied to a folder to start from."""

import shutil
from importlib.util import find_spec
from pathlib import Path
from textwrap import indent

from permpipe.code_digest import WORKFLOW
from permpipe.errors import InputError
from permpipe.workflow.files import files_in


def require_free(folder: Path, targets: list[Path]) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder.")
    for target in targets:
        if target.exists():
            raise InputError(f"{target} exists already. Name another folder, or remove it.")


def write_example(folder: Path) -> Path:
    example = WORKFLOW / "config"
    data = [path for path in files_in(example / "data") if path.suffix != ".pyc"]
    copies = {path: folder / path.relative_to(example) for path in [example / "config.yaml", *data]}
    require_free(folder, list(copies.values()))
    for source, target in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)  # not its mode: the install may be read-only
    config = folder / "config.yaml"
    if find_spec("nutpie") is None:
        config.write_text(_without_duration(config.read_text(encoding="utf-8")), encoding="utf-8")
    return config


def _without_duration(text: str) -> str:
    """The example must run as it is written, also without the extra that one part needs."""
    hint = "  # Needs the extra `duration`. Install it, then take the `# ` off the lines below.\n"
    parts = text.split("\n\n")
    return "\n\n".join(hint + indent(x, "# ") if "simulated_swabs" in x else x for x in parts)


if __name__ == "__main__":
    # For `make run`: name the checkout's config, or a copy that the installed extras can run.
    path = Path("config", "config.yaml")
    text = path.read_text(encoding="utf-8")
    if find_spec("nutpie") is None and _without_duration(text) != text:
        path = path.with_name("config.core.yaml")
        path.write_text(_without_duration(text), encoding="utf-8")
    print(path)
