"""Kernels compiled for another CPU count the same, and share a cache folder safely."""

import pytest

from tests.engine.cache_race import counts, race

pytestmark = pytest.mark.slow


def test_a_generic_cpu_gives_the_same_counts():
    assert counts(True, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == counts(True)


def test_a_shared_cache_keeps_cpus_apart_and_survives_damage(tmp_path):
    cache = {"PERMPIPE_CACHE_DIR": str(tmp_path)}
    first = counts(**cache)
    assert counts(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", **cache) == first
    assert len({folder.name.rsplit("-", 1)[0] for folder in tmp_path.iterdir()}) == 2
    entries = sorted(tmp_path.rglob("*.kernel"))
    contents = [entry.read_bytes() for entry in entries]
    assert len(entries) >= 4
    # Cut short, with one byte of machine code changed, and with another entry's content.
    for number, (entry, own) in enumerate(zip(entries, contents, strict=True)):
        flipped = own[:999] + bytes([own[999] ^ 1]) + own[1000:]
        entry.write_bytes((own[:50], flipped, contents[number - 1])[number % 3])
    assert counts(**cache) == first


def test_processes_start_at_once_on_an_empty_cache():
    race(3)
