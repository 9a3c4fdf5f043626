"""Importing this loads numba's compiler tables, which it otherwise does at the first call."""

from permpipe.engine.numba_internals import load_compiler_tables

load_compiler_tables()
