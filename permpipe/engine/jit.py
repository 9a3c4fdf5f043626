"""The one place for numba's defaults, and for where compiled kernels are kept."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.extending import overload

from permpipe.cache import cache_root
from permpipe.code_digest import code_digest
from permpipe.engine.numba_internals import NO_REFERENCES, NO_WRAPPERS, cache_in, python_class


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
    if folder := cache_folder(function.__module__):
        cache_in(folder, compiled)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel's inner loop. It cannot allocate, and so counts no references."""
    options = NO_REFERENCES | NO_WRAPPERS
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


def fill(model: Any, *arguments: Any) -> None:
    """`model.fill(*arguments)` inside a kernel, for a NamedTuple that has such a method.

    The method is chosen by the model's type when the kernel is compiled, so a kernel holds only
    the code of the design in use, and switches on nothing as it runs.
    """
    model.fill(*arguments)


@overload(fill, strict=False, jit_options=NO_REFERENCES | {"error_model": "numpy"})
def _compiled_fill(model: Any, *arguments: Any) -> Any:
    return python_class(model).fill
