"""Digests of the source that a module depends on, found without importing it."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

PACKAGE = Path(__file__).parent
# The Snakefile, profiles and example: inside the package from a wheel, beside it in a checkout.
WORKFLOW = PACKAGE / "pipeline" if (PACKAGE / "pipeline/Snakefile").exists() else PACKAGE.parent
# The package has no relative imports, so this finds them all, the lazy ones too.
_IMPORT = re.compile(rb"^\s*from (permpipe[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "permpipe"


@cache
def source(module: str) -> bytes | None:
    """For a method from another package, all of that package, however it writes its imports."""
    top, *inner = module.split(".")
    if is_ours(module):
        stem = PACKAGE.joinpath(*inner)
        files = [x for x in (stem / "__init__.py", stem.with_suffix(".py")) if x.is_file()][:1]
    elif spec := find_spec(top):
        folders = map(Path, spec.submodule_search_locations or ())
        files = sorted(x for folder in folders for x in folder.rglob("*.py")) or [
            Path(f"{spec.origin}")
        ]
    else:
        files = []
    return b"\n".join(path.read_bytes() for path in files) if files else None


def home_of(module: str, name: str) -> str:
    """The module that `from module import name` loads."""
    # A capital marks a class, which a case-blind file system would take for a module.
    return f"{module}.{name}" if name.islower() and source(f"{module}.{name}") else module


@cache
def imports(module: str) -> frozenset[str]:
    """The package's modules that `module` imports."""
    return frozenset(
        home_of(home.decode(), name)
        for home, names in _IMPORT.findall(source(module) or b"")
        for name in re.findall(r"\w+", names.decode())
    )


def with_imports(modules: Iterable[str], without: tuple[str, ...] = ()) -> list[str]:
    """`modules` and all that they import, but for names that begin as in `without`."""
    seen: set[str] = set()
    waiting = set(modules)
    while waiting:
        seen.add(module := waiting.pop())
        waiting |= {x for x in imports(module) if x not in seen and not x.startswith(without)}
    return sorted(seen)


@cache
def code_digest(*modules: str) -> str:
    digest = hashlib.sha256()
    for module in with_imports(modules):
        digest.update(module.encode() + b"\0" + (source(module) or b""))
    return digest.hexdigest()
