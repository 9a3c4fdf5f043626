"""The one place for numba's defaults, and a compile cache that is safe to share."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

from permpipe.code_digest import code_digest


class _ForgivingCache(FunctionCache):
    """A damaged entry, a full disk or a race on NFS costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def _cache_root() -> Path | None:
    chosen = os.environ.get("PERMPIPE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen == "off":
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    with suppress(OSError):
        root = Path(chosen) if chosen else Path(home, "permpipe")
        if chosen or root.is_absolute():
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    with suppress(OSError):
        root = Path(tempfile.gettempdir(), f"permpipe-cache-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else made or can write will not do.
        status = root.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return root
    return None


@cache
def target_cpu() -> tuple[str, str]:
    """The name and features of the CPU that numba compiles for."""
    config: Any = numba.config
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return config.CPU_NAME or binding.get_host_cpu_name(), features


@cache
def cache_folder(module: str) -> Path | None:
    """Keyed by code and CPU: numba misses an edit to a callee in another file."""
    root = _cache_root()
    if root is None:
        return None
    config: Any = numba.config
    cpu, features = target_cpu()
    key = f"{code_digest([module])} {features} {numba.__version__} {config.BOUNDSCHECK}"
    return root / f"{cpu}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, so that plain threads run it, and never with `fastmath`."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    folder = cache_folder(function.__module__)
    if folder is not None:
        # numba reads its setting here only; restoring it leaves the user's own code alone.
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError, OSError):
                compiled._cache = _ForgivingCache(function)
        finally:
            config.CACHE_DIR = before
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel's inner loop. It cannot allocate, and so counts no references."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
