"""Every use of numba's private parts. tests/engine/test_numba_internals.py lists them.

Most keep compiled kernels on disk, safe for many nodes that start at once on one home folder.
numba keeps an index that points to numbered files. Two writers can give one number to different
signatures, and the wrong machine code then crashes every later run. Here an entry is one file that
holds its own key and a checksum, and it appears whole or not at all.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.cgutils import get_or_insert_function as get_or_insert_function
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from permpipe.cache import load_entry, save_entry

# Options of the compiler: count no references, and build no way in from Python or C.
NO_REFERENCES: Any = {"_nrt": False}
NO_WRAPPERS: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def load_compiler_tables() -> None:
    cpu_target.target_context.refresh()


def python_class(named_tuple_type: Any) -> Any:
    return named_tuple_type.instance_class


def cache_in(folder: Path, compiled: Any) -> None:
    """`folder` must be one that changes with the code."""
    with suppress(RuntimeError, OSError):
        compiled._cache = _KernelCache(compiled.py_func, folder)


class _Entries:
    """In the place of numba's `IndexDataCacheFile`."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return self._folder / f"{self._name}-{digest}.kernel"

    def load(self, key: Any) -> Any:
        if (content := load_entry(self._path(key))) is None:
            return None
        stored, data = pickle.loads(content)
        return data if stored == key else None

    def save(self, key: Any, data: Any) -> None:
        save_entry(self._path(key), dumps((key, data)))

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            path.unlink(missing_ok=True)


class _KernelCache(FunctionCache):
    """A missing or damaged entry, or a full disk, costs a compilation and never the run."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        # numba reads its setting here only; restoring it leaves the user's own code alone.
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = before
        self._cache_file: Any = _Entries(Path(self.cache_path), self._impl.filename_base)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
