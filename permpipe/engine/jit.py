"""The one place for numba's defaults, and for where compiled kernels are kept."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.extending import overload

from permpipe.cache import cache_root
from permpipe.code_digest import code_digest
from permpipe.engine.kernel_cache import KernelCache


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
    root = cache_root()
    if root is None:
        return None
    config: Any = numba.config
    cpu, features = target_cpu()
    key = f"{code_digest(module)} {features} {numba.__version__} {config.BOUNDSCHECK}"
    return root / f"{cpu}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, so that plain threads run it, and never with `fastmath`."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    folder = cache_folder(function.__module__)
    if folder is not None:
        with suppress(RuntimeError, OSError):
            compiled._cache = KernelCache(function, folder)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel's inner loop. It cannot allocate, and so counts no references."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


def fill(model: Any, *arguments: Any) -> None:
    """`model.fill(*arguments)` inside a kernel, for a NamedTuple that has such a method.

    The method is chosen by the model's type when the kernel is compiled, so a kernel holds only
    the code of the design in use, and switches on nothing as it runs.
    """
    model.fill(*arguments)


_FILL_OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}


@overload(fill, strict=False, jit_options=_FILL_OPTIONS)
def _compiled_fill(model: Any, *arguments: Any) -> Any:
    return model.instance_class.fill
