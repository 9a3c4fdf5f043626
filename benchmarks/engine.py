"""The permutation kernels beside the tools that people use for the same work."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import Table, seconds, verdict
from permpipe import null_f_test, permutation_test

FEATURES = 12_625
GROUPS = np.repeat(["a", "b", "c"], 10)
PERMUTATIONS = 10_000

_MULTTEST = """
suppressMessages(library(multtest))
arguments <- commandArgs(TRUE)
y <- matrix(readBin(arguments[1], "double", 1e7), ncol = 30)
test <- get(arguments[2])
invisible(capture.output(taken <- system.time(
  test(y, rep(0:2, each = 10), test = "f", B = as.integer(arguments[3]))
)))
cat(taken[["elapsed"]])
"""


def data(samples: int = 30, features: int = FEATURES, missing: float = 0.0) -> np.ndarray:
    """Simulated normal values."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(samples, features))
    y[rng.random(y.shape) < missing] = np.nan
    return y


def nanoseconds(
    work: Callable[[int], object], count: int, features: int = FEATURES, **options: Any
) -> float:
    """For each feature and permutation of a whole call."""
    with warnings.catch_warnings(action="ignore"):
        work(8)
        return seconds(lambda: work(count), warm=False, **options) / count / features * 1e9


def numpy_null_f(y: np.ndarray, count: int, block: int) -> np.ndarray:
    """A matrix product, `searchsorted` and `bincount` for each block of permutations."""
    rng = np.random.default_rng(0)
    centred = (y.reshape(3, 10, -1) - y.reshape(3, 10, -1).mean(axis=1, keepdims=True)).reshape(
        30, -1
    )
    centred /= np.linalg.norm(centred, axis=0)
    observed = np.sort(stats.f_oneway(*y.reshape(3, 10, -1)).statistic)
    bins = np.zeros(len(observed) + 1, np.int64)
    for _ in range(0, count, block):
        halves = rng.permuted(np.tile(np.arange(10) < 5, (block, 3, 1)), axis=2)
        design = (np.eye(3)[:, :, None] * halves[:, None]).reshape(-1, 30)
        sums = (design @ centred).reshape(block, 3, -1)
        squares = np.einsum("bgf,bgf->bf", sums, sums) / 2.5
        null = (squares - sums.sum(axis=1) ** 2 / 7.5) * 12 / (1 - squares)
        bins += np.bincount(np.searchsorted(observed, null.ravel(), "right"), minlength=len(bins))
    return bins


def scipy_f(y: np.ndarray, count: int, batch: int) -> None:
    def statistic(*groups: np.ndarray, axis: int) -> np.ndarray:
        return stats.f_oneway(*groups, axis=axis).statistic

    options = {"n_resamples": count, "batch": batch, "alternative": "greater", "vectorized": True}
    stats.permutation_test(list(y.reshape(3, 10, -1)), statistic, **options)


def dgemm(y: np.ndarray, count: int, block: int) -> None:
    design, sums = (
        np.random.default_rng(0).random((3 * block, 30)).round(),
        np.empty((3 * block, y.shape[1])),
    )
    for _ in range(0, count, block):
        np.matmul(design, y, out=sums)


def nilearn(y: np.ndarray, count: int) -> None:
    from nilearn.mass_univariate import permuted_ols

    permuted_ols((GROUPS == "a")[:, None].astype(float), y, n_perm=count, random_state=0, verbose=0)


def multtest(y: np.ndarray, function: str, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        y.tofile(values := Path(folder, "y"))
        (script := Path(folder, "time.R")).write_text(_MULTTEST)
        command = ["Rscript", str(script), str(values), function, str(count)]
        taken = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(taken) / count / FEATURES * 1e9


def _multtest_version() -> str:
    command = ["Rscript", "-e", "cat(format(packageVersion('multtest')))"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def best_of(
    peer: Callable[[np.ndarray, int, int], object],
    y: np.ndarray,
    count: int,
    sizes: tuple[int, ...],
) -> float:
    return min(
        nanoseconds(lambda n, size=size: peer(y, n, size), count, repeats=2) for size in sizes
    )


def ours(y: np.ndarray) -> dict[str, float]:
    def f_test(adjust: str | None) -> float:
        return nanoseconds(
            lambda n: permutation_test(y, GROUPS, adjust=adjust, permutations=n, threads=1),
            PERMUTATIONS,
            repeats=5,
        )

    null_f = nanoseconds(
        lambda n: null_f_test(y, GROUPS, adjust=None, permutations=n, threads=1),
        PERMUTATIONS,
        repeats=5,
    )
    return {
        "Pooled null-F": null_f,
        "Per-feature F": f_test(None),
        "Step-down maxT": f_test("maxt"),
        "Step-down minP": f_test("minp"),
    }


def peers(y: np.ndarray) -> list[tuple[str, str, float, int]]:
    return [
        ("Pooled null-F", "Blocked NumPy", best_of(numpy_null_f, y, 512, (4, 16, 64)), 25),
        (
            "Per-feature F",
            "`scipy.stats.permutation_test`",
            best_of(scipy_f, y, 128, (1, 4, 32)),
            250,
        ),
        (
            "Per-feature F",
            "`dgemm` for the group sums alone",
            best_of(dgemm, y, 4096, (4, 16, 64, 256)),
            2,
        ),
        ("Step-down maxT", "multtest `mt.maxT`", multtest(y, "mt.maxT", 2000), 120),
        (
            "Step-down maxT",
            "nilearn `permuted_ols`",
            nanoseconds(lambda n: nilearn(y, n), 2000),
            10,
        ),
        ("Step-down minP", "multtest `mt.minP`", multtest(y, "mt.minP", 2000), 30),
    ]


def run() -> list[Table]:
    y = data()
    # Two rounds of everything, so that a busy spell of the machine does not fall on one side only.
    (own, theirs), (own_again, theirs_again) = ((ours(y), peers(y)) for _ in range(2))
    own = {work: min(cost, own_again[work]) for work, cost in own.items()}
    rows = [
        [
            work,
            f"{own[work]:.2f}",
            peer,
            f"{cost:,.1f}",
            f"{cost / own[work]:,.1f}×",
            f"{target}×: {verdict(cost / own[work] >= target)}",
        ]
        for work, peer, cost, target in map(min, theirs, theirs_again)
    ]
    method = (
        f"Nanoseconds for each feature and permutation: {FEATURES:,} simulated features, three "
        "groups of 10, one thread. permpipe's figure is the whole Python call with "
        f"{PERMUTATIONS:,} permutations, after compilation. Each figure is the best of two "
        "rounds. Peers run fewer permutations, at the best of several block sizes where they "
        "have one. nilearn computes less: one t contrast, and the single-step maximum. Peers: "
        f"nilearn {metadata.version('nilearn')}, multtest {_multtest_version()}."
    )
    return [
        Table(
            "Against other tools",
            method,
            ["Work", "permpipe", "Peer", "Its time", "Ratio", "Target"],
            rows,
        )
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")
