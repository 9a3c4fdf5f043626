"""Digests of the source that a module depends on, found without importing it."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
# The package has no relative imports, so this finds them all, the lazy ones too.
_IMPORT = re.compile(rb"^\s*from (permpipe[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> bytes | None:
    stem = PACKAGE.joinpath(*module.split(".")[1:])
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path.read_bytes()
    return None


@cache
def imports(module: str) -> frozenset[str]:
    """The package's modules that `module` imports."""
    found = set()
    for home, names in _IMPORT.findall(_source(module) or b""):
        for name in re.findall(r"\w+", names.decode()):
            # A capital marks a class, which a case-blind file system would take for a module.
            inner = f"{home.decode()}.{name}"
            found.add(inner if name.islower() and _source(inner) is not None else home.decode())
    return frozenset(found)


def with_imports(modules: Iterable[str], without: tuple[str, ...] = ()) -> list[str]:
    """`modules` and all that they import, but for names that begin as in `without`."""
    seen: set[str] = set()
    waiting = set(modules)
    while waiting:
        module = waiting.pop()
        seen.add(module)
        waiting |= {name for name in imports(module) - seen if not name.startswith(without)}
    return sorted(seen)


def code_digest(modules: Iterable[str], without: tuple[str, ...] = ()) -> str:
    return _digest(frozenset(modules), without)


@cache
def _digest(modules: frozenset[str], without: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for module in with_imports(modules, without):
        digest.update(module.encode() + b"\0" + (_source(module) or b""))
    return digest.hexdigest()
