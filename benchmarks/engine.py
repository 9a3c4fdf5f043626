"""The permutation kernels beside the tools that people use for the same work."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import answer_of, seconds
from permpipe import null_f_test, permutation_test
from permpipe.engine.jit import target_cpu
from validation.pages import Table, verdict

FEATURES = 12_625
GROUPS = np.repeat(["a", "b", "c"], 10)
PERMUTATIONS = 10_000
_ROUNDS = 3
_AVX_512 = "+avx512f" in target_cpu()[1]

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
    """Two groups' sums, from which the third follows."""
    design = np.random.default_rng(0).random((2 * block, len(y))).round()
    sums = np.empty((2 * block, y.shape[1]))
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


def ours(test: Callable[..., object], y: np.ndarray, adjust: str | None = None) -> float:
    groups = np.array(list("abc"))[np.arange(len(y)) * 3 // len(y)]
    return nanoseconds(
        lambda n: test(y, groups, adjust=adjust, permutations=n, threads=1),
        PERMUTATIONS,
        repeats=5 if len(y) == len(GROUPS) else 1,
    )


def rows() -> list[list[str]]:
    y, large = data(), data(1000)
    f, max_t = partial(ours, permutation_test, y), partial(ours, permutation_test, y, "maxt")
    # The work, our time, the peer, its time, and the targets without and with AVX-512.
    races: list[tuple[str, Callable[[], float], str, Callable[[], float], tuple[int, int]]] = [
        (
            *("Pooled null-F", partial(ours, null_f_test, y), "Blocked NumPy"),
            *(partial(best_of, numpy_null_f, y, 256, (4, 16, 64)), (40, 40)),
        ),
        (
            *("Per-feature F", f, "`scipy.stats.permutation_test`"),
            *(partial(best_of, scipy_f, y, 64, (1, 4, 32)), (400, 600)),
        ),
        (
            *("Per-feature F", f, "`dgemm` for the group sums alone"),
            *(partial(best_of, dgemm, y, 4096, (4, 16, 64, 256)), (2, 2)),
        ),
        (
            *("The same, 1,000 samples", partial(ours, permutation_test, large), "`dgemm`"),
            *(partial(best_of, dgemm, large, 1024, (256, 1024)), (1, 1)),
        ),
        (
            *("Step-down maxT", max_t, "multtest `mt.maxT`"),
            *(partial(multtest, y, "mt.maxT", 2000), (200, 350)),
        ),
        (
            *("Step-down maxT", max_t, "nilearn `permuted_ols`"),
            *(partial(nanoseconds, partial(nilearn, y), 2000), (24, 28)),
        ),
        (
            *("Step-down minP", partial(ours, permutation_test, y, "minp"), "multtest `mt.minP`"),
            *(partial(multtest, y, "mt.minP", 2000), (70, 80)),
        ),
    ]
    # Both sides in turn, and several times over, so that a busy spell cannot fall on one alone.
    times = np.min([[(race[1](), race[3]()) for race in races] for _ in range(_ROUNDS)], axis=0)
    return [
        [
            *(work, f"{own:.2f}", peer, f"{cost:,.1f}", f"{cost / own:,.1f}×"),
            f"{targets[_AVX_512]}×: {verdict(cost / own >= targets[_AVX_512])}",
        ]
        for (work, _, peer, _, targets), (own, cost) in zip(races, times, strict=True)
    ]


def table() -> Table:
    from threadpoolctl import threadpool_info

    kernels = sorted({x["architecture"] for x in threadpool_info() if "architecture" in x})
    method = (
        f"Nanoseconds for each feature and permutation: {FEATURES:,} simulated features, three "
        "groups of 10, one thread. permpipe's figure is the whole Python call with "
        f"{PERMUTATIONS:,} permutations, after compilation. Each figure is the best of {_ROUNDS} "
        "rounds. Peers run fewer permutations, at the best of several block sizes where they "
        "have one. nilearn computes less: one t contrast, and the single-step maximum. Peers: "
        f"nilearn {metadata.version('nilearn')}, multtest {_multtest_version()}; OpenBLAS ran its "
        f"{' and '.join(kernels)} kernels."
    )
    title = f"Against other tools, {'with' if _AVX_512 else 'without'} AVX-512"
    return Table(title, method, ["Work", "permpipe", "Peer", "Its time", "Ratio", "Target"], rows())


def held_to_avx2() -> Table:
    variables = {
        **{"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "", "OPENBLAS_CORETYPE": "Haswell"},
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    }
    return Table(**answer_of("from benchmarks.engine import table", "vars(table())", **variables))


def run() -> list[Table]:
    return [table(), held_to_avx2()] if _AVX_512 else [table()]


if __name__ == "__main__":
    print(*run(), sep="\n")
