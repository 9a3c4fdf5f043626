"""Processes that start at once on one empty kernel cache, as a cluster's nodes do.

`python -m tests.engine.cache_race` starts 16 of them, 20 times over.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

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


def race(processes):
    """All must give the right counts, and so must a later one that reads what they left."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(processes) as pool:
        found = set(pool.map(lambda _: counts(PERMPIPE_CACHE_DIR=folder), range(processes)))
        assert found == {counts(PERMPIPE_CACHE_DIR=folder)} == {counts()}


if __name__ == "__main__":
    for number in range(1, 21):
        race(16)
        print(f"Race {number}: all 16 succeeded.", flush=True)
