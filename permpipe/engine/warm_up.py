"""Importing this loads numba's compiler tables, which it otherwise does at the first call."""

from numba.core.registry import cpu_target

cpu_target.target_context.refresh()
