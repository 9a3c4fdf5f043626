"""Kernels compiled for another CPU count the same, and share a cache folder safely."""

import os
import subprocess
import sys

from tests.support import ROOT

COUNTS = """
import hashlib, warnings, numpy as np, permpipe
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
y = rng.normal(size=(24, 100)).round(1)
gaps = np.where(rng.random(y.shape) < 0.05, np.nan, y)
groups, age, options = np.arange(24) % 3, rng.normal(size=24), {"permutations": 500}
results = [permpipe.null_f_test(y, groups, **options)]
if EVERYTHING:
    results += [
        permpipe.null_f_test(gaps, groups, scheme="across", homogeneity_alpha=0.1, **options),
        permpipe.permutation_test(y, groups, statistic="f", adjust=["maxt", "minp"], **options),
        permpipe.permutation_test(gaps, groups == 0, covariates=age, adjust="maxt", **options),
        permpipe.contamination_test(gaps, groups == 0, **options),
        permpipe.concordance_test(y, y + y[::-1], confidence=None, **options),
    ]
for result in results:
    p = result.table.filter(regex="^p(_maxt|_minp|_any_percentage|_naive)?$")
    print(hashlib.sha256(p.to_numpy().tobytes()).hexdigest())
"""


def counts(everything=False, **variables):
    command = [sys.executable, "-c", f"EVERYTHING = {everything}{COUNTS}"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_generic_cpu_gives_the_same_counts():
    assert counts(True, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == counts(True)


def test_a_shared_cache_keeps_cpus_apart_and_survives_damage(tmp_path):
    cache = {"PERMPIPE_CACHE_DIR": str(tmp_path)}
    first = counts(**cache)
    assert counts(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", **cache) == first
    assert len({folder.name.rsplit("-", 1)[0] for folder in tmp_path.iterdir()}) == 2
    for entry in tmp_path.rglob("*.nb?"):
        entry.write_bytes(entry.read_bytes()[:50])
    assert counts(**cache) == first
