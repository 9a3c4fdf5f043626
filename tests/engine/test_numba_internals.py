"""What permpipe takes from numba's private parts. Run these before raising numba's bound."""

import re
from pkgutil import resolve_name
from typing import NamedTuple

import numba
import pytest

from tests.support import ROOT

# Nothing of permpipe is imported up here: a failed import would hide which part has gone.
PARTS = [
    "numba:config.CACHE_DIR",
    "numba.core.caching:FunctionCache.cache_path",
    "numba.core.caching:FunctionCache.load_overload",
    "numba.core.caching:FunctionCache.save_overload",
    "numba.core.caching:CacheImpl.filename_base",
    "numba.core.cgutils:get_or_insert_function",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
    "numba.core.registry:cpu_target.target_context.refresh",
    "numba.core.serialize:dumps",
]


class Pair(NamedTuple):
    first: int
    second: float


def double(x):
    return 2 * x


@pytest.mark.parametrize("part", PARTS)
def test_numba_still_has(part):
    assert resolve_name(part) is not None


def test_numbas_objects_still_have_their_attributes(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cache = numba.njit(cache=True)(double)._cache
    assert cache._impl.filename_base
    assert {"load", "save", "flush"} <= set(dir(cache._cache_file))
    assert numba.typeof(Pair(1, 2.0)).instance_class is Pair


def test_numba_still_reads_and_writes_our_entries(tmp_path):
    """The cache swallows its errors, so a change in numba would only make every run compile."""
    from permpipe.engine.numba_internals import cache_in

    first, second = numba.njit(double), numba.njit(double)
    for compiled in (first, second):
        cache_in(tmp_path, compiled)
        assert compiled(2) == 4
    assert [path.suffix for path in tmp_path.rglob("*") if path.is_file()] == [".kernel"]
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_one_module_reaches_into_numba():
    private = re.compile(r"numba\.core|\b_nrt\b|(?<!self)\._cache\b|instance_class|no_c\w+_wrapper")
    paths = (ROOT / "permpipe").rglob("*.py")
    assert [x.name for x in paths if private.search(x.read_text())] == ["numba_internals.py"]
